# %% [markdown]
# # 10. Your own station data, from CSV to a map
#
# **Aim:** turn a table of temperatures into maps, score them at stations that were left out, and
# let bias correction find how fast the air cools with height.
#
# **Time:** about 45 minutes, after tutorials 1 and 6.
#
# ## The table
#
# You need a CSV with one row for each report, from ten stations or more. A day of hourly reports
# from a few hundred stations is ideal. The order of the columns is free, and others do no harm.
#
# ```
# time,lat,lon,elevation (m),temperature (degC)
# 2000-03-20T06:00Z,46.5,7.9,1320,-2.5
# ```
#
# Put its name in `CSV` below. With `None`, we make up a day in an imaginary land, whose answer we
# know. `read_stations` changes the units to metres and kelvin, and drops rows with a gap. If it
# cannot tell which column is which, give it `temperature="..."` or `elevation="..."`. The table is
# a pandas `DataFrame`.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import toyvar
from toyvar.course import read_stations, write_stand_in

CSV = None  # or "my-stations.csv"

plt.style.use("tableau-colorblind10")
scratch = tempfile.TemporaryDirectory()  # for the files that we make on the way
folder = Path(scratch.name)
reports = read_stations(CSV or write_stand_in(folder / "stand-in.csv")).to_dataframe()
reports.head()

# %% [markdown]
# We make one analysis for each hour, or less often if the stations report less often, and at most
# 48. Each report goes to the nearest analysis. A repeated report would count twice, so each station
# keeps one for each analysis.
#
# An analysis always fits the reports that it was given, so they cannot score it. We **withhold**
# one station in ten, and use those only to check.

# %%
HOUR = np.timedelta64(3600, "s")
gaps = reports.drop_duplicates(["station", "time"]).groupby("station")["time"].diff().dropna()
hours = max(1, round(gaps.median() / HOUR)) if len(gaps) else 1
first = reports["time"].min().round("h")
reports["cycle"] = np.ceil((reports["time"] - first) / (hours * HOUR) - 0.5).astype(int)
reports = reports[reports["cycle"].between(0, 47)].drop_duplicates(["station", "cycle"])
cycles = int(reports["cycle"].max()) + 1

stations = reports.drop_duplicates("station")
if len(stations) < 10:
    raise ValueError(f"A map needs ten stations or more, and the table has {len(stations)}.")
withheld = reports["station"].isin(stations["station"].sample(frac=0.1, random_state=1))
mean_elevation = stations["elevation"].mean()
reports["MetaData/z"] = reports["elevation"] - mean_elevation  # used below
for name, part in (("used", reports[~withheld]), ("withheld", reports[withheld])):
    part = part.rename(columns={"temperature": "airTemperature"})
    part.drop(columns=["cycle", "elevation"]).to_csv(folder / f"{name}.csv", index=False)
print(f"{len(reports)} reports from {len(stations)} stations; {cycles} analyses, {hours} h apart")

# %% [markdown]
# ## A grid, a first guess and B
#
# The grid covers the stations, with 60 points each way. The very first background is crude: a
# straight line in latitude, fitted to the earliest reports. After that, each analysis is the next
# one's background. That is the model `Identity`, which forecasts no change.
#
# $B$ must spread each report at least as far as the next stations. We let its correlation reach
# zero at seven times their mean spacing, and take $\sigma_b = 2$ K.


# %%
def axis(values, limit):
    margin = 0.03 * np.ptp(values) + 0.01
    low = max(values.min() - margin, -limit)
    return np.linspace(low, min(values.max() + margin, limit, low + 359), 60)


lat, lon = axis(stations["lat"], 89), axis(stations["lon"], 720)
earliest = reports[~withheld].head(len(stations))
line = np.polyval(np.polyfit(earliest["lat"], earliest["temperature"], 1), lat)
guess = (("lat", "lon"), np.outer(line, np.ones(60)), {"units": "K"})
xr.Dataset({"air_temperature": guess}, {"lat": lat, "lon": lon}).to_netcdf(folder / "guess.nc")

squeeze = np.cos(np.radians(lat.mean()))  # a degree of longitude over one of latitude
spacing = 111e3 * np.sqrt(np.ptp(lat) * np.ptp(lon) * squeeze / len(stations))
radius = min(7 * spacing, 8000e3)
print(f"The stations are about {spacing / 1e3:.0f} km apart. The radius is {radius / 1e3:.0f} km.")

# %% [markdown]
# ## Mountains as a bias
#
# A station on a peak is colder than its neighbour in the valley, and our smooth field knows nothing
# of peaks. To the analysis, that station has a bias, in proportion to its height $z$ above the
# stations' mean elevation:
#
# $$y = Hx + \beta z + \text{noise}.$$
#
# VarBC estimates $\beta$ together with $x$. Then $x$ is the temperature at that mean elevation, and
# $\beta$ is the **lapse rate**, the change of temperature with height. We tell it nothing about
# that: $\beta$ starts at zero. Its `variance range`, in (K/m)², lets it move by about 10 K/km at
# first, and by 1 K/km in each later analysis.
#
# The experiment below is a dict with the keys of a YAML file. Its `Background Check` rejects a
# report that is more than 15 K from the background.

# %%
VARBC = {
    "variational bc": {"predictors": [{"name": "obsMetadataPredictor", "variable": "z"}]},
    "covariance": {"variance range": [1e-6, 1e-4]},
}


def observer(name, **more):
    file = {"obsfile": folder / f"{name}.csv"}
    space = {"name": name, "obsdatain": file, "simulated variables": ["airTemperature"]}
    return {"obs space": space, "obs error": {"standard deviation": 1.5}, **more}


def assimilate(radius, varbc=True):
    begin = (first - hours * HOUR / 2).isoformat()
    used = observer("used", **{"obs bias": VARBC} if varbc else {})
    used["obs filters"] = [{"filter": "Background Check", "absolute threshold": 15}]
    cost = {
        "cost type": "3D-Var",
        "time window": {"begin": begin, "length": f"PT{hours}H"},
        "geometry": {"points from": folder / "guess.nc"},
        "model": {"name": "Identity", "tstep": f"PT{hours}H"},
        "background": {"date": begin, "filename": folder / "guess.nc"},
        "background error": {
            "saber central block": {"saber block name": "BUMP_NICAS", "horizontal radius": radius},
            "saber outer blocks": [{"saber block name": "StdDev", "stddev scale factor": 2}],
        },
        "observations": {"observers": [used, observer("withheld", **{"monitoring only": True})]},
    }
    loops = {"iterations": [{"ninner": 200, "gradient norm reduction": 1e-3}]}
    experiment = {"cycling": {"cycles": cycles}, "cost function": cost, "variational": loops}
    return list(toyvar.cycle(experiment))


def beta(step):
    """In K/m, and 0 with no VarBC."""
    return step.bias["used"]["z"][0] if step.bias.get("used") else 0.0


steps = assimilate(radius)

# %% [markdown]
# ## The map
#
# This is the last analysis. Below it are the stations' departures from it, O − A. They should look
# like noise: a patch of one colour is weather that the analysis has missed. Far from any station
# nothing holds the analysis, so we leave the map blank there.

# %%
last, seen = steps[-1], steps[-1].observations[0]
celsius = toyvar.to_xarray(last.analysis)["air_temperature"].squeeze().values - 273.15
east, north = (seen.metadata["longitude"] - lon[0]) % 360 + lon[0], seen.metadata["latitude"]
degrees = np.hypot(squeeze * (lon[:, None] - east), lat[:, None, None] - north).min(axis=-1)
celsius[111e3 * degrees > 2 * spacing] = np.nan

figure, (top, bottom) = plt.subplots(2, figsize=(7, 8), sharex=True, sharey=True)
shades = top.contourf(lon, lat, celsius, 16, cmap="viridis")
top.plot(east, north, "k.", markersize=2)
when = first + (cycles - 1) * hours * HOUR
top.set_title(f"Analysis at {mean_elevation:.0f} m, {when:%d %b %Y %H:%M} UTC")
figure.colorbar(shades, label="temperature (°C)")
dots = bottom.scatter(east, north, 18, seen.oman, cmap="RdBu_r", vmin=-4, vmax=4, edgecolor="0.7")
bottom.plot(east[~seen.used], north[~seen.used], "kx")
bottom.set(title="Departures; a cross is a rejected report", xlabel="longitude (°E)")
figure.colorbar(dots, label="O − A (K)", extend="both")
for panel in (top, bottom):
    panel.set(ylabel="latitude (°N)", aspect=1 / squeeze)
plt.show()

# %% [markdown]
# ## The lapse rate
#
# In the standard atmosphere it is −6.5 K/km. Between stations on the ground it changes with the
# hour, because the sun heats high ground too. The first quarter of the run is left out of the
# means, while the analysis forgets its first guess. Day is from 6 to 18 by the sun, in the middle
# of the region. If all your stations are at much the same height, the estimate means little.

# %%
lapse = 1000 * np.array([beta(step) for step in steps])
elapsed = hours * np.arange(cycles)
solar = (first.hour + elapsed + stations["lon"].mean() / 15) % 24
day, settled = (solar >= 6) & (solar < 18), np.arange(cycles) >= cycles // 4

plt.plot(elapsed, lapse, ".-", color="gray", label="estimate")
means = {}
for name, chosen in (("night", ~day & settled), ("day", day & settled)):
    if chosen.any():
        means[name] = lapse[chosen].mean()
        plt.plot(elapsed[chosen], lapse[chosen], "o", label=name)
        low, high = lapse[chosen].min(), lapse[chosen].max()
        print(f"{name}: {means[name]:.1f} K/km on average, from {low:.1f} to {high:.1f}")
plt.axhline(-6.5, color="k", linestyle=":", label="standard atmosphere")
plt.gca().set(xlabel=f"hours after {first:%d %b %Y %H:%M} UTC", ylabel="lapse rate (K/km)")
plt.legend()
plt.show()

# %% [markdown]
# ## The score
#
# At a withheld station we predict $Hx_a + \beta z$. The score is the mean absolute error of that.
# It includes the station's own error, so it cannot reach zero.


# %%
def score(steps):
    errors = [
        step.observations[1].oman - beta(step) * step.observations[1].metadata["z"]
        for step in steps[cycles // 4 :]
        if len(step.observations[1])
    ]
    return np.nanmean(np.abs(np.concatenate(errors))) if errors else np.nan


print(f"mean absolute error at the withheld stations: {score(steps):.2f} K")

# %% [markdown]
# ## Exercises
#
# 1. How much worse is the score with no VarBC?
# 2. Try a quarter of the radius, and twice the radius. Why must the withheld stations judge that,
#    and not the used ones?

# %% [markdown]
# ## Answers
#
# 1. That depends on your mountains. Without VarBC, each peak's cold is spread over the valleys
#    round it. In the made-up land the error about doubles. There the true lapse rate is −6.5 K/km
#    at night, and rises to −4 at noon.

# %%
plain = score(assimilate(radius, varbc=False))
print(f"{score(steps):.2f} K with VarBC, and {plain:.2f} K without")
if CSV is None:
    assert plain > 1.6 * score(steps)
    assert abs(means["night"] + 6.5) < 0.3 and abs(lapse[12] + 4) < 0.5

# %% [markdown]
# 2. A shorter radius fits the used stations more closely, since it can draw a spot round each. It
#    then fits their noise too, and says less about the places between them.

# %%
fits = []
for factor in (0.25, 1, 2):
    tried = assimilate(factor * radius) if factor != 1 else steps
    seen = [step.observations[0] for step in tried[cycles // 4 :]]
    fits.append(np.abs(np.concatenate([obs.oman[obs.used] for obs in seen])).mean())
    print(f"{factor * radius / 1e3:.0f} km: used {fits[-1]:.2f} K, withheld {score(tried):.2f} K")
if CSV is None:
    assert fits == sorted(fits)
