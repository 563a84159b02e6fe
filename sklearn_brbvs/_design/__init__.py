"""From X and formulas to matrices and penalties, replayed at prediction."""
