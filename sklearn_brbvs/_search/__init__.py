"""Searches over features, on arrays: what they share, and a folder for each kind."""
