"""The estimators: parameters, validation, names and result tables."""
