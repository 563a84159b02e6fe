"""A prior on very many effects, learnt from the data."""
