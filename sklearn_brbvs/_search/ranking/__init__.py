"""The published method: rank the features on many subsamples, and keep the sets that recur."""
