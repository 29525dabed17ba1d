"""The values that an amount or a fraction cannot pass."""

import re
from math import inf

from toyvar.io.quantities import FRACTION, quantity_of

# Each pattern is of a whole name, and then of words in a standard name or a description.
_FRACTION = (
    r"(aicen|a_i|ci|ice_?frac|xice|cl|cc)\|.*"
    r"|.*(area.fraction|ice.?(area|conc|cover|frac)|cloud.?(cover|frac)|albedo).*"
)
_AMOUNT = (
    r"(q2m?|q[vcrisg]|qvapor|spechum|spfh|sphum|huss?|hurs?|rh2?m?|relhum|so|sss|salt|chl)\|.*"
    r"|.*(humidity|mixing.ratio|mass.fraction|mole.fraction|concentration|salinity|thickness"
    r"|soil.moisture|snow.depth|precipitation|wind.speed).*"
)
_SIGNED = r"tendency|anomal|increment|perturb|flux|diff|change|bias|\blog|\bln"


def limits_of(name: str, description: str, units: str) -> tuple[float, float] | None:
    """Return the least and the greatest value that a variable can have, where it has a least."""
    words = f"{name}|{description}".lower()
    if re.search(_SIGNED, words):
        return None
    if quantity_of(name) is FRACTION or re.fullmatch(_FRACTION, words):
        return 0.0, 100.0 if units.lower() in ("%", "percent") else 1.0
    humidity = name.lower() == "q" and (units == "1" or "g" in units)  # or it is a vorticity
    return (0.0, inf) if humidity or re.fullmatch(_AMOUNT, words) else None
