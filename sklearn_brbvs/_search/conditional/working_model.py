"""The links and copula under which the search goes on, once the margins' picks show which of them suit the data.

A wrong link wastes information. It also lets the margins' features improve the fit in the dependence, or in a margin
that needs the copula, and no fit without the copula can expose that.
"""

from dataclasses import replace

from ..._model.links import LINKS
from ..choice import choose
from ..selected_model import SelectedModel
from ..study import Study

_CLEARLY_BETTER = 6.0  # in AIC: a likelihood twenty times as high


def better_suited(study: Study, selected: SelectedModel) -> SelectedModel | None:
    """The same picks under links and a copula that fit clearly better. What the user has chosen stays."""
    spec = study.specification
    spec = spec if "margins" in spec.given else replace(spec, links=(LINKS, LINKS))
    if not selected.picks or not spec.open_choice:
        return None
    try:
        new = choose(study.runner, selected.model.roughly_smoothed(), spec).model.structure
    except ValueError:  # no candidate converged
        return None
    old = selected.model.structure
    if new.joint != old.joint or (new.links, new.family.code) == (old.links, old.family.code):
        return None
    model = selected.model.changed(links=new.links, family=new.family)
    fit = model.fit(smoothing=selected.fit.smoothing)
    if not fit.converged or fit.aic > selected.fit.aic - _CLEARLY_BETTER:
        return None
    return SelectedModel(
        selected.base.changed(links=new.links, family=new.family), model, fit, selected.parameters
    )
