"""Words and tables for what a fit or a search has found."""
