"""Made-up station reports, for a student who has none."""

from pathlib import Path


def write_stand_in(path: str | Path) -> Path:
    """Write a day of hourly temperatures at 300 stations of an imaginary land, as CSV.

    The lapse rate is −6.5 K/km at night, and rises to −4 K/km at noon. Each report has a noise of
    1 K. As in real files, some are missing, some are repeated, and a few are 30 K too high.
    """
    import numpy as np

    rng, count = np.random.default_rng(10), 300
    lat, lon = rng.uniform(40, 55, count), rng.uniform(-12, 12, count)
    mountains = np.exp(-(((lon + 0.5 * (lat - 47)) / 4) ** 2))
    elevation = (300 + 2200 * mountains) * rng.uniform(size=count)
    lines = ["station,time,lat,lon,elevation (m),temperature (degC)"]
    for hour in range(24):
        sun = max(np.cos(2 * np.pi * (hour - 12) / 24), 0)
        front = np.tanh((lon + 6 - 0.4 * hour - 0.4 * (lat - 47)) / 2.5)
        at_sea_level = 12 - 0.7 * (lat - 47) + 4 * front + 4 * sun
        values = at_sea_level + (-6.5 + 2.5 * sun) * elevation / 1000 + rng.standard_normal(count)
        values += 30 * (rng.uniform(size=count) < 0.002)
        for k, luck in enumerate(rng.uniform(size=count)):
            place = f"{lat[k]:.2f},{lon[k]:.2f},{elevation[k]:.0f}"
            value = "" if luck < 0.03 else f"{values[k]:.1f}"
            line = f"S{k:03},2000-03-20T{hour:02}:00Z,{place},{value}"
            lines += [line] * (2 if luck > 0.95 else 1)
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return Path(path)
