"""What a fit leaves behind: the fitted model, its tables, summaries and findings, and their stored form."""
