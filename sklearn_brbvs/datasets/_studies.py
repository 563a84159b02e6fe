"""Real studies: two bundled, and one whose licence means it must be downloaded."""

import hashlib
import http.client
import os
import urllib.request
from importlib import resources
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from .._data.extras import optional_package
from .._data.margins import Margins
from .._data.target import BivariateSurv
from .._files import write_atomically

_AREDS_URL = (
    "https://raw.githubusercontent.com/cran/BRBVS/bd96d2c944df7d6df7e8a17e588955eac4623c35/data/AREDS.rda"
)
_AREDS_SHA256 = "1f7507b650acf8723942771eacc03001ed2271a14f45a97381a5110c268a8ec1"
_LARGEST_DOWNLOAD = 2**20
_AREDS_FEATURES = {"SevScale1E": "int64", "SevScale2E": "int64", "ENROLLAGE": "float64", "rs2284665": "int64"}
_AREDS_DESCRIPTION = """\
Age-Related Eye Disease Study (AREDS Research Group, 1999), as shipped in the R package BRBVS 0.2.1
under GPL-3: 628 people, with the years to late macular degeneration in each eye, interval-censored.

SevScale1E, SevScale2E   each eye's severity at enrolment, from 4 to 8
ENROLLAGE                age at enrolment
rs2284665                genotype: 0 (GG), 1 (GT) or 2 (TT)
"""


def load_retinopathy(return_X_y: bool = False) -> Any:
    """Load the Diabetic Retinopathy Study: 197 people, with one eye treated by laser.

    The times are months to loss of sight in the treated eye (margin 1) and the untreated one (margin 2),
    exact or right-censored. The data are by Huster, Brookmeyer and Self (1989), from the R package
    survival, under LGPL-2 or later.

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` in place of a Bunch.

    Returns
    -------
    Bunch
        With ``data`` (``age``, ``type``, ``laser``, ``risk1``, ``risk2``), ``target``, ``feature_names``,
        ``frame`` (the whole table, in the R layout) and ``DESCR``.

    Examples
    --------
    >>> from sklearn_brbvs.datasets import load_retinopathy
    >>> X, y = load_retinopathy(return_X_y=True)
    >>> X.shape
    (197, 5)
    """
    frame, description = _bundled("retinopathy")
    features = ["age", "type", "laser", "risk1", "risk2"]
    return _study(frame, features, description, return_X_y, ("treated", "untreated"))


def load_rotterdam(return_X_y: bool = False) -> Any:
    """Load the Rotterdam tumour bank: 2,982 women with breast cancer.

    The times are days to relapse (margin 1) and to death (margin 2). The data are
    by Royston and Altman (2013), from the R package survival, under LGPL-2 or later. The parameter and the result are
    as in :func:`load_retinopathy`, and ``DESCR`` explains the columns.
    """
    frame, description = _bundled("rotterdam")
    return _study(frame, list(frame.columns[4:]), description, return_X_y, ("relapse", "death"))


def _bundled(name: str) -> tuple[pd.DataFrame, str]:
    folder = resources.files(__package__) / "data"
    frame = pd.read_csv(BytesIO((folder / f"{name}.csv").read_bytes()))
    return frame, (folder / f"{name}.txt").read_text(encoding="utf-8")


def fetch_areds(
    return_X_y: bool = False,
    data_home: str | os.PathLike[str] | None = None,
    download_if_missing: bool = True,
    *,
    url: str | None = None,
    timeout: float = 30.0,
) -> Any:
    """Load the Age-Related Eye Disease Study, downloading it the first time. Needs the ``r`` extra.

    The times are years to late macular degeneration in each eye of 628 people, interval-censored. The data
    are by the AREDS Research Group (1999), as shipped in the R package BRBVS 0.2.1 under GPL-3.

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` in place of a Bunch.
    data_home : path, optional
        The folder that keeps ``AREDS.rda``. By default it is ``sklearn_brbvs`` in scikit-learn's data folder:
        ``$SCIKIT_LEARN_DATA``, or else ``~/scikit_learn_data``.
    download_if_missing : bool, default=True
        If false, raise in place of downloading.
    url : str, optional
        A mirror to download from. The file must have the same SHA-256 hash.
    timeout : float, default=30.0
        Seconds to wait for the server.

    Returns
    -------
    Bunch
        With ``data`` (``SevScale1E``, ``SevScale2E``, ``ENROLLAGE`` and ``rs2284665``, all numeric),
        ``target``, ``feature_names``, ``frame`` (the whole table, in the R layout) and ``DESCR``.

    Raises
    ------
    OSError
        If the file is not in `data_home` and cannot be downloaded, or has another hash.
    """
    rdata = optional_package("rdata", "r")
    if data_home is None:
        data_home = Path(os.environ.get("SCIKIT_LEARN_DATA", "~/scikit_learn_data"), "sklearn_brbvs")
    path, url = Path(data_home).expanduser() / "AREDS.rda", url or _AREDS_URL
    if not (path.is_file() and _is_areds(path.read_bytes())):
        if not download_if_missing:
            state = "is damaged" if path.exists() else "does not exist"
            raise OSError(f"{path} {state}, and download_if_missing is false. Save {url} there.")
        _download(url, path, timeout)

    table = rdata.read_rda(path, default_encoding="utf-8")["AREDS"].rename(columns=str)
    # R holds the severities and the genotype as factors whose labels are numbers.
    kinds = dict.fromkeys(["t11", "t12", "t21", "t22"], "float64")
    kinds |= dict.fromkeys(["cens1", "cens2", "cens"], "str") | _AREDS_FEATURES
    frame = table[list(kinds)].astype(object).astype(kinds).reset_index(drop=True)
    return _study(frame, list(_AREDS_FEATURES), _AREDS_DESCRIPTION, return_X_y)


def _study(
    frame: pd.DataFrame, features: list[str], description: str, return_X_y: bool, names: Any = None
) -> Any:
    data, target = frame[features].copy(), BivariateSurv.from_frame(frame)
    target = Margins.of(target).declared(margin_names=names).attached_to(target)
    if return_X_y:
        return data, target
    return Bunch(data=data, target=target, feature_names=features, frame=frame, DESCR=description)


def _is_areds(content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == _AREDS_SHA256


def _download(url: str, path: Path, timeout: float) -> None:
    remedy = f"Try again, or download it elsewhere and save it as {path}. load_retinopathy needs no network."
    try:
        with urllib.request.urlopen(url, timeout=timeout) as response:
            content = response.read(_LARGEST_DOWNLOAD)
    except (OSError, http.client.HTTPException) as error:
        raise OSError(f"Could not download {url} ({error}). Is this computer offline? {remedy}") from error
    if not _is_areds(content):
        raise OSError(
            f"What came from {url} is not the AREDS file: its SHA-256 hash is not {_AREDS_SHA256}. "
            f"The download may have been cut short, or a proxy may have answered. {remedy}"
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
