"""Genotype files as sources of columns. Workers import this, so it does without pandas."""
