"""One recorded use of the package."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from released import studies
from released.plain import plain


@dataclass(frozen=True, eq=False)
class Case:
    """`make(X, y)` gives an object, and `view(object, X, y)` what is recorded of it."""

    make: Callable
    view: Callable
    X: str | list = "frame"
    y: tuple = ()
    pickled: bool = True

    def data(self):
        return studies.inputs(self.X), studies.target(*self.y)

    def build(self):
        return self.make(*self.data())

    @cache  # noqa: B019 - cases live as long as the process
    def built(self):
        """Shared by the tests, to save fits."""
        return self.build()

    def read(self, thing):
        return plain(self.view(thing, *self.data()))
