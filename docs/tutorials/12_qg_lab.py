# %% [markdown]
# # 12. Lab: four methods in a channel of weather
#
# **Aim:** meet a model with a jet stream and storms, see what 3D-Var, 4D-Var, EnVar and a hybrid
# each make of the same observation, and then cycle them.
#
# **Time:** about 90 minutes, after lesson 11.
#
# On the ring of Lorenz-96, information could only spread to the left or to the right. Real weather
# has maps and heights, and its errors have shapes: they stretch along a jet stream, or wrap round a
# storm. In this lab you will see which methods know about those shapes.
#
# ## The quasi-geostrophic model
#
# The **quasi-geostrophic (QG) model** describes the large weather systems of the middle latitudes.
# Ours has two layers of air, one on top of the other, in a channel that goes once round the Earth.
# The coordinate $x$ points east and wraps round. The coordinate $y$ points north, between two
# walls.
#
# The state has one variable in each layer, the **stream function** $\psi$, in m²/s. Read a map of
# it as you would a map of pressure. The wind blows along its contours, with the high values on its
# right, and it is fast where the contours are close together. The eastward wind $u$ and the
# northward wind $v$ are
#
# $$u = -\frac{\partial \psi}{\partial y}, \qquad v = \frac{\partial \psi}{\partial x}.$$
#
# The model rests on one law: each parcel of air keeps its **potential vorticity**. That is a sum of
# the parcel's own spin, the spin that it has from the Earth's rotation, and a term for how much its
# layer is stretched in the vertical. In each step, the wind carries the potential vorticity along,
# and the new $\psi$ is then computed from it. The upper layer moves faster than the lower one. Such
# a flow is unstable, so small waves grow into storms, and the model is chaotic.
#
# We need a day of weather, with an estimate of its errors. So we cycle one of toyvar's own
# experiments for ten days, and keep its last analysis and its 20 members. The grid has 40 by 20
# points, which makes 1,600 values in the two layers. In toyvar, $\psi$ has the name `x`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import yaml

import toyvar
from toyvar import block
from toyvar.course import show_report, unfinished

plt.style.use("tableau-colorblind10")
*_, today = toyvar.cycle("qg-hybrid", {"seed": 1, "cycling.cycles": 20})
channel = today.analysis.space.geometry
model = toyvar.model("QG", channel, tstep="PT1H")
x, y = (channel.places[axis].reshape(20, 40) for axis in "xy")  # in metres


def layers(state):
    """Return the stream function as an array of (layer, y, x). Layer 0 is the lower one."""
    return state["x"].reshape(2, 20, 40)


figure, axes = plt.subplots(2, figsize=(9, 5), sharex=True, layout="constrained")
for ax, psi, name in zip(axes, layers(today.analysis)[::-1], ["Upper", "Lower"], strict=True):
    shades = ax.contourf(x / 1e3, y / 1e3, psi / 1e6, 14)
    ax.set(title=f"{name} layer", ylabel="y (km)", aspect="equal")
    figure.colorbar(shades, label="ψ (10⁶ m²/s)")
axes[1].set_xlabel("x (km)")
plt.show()

# %% [markdown]
# In the upper layer, $\psi$ falls from south to north, so the wind is from the west. The winding
# band of close contours is the jet stream. The closed contours are highs and lows.

# %% [markdown]
# ### Exercise: the wind from the stream function
#
# Write `winds(psi, dx, dy)`, for one layer as an array of (y, x) with the grid spacings `dx` and
# `dy`. Return $u$ and $v$, each in the shape of `psi`. Use centred differences, such as
# $(\psi_{i+1} - \psi_{i-1}) / (2 \, dx)$, and remember that $x$ wraps round. The first and the last
# row, beside the walls, are not checked. How fast is today's jet stream?
#
# Hint: `np.gradient(psi, dy, axis=0)` takes centred differences along $y$. Along $x$,
# `np.roll(psi, -1, axis=1)` gives each point its eastern neighbour.


# %% tags=["starter"]
def winds(psi, dx, dy):
    u = ...
    v = ...
    return u, v


# %% [markdown] tags=["answer"]
# This is also the observation operator for a wind. It is linear, and it reads $\psi$ on both sides
# of the observation. So a wind observation corrects the slope of $\psi$, and not its value.


# %% tags=["answer"]
def winds(psi, dx, dy):
    u = -np.gradient(psi, dy, axis=0)
    v = (np.roll(psi, -1, axis=1) - np.roll(psi, 1, axis=1)) / (2 * dx)
    return u, v


speed = np.hypot(*winds(layers(today.analysis)[1], x[0, 1] - x[0, 0], y[1, 0] - y[0, 0]))
print(f"The fastest wind is {speed.max():.0f} m/s.")

# %% tags=["check"]
from toyvar.course.exercises import done, expect

trial = np.random.default_rng(0).normal(size=(6, 8))
found = winds(trial.copy(), 2.0, 5.0)
done(found)
assert np.shape(found) == (2, 6, 8), "Return u and v, each in the shape of psi."
along_y, along_x = trial[:-2] - trial[2:], (np.roll(trial, -1, 1) - np.roll(trial, 1, 1))[1:-1]
span = "A centred difference spans two grid spacings."
expect("u", found[0][1:-1], along_y / 10, {span: along_y / 5, "It needs dy.": along_y / 4})
mistakes = {span: along_x / 2, "It needs dx.": along_x / 10}
mistakes["The first and last columns are neighbours."] = np.gradient(trial, 2.0, axis=1)[1:-1]
expect("v", found[1][1:-1], along_x / 4, mistakes)

# %% [markdown]
# ## One observation, four methods
#
# Our window starts today and ends tomorrow. At its end, one instrument measures $\psi$ at the grid
# point $k$ of the upper layer, with an error of $\sigma_o$. Its departure from the background is
# $d$. For a single observation, every method gives an increment of the same form at that time:
#
# $$\delta x = \frac{c}{c_k + \sigma_o^2} \, d.$$
#
# The vector $c$ holds the covariances of the background's error at the point $k$ with its errors at
# all points. So $c$ is column $k$ of a covariance matrix, and $c_k$ is the variance at the
# observation. The methods differ only in which matrix that is.
#
# | method | its covariance at the end of the window | what it knows of the flow |
# |---|---|---|
# | 3D-Var | the static $B$ | nothing |
# | 4D-Var | $M B M^T$ | what the tangent-linear model $M$ does to errors within the window |
# | EnVar | $L \circ X X^T / (N - 1)$ | what the $N$ members have gathered over many cycles |
# | hybrid | $\beta B + (1 - \beta) \, L \circ X X^T / (N - 1)$ | the same, in part |
#
# As before, the columns of $X$ are the members less their mean, $L$ is the localization, $\beta$ is
# the static weight, and $\circ$ multiplies entry by entry. The block `QgError` is a Gaussian
# covariance, with one length for the horizontal and one for the vertical, both in metres. With a
# standard deviation of 1, it also serves as $L$. We put the observation where the members disagree
# most, since that is where the flow is making errors grow.

# %%
background = toyvar.forecast(model, today.analysis, "P1D")
members = toyvar.forecast(model, today.ensemble, "P1D")
spread = members["x"][1].std(axis=-1, ddof=1)
point = np.argmax(spread * (np.abs(y.ravel() - 5e6) < 1.2e6))  # in the middle of the channel
k = 800 + point  # in the flat state, the upper layer comes after the 800 values of the lower one
d, sigma_o = 5e6, 2e6
place = {"x": x.flat[point], "y": y.flat[point], "obs_operator": {"name": "Identity", "level": 2}}
value = {"x": background.data[k] + d}


def gaussian(length, depth, stddev):
    lengths = {"horizontal_length_scale": length, "vertical_length_scale": depth}
    return block("QgError", standard_deviation=stddev, **lengths)


static, localization = gaussian(1.5e6, 6e3, 2.5e6), gaussian(2.5e6, 30e3, 1.0)
ensemble = block("Ensemble", localization=localization)
hybrid = block("Hybrid", components=[(0.5, [static]), (0.5, [ensemble])])
B, L = toyvar.chain(background, static), toyvar.chain(background, localization)
M = toyvar.linearize(model, today.analysis, "P1D")


def three_d_var(central):
    covariance = toyvar.chain(background, central, ensemble=members)
    return toyvar.analyse(background, covariance, toyvar.observations(value, sigma_o, **place))


tomorrow = toyvar.observations(value, sigma_o, hours=24, **place)
at_start = toyvar.analyse(today.analysis, B, tomorrow, model=model).increment
increments = {
    "3D-Var": three_d_var(static).increment,
    "4D-Var": M @ at_start,  # it is found for today, and M carries it to tomorrow
    "EnVar": three_d_var(ensemble).increment,
    "Hybrid": three_d_var(hybrid).increment,
}

# %% [markdown]
# Each row of the picture is one method. The colours are the increment, the thin lines are the
# contours of the background, and the star is the observation. We show the half of the channel that
# is centred on it.


# %%
def draw(rows):
    """Draw both layers for each title, with its increment and its background."""
    columns = (point % 40 + np.arange(-10, 11)) % 40
    east, north = np.arange(-10, 11) * (x[0, 1] - x[0, 0]) / 1e3, y[:, 0] / 1e3
    size, shared = (10, 0.8 + 2.1 * len(rows)), {"sharex": True, "sharey": True}
    figure = plt.figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(rows), 2, squeeze=False, **shared)
    most = max(np.abs(increment.data).max() for increment, _ in rows.values()) / 1e6
    levels = np.linspace(-most, most, 22)
    for pair, (title, (increment, flow)) in zip(axes, rows.items(), strict=True):
        for ax, layer, name in zip(pair, [1, 0], ["upper", "lower"], strict=True):
            change, psi = (layers(state)[layer][:, columns] / 1e6 for state in (increment, flow))
            shades = ax.contourf(east, north, change, levels, cmap="RdBu_r")
            ax.contour(east, north, psi, 10, colors="gray", linewidths=0.5, linestyles="-")
            ax.plot(0, place["y"] / 1e3, "k*")
            ax.set(title=f"{title}, {name} layer", aspect="equal")
    figure.supxlabel("distance east of the observation (km)")
    figure.supylabel("y (km)")
    figure.colorbar(shades, ax=axes, label="increment of ψ (10⁶ m²/s)", format="%.1f", shrink=0.7)
    plt.show()


draw({name: (increment, background) for name, increment in increments.items()})
for name, increment in increments.items():
    likeness = np.corrcoef(increment.data, increments["3D-Var"].data)[0, 1]
    print(f"{name:7} fits {increment.data[k] / d:.0%} of d.", end=" ")
    print(f"Its pattern has a correlation of {likeness:.2f} with that of 3D-Var.")
    assert name in ("3D-Var", "Hybrid") or likeness < 0.97

# %% [markdown]
# 3D-Var draws a round patch, and would draw the same one anywhere and on any day. 4D-Var starts
# from the same $B$, yet its increment is bent by the flow, and has lobes of the opposite sign: it
# moves or strengthens a whole wave. EnVar also finds a shape that belongs to this weather, with no
# adjoint, but some of its detail is the sampling noise of 20 members. The hybrid lies between
# 3D-Var and EnVar.
#
# The observation is in the upper layer. See how differently the methods correct the lower one,
# which nobody has observed. Look at the sizes too. The methods that know the flow expect a large
# error at this place, so they move closer to the observation than 3D-Var does.

# %% [markdown]
# ### Exercise: the covariance that 4D-Var implies
#
# 4D-Var never forms $M B M^T$. Show that it uses that matrix all the same. Write
# `evolved_increment(M, B, k, d, sigma_o)`, which returns the increment at the end of the window, as
# a flat array, from the formula above. `M` and `B` are operators: they have `@`, `.T` and `.shape`,
# but you cannot index them. Compare your result with `increments["4D-Var"].data`.
#
# Hint: Column $k$ of a matrix is its product with a vector that is 1 at $k$ and 0 elsewhere. Apply
# the three factors to that vector, from right to left.


# %% tags=["starter"]
def evolved_increment(M, B, k, d, sigma_o):
    return ...


# %% [markdown] tags=["answer"]
# The adjoint carries the impulse back to the start of the window, $B$ spreads it there, and the
# tangent-linear model carries it forward again. Each inner iteration of 4D-Var does these three
# things, and so it costs two runs of a model.


# %% tags=["answer"]
def evolved_increment(M, B, k, d, sigma_o):
    impulse = np.zeros(B.shape[0])
    impulse[k] = 1
    c = M @ (B @ (M.T @ impulse))
    return c * d / (c[k] + sigma_o**2)


difference = evolved_increment(M, B, k, d, sigma_o) - increments["4D-Var"].data
print(f"It differs from toyvar's by at most {np.abs(difference).max() / d:.0e} of d.")
assert np.abs(difference).max() < 1e-4 * d

# %% tags=["check"]
unit = np.eye(1, 1600, 1210)[0]
right = M @ (B @ (M.T @ unit))
columns = {
    "M and its transpose have changed places.": M.T @ (B @ (M @ unit)),
    "That is the increment of 3D-Var.": B @ unit,
    "The adjoint must first carry the impulse back.": M @ (B @ unit),
}
mistakes = {advice: 3e6 * c / (c[1210] + 1e12) for advice, c in columns.items()}
mistakes["The denominator needs the square of sigma_o."] = 3e6 * right / (right[1210] + 1e6)
mistakes["That is for the start of the window."] = 3e6 * (B @ (M.T @ unit)) / (right[1210] + 1e12)
found = evolved_increment(M, B, 1210, 3e6, 1e6)
expect("The increment", found, 3e6 * right / (right[1210] + 1e12), mistakes)

# %% [markdown]
# What 4D-Var really adjusts is the state at the start of the window. The next picture shows that
# increment, with a colour scale of its own. Most of it usually lies upstream, to the west, where
# the error came from. It is also much smaller: 4D-Var finds a small change that the flow will
# amplify, because a small change costs little in $J_b$.

# %%
draw({"4D-Var at the start": (at_start, today.analysis)})
east_of_it = (x - place["x"] + 20e6) % 40e6 - 20e6
centre = np.average(east_of_it, weights=(layers(at_start) ** 2).sum(axis=0))
growth = np.abs(increments["4D-Var"].data).max() / np.abs(at_start.data).max()
print(f"Its centre is at {centre / 1e3:.0f} km, and in a day its peak grows {growth:.1f} times.")
assert growth > 2

# %% [markdown]
# ### Exercise: a hybrid increment from its parts
#
# Write `hybrid_column(static_column, localization_column, states, k, beta)`, which returns the
# vector $c$ of the hybrid. The first two arguments are column $k$ of $B$ and of $L$. `states` is an
# array with one member in each column, whose mean has not been taken out. Do not form a square
# matrix.
#
# Hint: Entry $(i, k)$ of $X X^T$ needs only rows $i$ and $k$ of $X$. The localization acts entry by
# entry, and so on each column by itself.


# %% tags=["starter"]
def hybrid_column(static_column, localization_column, states, k, beta):
    return ...


# %% [markdown] tags=["answer"]
# A hybrid averages the covariances, and not the increments. Where the members' variance is far
# larger than the static one, the ensemble decides the shape even with $\beta = 0.5$. Where the
# members agree too well, the static part keeps the analysis listening to the observations.


# %% tags=["answer"]
def hybrid_column(static_column, localization_column, states, k, beta):
    X = states - states.mean(axis=1, keepdims=True)
    sampled = X @ X[k] / (X.shape[1] - 1)
    return beta * static_column + (1 - beta) * localization_column * sampled


impulse = np.eye(1, 1600, k)[0]
c = hybrid_column(B @ impulse, L @ impulse, members.data, k, 0.5)
assert np.abs(c * d / (c[k] + sigma_o**2) - increments["Hybrid"].data).max() < 1e-4 * d

# %% tags=["check"]
draws = np.random.default_rng(1).uniform(1, 2, size=(7, 7))
fixed, taper, trial = draws[0], draws[1] / 2, draws[:, 2:]
local = taper * np.cov(trial)[3]
mistakes = {
    "beta is the weight of the static part.": 0.8 * fixed + 0.2 * local,
    "Divide by N − 1, and not by N.": 0.2 * fixed + 0.8 * local * 4 / 5,
    "Divide by N − 1.": 0.2 * fixed + 0.8 * local * 4,
    "Take out the members' mean.": 0.2 * fixed + 0.8 * taper * (trial @ trial[3]) / 4,
    "The ensemble's part is not localized.": 0.2 * fixed + 0.8 * local / taper,
    "Localize only the ensemble's part.": 0.2 * fixed * taper + 0.8 * local,
}
found = hybrid_column(fixed.copy(), taper.copy(), trial.copy(), 3, 0.2)
expect("The column", found, 0.2 * fixed + 0.8 * local, mistakes)

# %% [markdown]
# ## Cycling
#
# A handsome increment is not yet a better analysis. To find out, we cycle for 20 days with many
# observations, and score the last ten days against the truth. This experiment is 3D-Var, in a YAML
# like that of lesson 3. `covariance model: QgError` is a short way to ask for that block. Twice a
# day, it observes $\psi$ at 100 places and the wind at 50.

# %%
Path("channel.yaml").write_text("""
seed: 1
cycling:
  cycles: 40
  burn in: 20
  initial error:
    covariance model: QgError
    horizontal_length_scale: 2.2e6
    vertical_length_scale: 15000
    standard_deviation: 8.0e6
nature run:
  initial condition:
    date: 2009-12-01T00:00:00Z
    analytic init: {method: baroclinic-instability}
cost function:
  cost type: 3D-Var
  time window: {begin: 2010-01-01T00:00:00Z, length: PT12H}
  geometry: {nx: 40, ny: 20, depths: [4000, 6000]}
  model: {name: QG, tstep: PT1H}
  background error:
    covariance model: QgError
    horizontal_length_scale: 1.5e6
    vertical_length_scale: 6000
    standard_deviation: 7.0e6
  observations:
    observers:
    - obs space:
        obs type: Stream
        generate: {begin: PT12H, obs period: PT12H, obs density: 100, obs error: 4.0e6}
    - obs space:
        obs type: Wind
        generate: {begin: PT12H, obs period: PT12H, obs density: 50, obs error: 6.0}
variational:
  iterations: [{ninner: 60, gradient norm reduction: 0.03}]
""")


def run(name, changes="{}", report=False):
    """Run the experiment, with the keys in the YAML text `changes` in place of its own."""
    if unfinished(changes):
        return ...
    overrides, folder = yaml.safe_load(changes), f"runs/channel-{name}"
    result = toyvar.run("channel.yaml", folder, overrides, report=report, overwrite=True)
    rmse, steps = result.summary["rmse"]["analysis"]["x"], result.summary["model steps"]
    print(f"{name}: an RMSE of {rmse / 1e6:.2f} million m²/s, for {steps:.0f} model steps a cycle")
    if report:
        show_report(result)
    return result


plain = run("3dvar", report=True)

# %% [markdown]
# In the report above, the map “Truth − background” shows the background's error. Are the errors
# round, as this $B$ assumes? Are they of the same size everywhere?
#
# The line above the report also gives the cost, as a count of model steps. A step of one member, of
# the tangent-linear model or of the adjoint each counts as one. At a weather centre, such steps
# take most of the computer's time.

# %% [markdown]
# ### Exercise: 4D-Var in the channel
#
# Complete the changes below, so that the experiment is 4D-Var with a window of one day. Keep the
# same 20 days, with the last ten scored. Then find a standard deviation for $B$ with which the RMSE
# is at least a third below that of 3D-Var.
#
# Hint: A day is `P1D`, and half as many windows now fill the time. $B$ applies at the start of the
# window, where the background is the previous analysis itself. Its error has had no time to grow,
# so try less than half of 3D-Var's standard deviation.

# %% tags=["starter"]
changes = """
cost type: ...
time window.length: ...
cycling.cycles: ...
cycling.burn in: ...
background error.standard_deviation: ...
"""
four_d = run("4dvar", changes)

# %% [markdown] tags=["answer"]
# 4D-Var does far better with the same observations and the same shape of $B$. It pays with an
# adjoint run and a tangent-linear run in every inner iteration. Its cycle is twice as long, so
# halve its steps before you compare them.

# %% tags=["answer"]
changes = """
cost type: 4D-Var
time window.length: P1D
cycling.cycles: 20
cycling.burn in: 10
background error.standard_deviation: 2.0e6
"""
four_d = run("4dvar", changes)

# %% tags=["check"]
done(four_d)
settings = yaml.safe_load((four_d.out / "config.resolved.yaml").read_text(encoding="utf-8"))
assert settings["cost function"]["cost type"] == "4D-Var", "The cost type must be 4D-Var."
length = settings["cost function"]["time window"]["length"]
assert length in ("P1D", "PT24H"), f"The window is {length} long, and must be one day."
counts = settings["cycling"]["cycles"], settings["cycling"]["burn in"]
assert counts == (20, 10), "Count the cycles and the burn-in in windows of one day."
ratio = four_d.summary["rmse"]["analysis"]["x"] / plain.summary["rmse"]["analysis"]["x"]
assert ratio < 2 / 3, f"The RMSE is {ratio:.2f} of 3D-Var's. Try another standard deviation."

# %% [markdown]
# ### Exercise: a hybrid in the channel
#
# Now go back to 3D-Var's cost function, and give it a hybrid $B$. Choose the two weights and the
# length of the localization, so that with at most 20 members the RMSE is at least a third below
# that of 3D-Var. The LETKF updates the members, with the inflation `rtps` of lesson 9. Then try
# pure EnVar, with a static weight of 0. Add `report=True` to your best run, and see in its report
# whether the spread matches the error.
#
# Hint: Start from the localization of the single observation above. With 20 members, the ensemble
# deserves most of the weight.

# %% tags=["starter"]
changes = """
ensemble:
  members: ...
  update: {name: LETKF}
  inflation: {rtps: 0.3}
background error:
  covariance model: hybrid
  components:
  - weight: ...
    covariance:
      covariance model: QgError
      horizontal_length_scale: 1.5e6
      vertical_length_scale: 6000
      standard_deviation: 2.5e6
  - weight: ...
    covariance:
      covariance model: ensemble
      localization:
        localization method: QG
        horizontal_length_scale: ...
        vertical_length_scale: 30000
"""
mixed = run("hybrid", changes)

# %% [markdown] tags=["answer"]
# The hybrid is about as good as 4D-Var here. It has two cycles in a day, and so takes somewhat more
# model steps, but its members can run side by side, and it needs no adjoint. With 20 members and a
# perfect model, pure EnVar does about as well. The static part matters more when the members are
# few.

# %% tags=["answer"]
changes = """
ensemble:
  members: 20
  update: {name: LETKF}
  inflation: {rtps: 0.3}
background error:
  covariance model: hybrid
  components:
  - weight: 0.1
    covariance:
      covariance model: QgError
      horizontal_length_scale: 1.5e6
      vertical_length_scale: 6000
      standard_deviation: 2.5e6
  - weight: 0.9
    covariance:
      covariance model: ensemble
      localization:
        localization method: QG
        horizontal_length_scale: 2.5e6
        vertical_length_scale: 30000
"""
mixed = run("hybrid", changes)

# %% tags=["check"]
done(mixed)
settings = yaml.safe_load((mixed.out / "config.resolved.yaml").read_text(encoding="utf-8"))
assert 0 < settings.get("ensemble", {}).get("members", 0) <= 20, "Use from 2 to 20 members."
ratio = mixed.summary["rmse"]["analysis"]["x"] / plain.summary["rmse"]["analysis"]["x"]
advice = "Try more members, more weight for the ensemble, or another length (in metres)."
assert ratio < 2 / 3, f"The RMSE is {ratio:.2f} of 3D-Var's. {advice}"

# %% [markdown]
# ## What you have learnt
#
# - The QG model holds the wind and the pressure pattern in one variable, the stream function.
# - The increment from one observation is a column of the covariance that a method uses. That makes
#   a single observation the quickest way to see what a system believes.
# - 4D-Var gets the shapes of the day from the tangent-linear model and its adjoint, and EnVar gets
#   them from the members. A hybrid adds a static part.
# - Those shapes lower the error, and they cost many more model steps than 3D-Var does.
