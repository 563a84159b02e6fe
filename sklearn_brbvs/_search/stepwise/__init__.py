"""The stepwise search by AIC or BIC."""
