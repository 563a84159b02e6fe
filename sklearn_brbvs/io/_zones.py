"""R's date-times, which are instants, as the clock on the wall showed them."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from .._common import Array

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def on_wall_clocks(columns: Mapping[str, Array], zones: Mapping[str, str]) -> dict[str, Array]:
    """So that a local midnight lies whole days from a date. `zones` has "" for the zone of the writer's machine.

    That zone is not stored. It is taken to be one in which all such columns hold midnights, if there is one, and
    else that of the other columns. All of them get the same, so the time between them stays as it was.
    """
    zones = {name: zones[name] for name in columns if name in zones}
    if unzoned := [columns[name] for name, zone in zones.items() if not zone]:
        local = _zone_of_midnights(np.concatenate(unzoned)) or next(filter(None, zones.values()), "UTC")
        zones = {name: zone or local for name, zone in zones.items()}
    return {
        name: _in_zone(values, zones[name]) if name in zones else values for name, values in columns.items()
    }


def _in_zone(moments: Array, zone: str) -> Array:
    with suppress(KeyError, ValueError):
        return pd.DatetimeIndex(moments).tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()
    return moments


def _zone_of_midnights(moments: Array) -> str | None:
    # Placeholders lie outside these years, where zones have no agreed offset.
    known = np.unique(moments[(moments > np.datetime64("1902")) & (moments < np.datetime64("2038"))])
    instants = [
        _EPOCH + timedelta(milliseconds=ms) for ms in known.astype("datetime64[ms]").astype(int).tolist()
    ]
    for name in ("UTC", *sorted(available_timezones())):
        zone = ZoneInfo(name)
        if all(instant.astimezone(zone).time() == time() for instant in instants):
            return name
    return None
