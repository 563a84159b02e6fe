"""Is all that was recorded still there? Keys, columns and lines of text may be added."""

import math
import re
from decimal import Decimal

from sklearn_brbvs._model.fit import SETTLED_EDF

# The solver stops choosing the smoothing once no edf would move by SETTLED_EDF. Round-off can decide whether it takes
# that last step, which moves a result by up to the same share of itself, or of a standard error of about 0.1.
RELATIVE, ABSOLUTE = SETTLED_EDF, SETTLED_EDF / 10
_P_VALUES = {"p", "p1", "p2", "q", "adjusted_p"}
_DECIMAL = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?|-?\de[-+]\d+)")


def assert_kept(recorded, found):
    lost = list(differences(recorded, found))
    assert not lost, f"{len(lost)} differences from the release:\n" + "\n".join(lost[:20])


def differences(recorded, found, path="", key=""):
    if isinstance(recorded, dict) and isinstance(found, dict):
        yield from (f"{path}/{name} is gone" for name in recorded if name not in found)
        kept = [name for name in recorded if name in found]
        if kept != [name for name in found if name in recorded]:
            yield f"{path} had the order {kept}, and has {list(found)}"
        for name in kept:
            yield from differences(recorded[name], found[name], f"{path}/{name}", name)
    elif key == "text":
        yield from _lost_line(recorded, found, path)
    elif isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        for place, pair in enumerate(zip(recorded, found, strict=True)):
            yield from differences(*pair, f"{path}[{place}]", key)
    elif not _same(recorded, found, key):
        yield f"{path} was {recorded!r:.200}, and is {found!r:.200}"


def _same(recorded, found, key):
    if not (isinstance(recorded, float) and isinstance(found, float)):
        return type(recorded) is type(found) and recorded == found
    if key in _P_VALUES and min(recorded, found) > 0:
        # A small p-value is as stable as its statistic only on the log scale.
        return math.isclose(math.log(recorded), math.log(found), rel_tol=2 * RELATIVE, abs_tol=RELATIVE)
    return math.isclose(recorded, found, rel_tol=RELATIVE, abs_tol=ABSOLUTE)


def _lost_line(recorded, found, path):
    rest = iter(found)
    for line in recorded:
        if not any(_begins_with(other, form) for other in rest for form in (line, _as_shown_now(line))):
            yield f"{path} has lost the line {line!r}:\n" + "\n".join(found)
            return


def _as_shown_now(line):
    """A summary leaves the z and p of the dependence's intercept blank, since they were misread as a test."""
    words = line.split()
    return " ".join(words[:3] + words[5:]) if words[:1] == ["Intercept"] and len(words) == 7 else line


def _begins_with(line, start):
    words, wanted = (_DECIMAL.sub(r" \1 ", text).split() for text in (line, start))
    return len(words) >= len(wanted) and all(map(_same_word, wanted, words))


def _same_word(recorded, found):
    if not (_DECIMAL.fullmatch(recorded) and _DECIMAL.fullmatch(found)):
        return recorded == found
    # The last printed digit may round the other way.
    unit = Decimal(1).scaleb(Decimal(recorded).as_tuple().exponent)
    return abs(Decimal(recorded) - Decimal(found)) <= unit or _same(float(recorded), float(found), "")
