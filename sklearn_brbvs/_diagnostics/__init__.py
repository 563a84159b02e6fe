"""What a user must know before trusting a fit or a search."""
