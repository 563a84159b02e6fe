"""Genotype files as a lazy X. Workers import `chromosomes`, `decoders`, `vcf` and `source`, which need no pandas."""
