"""Another library's failure to read a file, as an error for users."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def reading(kind: str, advice: str = "") -> Iterator[None]:
    """Other libraries fail on a damaged file with any kind of error, and warn of styles and attributes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"This is not a readable {kind} file ({type(error).__name__}: {error}). "
            + advice
            + "Save it again, or export it as CSV."
        ) from error
