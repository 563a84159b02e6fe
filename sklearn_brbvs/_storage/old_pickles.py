"""Where the private classes that the first release pickled are now.

Each old module gets a stand-in, which finds its classes when a pickle asks for them.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = "sklearn_brbvs"
_MOVED = {
    "_columns": {"BedFile": "_genetics.decoders.BedFile", "BedSource": "_genetics.frame.FirstBedSource"},
    "_data.genotypes": {},
    "_data.genotypes.files": {name: f"_genetics.decoders.{name}" for name in ("PgenFile", "BgenFile")},
    "_data.genotypes.source": {name: f"_genetics.source.{name}" for name in ("GenotypeSource", "Part")},
    "_data.genotypes.vcf": {"VcfFile": "_genetics.vcf.VcfFile"},
    "_design.table": {"Schema": "_data.schema.Schema"},
    "_estimators.fitted": {
        "Fitted": "_storage.pickling.FirstFitted",
        "Convergence": "_inference.fitted.Convergence",
    },
    "_estimators.summary": {"Summary": "_present.summary.Summary"},
    "_estimators.tables": {"Coefficients": "_present.tables.Coefficients"},
    "_model.inference": {"SmoothTest": "_inference.smooth_test.SmoothTest"},
    "_results": {},
    "_results.checks": {"Check": "_present.check_page.Check"},
    "_results.summary": {"Summary": "_present.summary.Summary"},
    "_target": {},
    "_target.api": {"BivariateSurv": "_data.target.api.BivariateSurv"},
    "io._genotypes": {},
    "io._genotypes.frame": {"Genotypes": "_genetics.frame.Genotypes"},
    "io._plink": {"PlinkData": "_genetics.frame.PlinkData", "read_plink": "io.read_plink"},
    "metrics._auc": {"time_dependent_auc": "metrics.time_dependent_auc"},
    "metrics._unwrap": {"unwrap": "_estimators.unwrap.unwrap"},
    "plotting._inclusion": {"InclusionDisplay": "plotting.InclusionDisplay"},
    "plotting._over_time": {
        "CumulativeIncidenceDisplay": "plotting.CumulativeIncidenceDisplay",
        "TimeVaryingEffectDisplay": "plotting.TimeVaryingEffectDisplay",
    },
}


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if (home := _MOVED[self.__name__.partition(".")[2]].get(name)) is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, new_name = home.rpartition(".")
        return getattr(import_module(f"{_PACKAGE}.{module}"), new_name)


def register() -> None:
    for old in _MOVED:
        sys.modules.setdefault(f"{_PACKAGE}.{old}", _StandIn(f"{_PACKAGE}.{old}"))
