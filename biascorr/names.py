"""The names of predictors, which have changed between GSI, older UFO and today's."""

import re

_TODAY = {
    "scanangle": "sensorScanAngle",
    "emissivity": "emissivityJacobian",
    "lapserate": "lapseRate",
    "sineoflatitude": "sineOfLatitude",
    "cosineoflatitudetimesorbitnode": "cosineOfLatitudeTimesOrbitNode",
    "orbitalangle": "satelliteOrbitalAngle",
    "zenithangle": "sensorZenithAngle",
    "cloudliquidwater": "cloudWaterContent",
    "legendre": "legendre",
}


def todays_name(name: str) -> str:
    """Return a name as UFO now spells it: scan_angle_order_2 is sensorScanAngle_order_2."""
    stem, mark, rest = name.partition("_order_")
    return _TODAY.get(stem.lower().replace("_", ""), stem) + mark + rest


def identity(name: str) -> str:
    """Return one form for all names of a predictor. An order of 1 may be left out."""
    return re.sub(r"_order_1$", "", todays_name(name)).lower().replace("_", "")
