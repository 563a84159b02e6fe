"""Warning categories. A fit that does not converge gives scikit-learn's ``ConvergenceWarning``."""

__all__ = [
    "BRBVSWarning",
    "BoundaryWarning",
    "DataWarning",
    "InferenceWarning",
    "SelectionWarning",
    "SeparationWarning",
]


class BRBVSWarning(UserWarning):
    """Base class of this package's warnings."""


class DataWarning(BRBVSWarning):
    """Something in the data was left out, filled in or looks like a mistake."""


class BoundaryWarning(BRBVSWarning):
    """The dependence lies at the edge of what the copula can express."""


class SeparationWarning(BRBVSWarning):
    """The data put no bound on a coefficient, as for a level without events."""


class InferenceWarning(BRBVSWarning):
    """Standard errors, p-values or intervals cannot be trusted as they stand."""


class SelectionWarning(BRBVSWarning):
    """A selection may be incomplete, or some of its candidates could not be scored."""
