"""What the features predict of an unshrunk column, such as a treatment that was not randomised.

Shrinking a confounder's effect leaves part of it to the treatment (Hahn, Carvalho, Puelz and He, 2018). So the
features' prediction of the treatment gets an effect of its own, which is hardly shrunk.
"""

import numpy as np

from .._common import Array
from .._model.model import Model
from .linear import Reduced
from .posterior import Features, Posterior
from .rows import Units

_CLEAR = 2.0  # standard errors. Among many features, a chance fit to a randomised treatment would only cost precision


def confounding_directions(model: Model, features: Features) -> Array:
    """(margins, features, directions): coefficients that give those predictions, in each column's deviations."""
    terms, units = model.structure.terms, Units.of(model)
    found, known = [np.zeros((*features.present.shape, 0))], dict[tuple[int, bytes], Array]()
    bases: dict[int, Reduced] = {}
    for v in (v for v in model.margins if features.present[v].any()):
        x, blocks = features.columns[v], [terms.blocks[number] for number in terms.order[v]]
        straight = np.repeat([block.penalty is None for block in blocks], [block.width for block in blocks])
        for column in model.covariates.matrices[v].T[straight.astype(bool)]:
            if (key := (id(x), column.tobytes())) not in known and np.ptp(column):
                if id(x) not in bases:
                    bases[id(x)] = Reduced.of(x, np.ones((len(x), 1)), np.sqrt(units.precisions))
                known[key] = _propensity(
                    Features([x], features.present[[v]], features.shared & False), bases[id(x)], units, column
                )
            if key in known and known[key].any():
                acts = features.present & ((np.arange(model.margins.count) == v)[:, None] | features.shared)
                found.append((known[key] * acts)[..., None])
    return np.concatenate(found, axis=2)


def _propensity(features: Features, reduced: Reduced, units: Units, column: Array) -> Array:
    """The features' coefficients for the column, or zeros unless they clearly predict rows that were left out."""
    response = (column - np.average(column, weights=units.precisions))[None]
    means, pull = Posterior(features, [reduced], units, response, [1]).update(response, response, 2)
    products = units.precisions * response[0] * (features.predicted(means) - pull)[0]
    by_unit = (
        products**2 / units.weights if units.clusters is None else np.bincount(units.clusters, products) ** 2
    )
    # Each row helps to predict the others, which doubles the variance.
    return means[0] * (products.sum() > _CLEAR * np.sqrt(2 * by_unit.sum()))
