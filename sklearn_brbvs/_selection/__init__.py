"""Searches over features, on arrays: ranking, the conditional and stepwise searches, and the scan."""
