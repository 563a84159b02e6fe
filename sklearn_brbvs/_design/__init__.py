"""From X and formulas to matrices and penalties, replayed at prediction."""

from sklearn_brbvs._design.atoms import quote
from sklearn_brbvs._design.build import build_design
from sklearn_brbvs._design.design import Design, Term
from sklearn_brbvs._design.formula import split_pairs
from sklearn_brbvs._design.table import Schema, Table, read_table, take_columns

__all__ = [
    "Design",
    "Schema",
    "Table",
    "Term",
    "build_design",
    "quote",
    "read_table",
    "split_pairs",
    "take_columns",
]
