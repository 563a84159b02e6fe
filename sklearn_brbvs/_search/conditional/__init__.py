"""The conditional search, which tests each feature given the picks so far."""
