"""X and y as the other layers read them. Workers import `sources`, so this file imports nothing."""
