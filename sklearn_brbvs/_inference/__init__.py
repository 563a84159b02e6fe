"""From a fit to standard errors, tests, residuals and curves with intervals."""
