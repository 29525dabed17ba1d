# %% [markdown]
# # 20. Your own station data, from CSV to a map
#
# **Aim:** turn a table of temperatures into maps, score them at stations that were left out, and
# let bias correction find how fast the air cools with height.
#
# **Time:** about 75 minutes, after lessons 1, 3 and 7.

# %% [markdown]
# Every other lesson has a truth to compare with. Real data have none. They also have gaps, repeated
# rows and wild values, and the stations stand wherever people happened to put them. This lesson
# takes such a table all the way to a map, and shows how to judge the map without a truth.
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
# An analysis is drawn towards the reports that it was given, errors and all, so they cannot score
# it fairly. We **withhold** one station in ten, and use those only to check. This is called
# *cross-validation*. We withhold whole stations, and not single reports, because the question is
# how good the map is where no station stands.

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
# one's background. That is the model `Identity`, which forecasts no change. Forecasters call it
# *persistence*, and for one hour ahead it is hard to beat. So the cycle still has a memory, and a
# station that misses one report leaves no hole in the map.
#
# $B$ must spread each report at least as far as the next stations. Its block `BUMP_NICAS` gives a
# bell-shaped correlation on the sphere, which reaches zero at a distance called its *radius*. We
# set that to seven times the stations' mean spacing, and take $\sigma_b = 2$ K.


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
# $\beta$ is the **lapse rate**, the change of temperature with height. (Many books give it the
# opposite sign, so that cooling with height is positive.) We tell it nothing about that: $\beta$
# starts at zero. Its `variance range`, in (K/m)², lets it move by about 10 K/km at first, and by 1
# K/km in each later analysis.
#
# The experiment below is a dict with the keys of a YAML file, like that of lesson 3. It has two obs
# spaces, and the withheld one is only monitored. Its `Background Check` rejects a report that is
# more than 15 K from the background. Such **quality control** is needed with any real data. $J$
# assumes Gaussian errors, so it would take a mistyped value at its word, and draw a hot spot round
# it.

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
# This is the last analysis. Below it are the stations' departures from it: observation minus
# analysis, or O − A, which toyvar calls `oman`. They should look like noise: a patch of one colour
# is weather that the analysis has missed. Far from any station nothing holds the analysis, so we
# leave the map blank there.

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
# ### Exercise: the temperature on a summit
#
# The map is valid at the stations' `mean_elevation`. A walker wants the temperature at her own
# height. Write a function that takes a value from the map in °C, her elevation in metres, and a
# lapse rate in K/km, and returns that temperature.
#
# Hint: How far is she above the height at which the map is valid? Mind the units, and the sign of
# the lapse rate.


# %% tags=["starter"]
def at_height(on_map, elevation, lapse_rate):
    return ...


# %% [markdown] tags=["answer"]
# The analysis has split the temperature into a smooth part, which $B$ can spread between the
# stations, and a part that follows the ground. With a map of the elevation, this function would
# give a temperature for every hill and valley.


# %% tags=["answer"]
def at_height(on_map, elevation, lapse_rate):
    return on_map + lapse_rate * (elevation - mean_elevation) / 1000


typical = np.nanmean(celsius)
print(f"{typical:.1f} °C on the map is {at_height(typical, 2500, lapse[-1]):.1f} °C at 2,500 m")

# %% tags=["check"]
from toyvar.course.exercises import done, expect

expect(
    "The temperature 2 km above the mean elevation, for 10 °C and -6 K/km,",
    at_height(10.0, mean_elevation + 2000, -6.0),
    -2,
    {
        "The lapse rate is per kilometre, and the elevation is in metres.": -11990,
        "The lapse rate is negative already, so add its term.": 22,
        "Measure the height from mean_elevation.": -2 - 0.006 * mean_elevation,
    },
)

# %% [markdown]
# ## The score
#
# At a withheld station we predict $Hx_a + \beta z$. The score is the mean absolute error of that.
# It includes the station's own error, so it cannot reach zero. We take the absolute error, and not
# its square, because the withheld reports have had no quality control, and one wild value would
# swamp a mean of squares.
#
# A withheld station's error is independent of the analysis, so it adds about as much to the score
# of any method. The score can therefore rank two methods, even though it overstates the error of
# both.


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
# ### Exercise: the map without its mountains
#
# How much worse is the score with no bias correction? Run `assimilate` again with `varbc=False`,
# and score that run.
#
# Hint: `score` takes what `assimilate` returns. For a fair test, change nothing else.

# %% tags=["starter"]
plain = ...  # the score with no VarBC

# %% [markdown] tags=["answer"]
# That depends on your mountains. Without VarBC, each peak's cold is spread over the valleys round
# it. In the made-up land the error about doubles. There the true lapse rate is −6.5 K/km at night,
# and rises to −4 at noon, as the estimate above does.

# %% tags=["answer"]
plain = score(assimilate(radius, varbc=False))
print(f"{score(steps):.2f} K with VarBC, and {plain:.2f} K without")
if CSV is None:
    assert plain > 1.6 * score(steps)
    assert abs(means["night"] + 6.5) < 0.3 and abs(lapse[12] + 4) < 0.5

# %% tags=["check"]
done(plain)
assert np.isscalar(plain), "Give the run's score, which is one number."
expect(
    "The score",
    plain,
    score(assimilate(radius, varbc=False)),
    {"That is the run with VarBC. Give varbc=False.": score(steps)},
    tolerance=0.01,
)

# %% [markdown]
# ## Choosing the radius
#
# Our radius was a guess. It is tempting to choose the one whose analysis is nearest to the reports.
# The function `fit` measures that, as the mean absolute O − A at the stations that were used. We
# make two more runs, with a quarter of the radius and with twice the radius.


# %%
def fit(steps):
    seen = [step.observations[0] for step in steps[cycles // 4 :]]
    return np.abs(np.concatenate([obs.oman[obs.used] for obs in seen])).mean()


by_factor = {0.25: assimilate(0.25 * radius), 1: steps, 2: assimilate(2 * radius)}
for factor, tried in by_factor.items():
    print(f"{factor} times the radius, {factor * radius / 1e3:.0f} km: fit {fit(tried):.2f} K")

# %% [markdown]
# ### Exercise: the radius that makes the best map
#
# Which of the three factors in `by_factor` gives the best map? Decide which measure should judge
# that, and compute it for each run.
#
# Hint: A map is wanted for the places that have no station. Which reports stand for those places?

# %% tags=["starter"]
best_factor = ...  # 0.25, 1 or 2

# %% [markdown] tags=["answer"]
# The withheld stations must judge. A short radius fits the used stations closely, since it can draw
# a spot round each. It then fits their noise too, and says little about the places between them. In
# the made-up land, the radius with the closest fit makes the worst map, and the other two are about
# equally good.

# %% tags=["answer"]
judged = {factor: score(tried) for factor, tried in by_factor.items()}
best_factor = min(judged, key=judged.get)
for factor, tried in by_factor.items():
    print(f"factor {factor}: used {fit(tried):.2f} K, withheld {judged[factor]:.2f} K")
if CSV is None:
    assert fit(by_factor[0.25]) < fit(steps) < fit(by_factor[2])
    assert judged[0.25] == max(judged.values())

# %% tags=["check"]
done(best_factor)
assert best_factor in list(by_factor), "Give one of the factors 0.25, 1 and 2."
assert not 0.98 * score(by_factor[best_factor]) > min(map(score, by_factor.values())), (
    "Another radius does better at the withheld stations. Judge by `score`, and not by `fit`."
)

# %% [markdown]
# ## What you have learnt
#
# - Real reports need cleaning and quality control before an analysis can use them.
# - A bias predictor can stand for something real that the grid lacks, such as the height of the
#   ground.
# - With no truth, judge an analysis by observations that it has not seen.
