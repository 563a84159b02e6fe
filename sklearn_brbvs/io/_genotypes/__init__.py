"""Genotype files as an X that stays on disk."""
