"""GSI's text files of coefficients (`satbias_in`) and of their variances (`satbias_pc`).

A record is a line with an index, a sensor and a channel, then 12 values on the lines after it.
In a file of variances that first line has one more entry, the number of observations used.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from toyvar.biascorr.files.table import BiasTable
from toyvar.core.errors import InputError
from toyvar.io.text_numbers import number_reader, numbered_lines

PREDICTORS = (
    "constant",
    "sensorZenithAngle",
    "cloudWaterContent",
    "lapseRate_order_2",
    "lapseRate",
    "cosineOfLatitudeTimesOrbitNode",
    "sineOfLatitude",
    "emissivityJacobian",
    "sensorScanAngle_order_4",
    "sensorScanAngle_order_3",
    "sensorScanAngle_order_2",
    "sensorScanAngle",
)
_HEADER = re.compile(r"\d+ ([A-Za-z]\S*) (\d{1,9})((?: \S+)+)")


def is_gsi(path: Path) -> bool:
    try:
        return any(_HEADER.fullmatch(" ".join(words)) for _, words in _words(path)[:20])
    except InputError:
        return False


def _words(path: Path) -> list[tuple[int, list[str]]]:
    return [(number, line.split()) for number, line in numbered_lines(path)]


def read_gsi(path: Path) -> dict[str, BiasTable]:
    """Return the table of each sensor, by its name in lower case."""
    lines = _words(path)
    number_from = number_reader(word for _, words in lines for word in words if "," in word)
    records: list[tuple[int, str, int, list[float], list[float]]] = []
    for number, words in lines:
        try:
            if header := _HEADER.fullmatch(" ".join(words)):
                more = [number_from(word) for word in header[3].split()]
                records.append((number, header[1].lower(), int(header[2]), more, []))
            elif records:  # lines before the first record are a title
                records[-1][4].extend(map(number_from, words))
        except ValueError as error:
            raise InputError(f"{path}:{number}: {error}.") from None
    if not records:
        raise InputError(f"{path} is neither netCDF nor a GSI file of bias coefficients.")
    sensors: dict[str, dict[int, list[float]]] = defaultdict(dict)
    for number, sensor, channel, more, values in records:
        where = f"{path}:{number}: channel {channel} of {sensor}"
        if len(values) != len(PREDICTORS):
            cause = "is cut short: it " if len(values) < len(PREDICTORS) else ""
            raise InputError(f"{where} {cause}has {len(values)} values, not {len(PREDICTORS)}.")
        if channel in sensors[sensor]:
            raise InputError(f"{where} is listed twice.")
        sensors[sensor][channel] = [more[0], *values]
    of_variances = len(records[0][3]) == 1
    return {sensor: _table(channels, of_variances) for sensor, channels in sensors.items()}


def _table(channels: dict[int, list[float]], of_variances: bool) -> BiasTable:
    counts, *columns = np.array(list(channels.values())).T
    values = dict(zip(PREDICTORS, columns, strict=True))
    if of_variances:
        return BiasTable(list(channels), variances=values, counts=counts)
    return BiasTable(list(channels), values)
