# %% [markdown]
# # 14. Lab: the bias of a satellite
#
# **Aim:** find the bias of a satellite instrument in its departures, describe it with six
# predictors, and let VarBC recover it while the system cycles.
#
# **Time:** about 80 minutes, after lessons 7 and 13.
#
# Most of the observations that a weather centre uses come from satellites. Their systematic errors
# are often as large as the forecast's errors, which they are meant to correct. In lesson 7 you
# estimated a bias on a ring. Here we do it on the globe, with predictors that JEDI, an operational
# assimilation system, uses for the microwave instrument AMSU-A.
#
# ## What the satellite measures
#
# A **sounder** measures the heat radiation that leaves the top of the atmosphere, in narrow bands
# of frequency called **channels**. It reports a **brightness temperature** $T_b$: the temperature
# of a perfect radiator that would shine as brightly. Two things besides the air's temperature
# affect it.
#
# - The **scan angle** $\theta$. The instrument sweeps from side to side as it flies, and so it sees
#   a broad strip, the **swath**. Straight down, $\theta$ is zero. Towards the edges, it looks
#   through more air.
# - The surface's **emissivity** $\varepsilon$, which is how well it radiates, from 0 to 1. In
#   microwaves, land has about 0.95. The sea has about 0.6, and so it looks cold.
#
# Our atmosphere is the layer of shallow water from lesson 13. Warm air is thick, so we give the
# layer, and the surface under it, the temperature $T = 200 + 0.01 \, h$ in kelvin. The air lets a
# share $t$ of the radiation through, and for our one channel the observation operator is
#
# $$T_b = T \, [1 - (1 - \varepsilon) \, t^2], \qquad t = \exp(-0.7 / \cos\theta).$$
#
# A bias of only 0.3 K thus looks like an error of more than 30 m in the height.
#
# ## The experiment
#
# Beside the sounder there are 150 radiosondes, which are weather balloons that measure the height
# and the wind. They have no bias, and so they are the **anchors**: without them, the system could
# not tell a warm instrument from a warm atmosphere. $B$ is the chain of lesson 13. We give the
# sounder a `true bias`, which the analysis is never told. Its terms are explained below. In the
# YAML, `&B` gives a name to the lines under it, and each `*B` repeats them. toyvar does not read a
# key that begins with `_`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import yaml

import toyvar
from toyvar.course import show_report, unfinished

plt.style.use("tableau-colorblind10")
Path("sounder.yaml").write_text("""
seed: 1
_B: &B
  saber central block: {saber block name: BUMP_NICAS, horizontal radius: 4000.0e3}
  saber outer blocks:
  - saber block name: StdDev
    standard deviations: {stream_function: 5.0e5, velocity_potential: 5.0e4, h: 2.0}
  - saber block name: GeostrophicBalance
  - saber block name: BUMP_PsiChiToUV
cycling: {cycles: 40, burn in: 20, initial error: *B}
nature run:
  initial condition:
    date: 1999-12-22T00:00:00Z
    analytic init: {method: perturbed jets}
cost function:
  cost type: 3D-Var
  time window: {begin: 2000-01-01T00:00:00Z, length: PT6H}
  geometry: {cells: 642}
  model: {name: ShallowWater, hyperdiffusion time: P1D, relaxation: {time: P6D}}
  background error: *B
  observations:
    observers:
    - obs space:
        name: sondes
        simulated variables: [height, windEastward, windNorthward]
        generate: {network: uniform, count: 150, frequency: PT6H, error: [10, 2, 2]}
    - obs space:
        name: sounder
        simulated variables: [brightnessTemperature]
        channels: 1
        generate: {network: swath, scan period: PT3M, scan positions: 15, error: 0.1}
      obs operator: {name: ToyRadiance, optical depths: [0.7]}
      true bias:
      - {coefficient: 0.3, predictor: {name: constant}}
      - {coefficient: -0.004, predictor: {name: emissivityJacobian}}
      - {coefficient: 0.9, predictor: {name: sensorScanAngle, order: 4}}
      - {coefficient: -0.5, predictor: {name: sensorScanAngle, order: 3}}
      - {coefficient: -0.8, predictor: {name: sensorScanAngle, order: 2}}
      - {coefficient: 0.35, predictor: {name: sensorScanAngle}}
variational:
  iterations: [{ninner: 100, gradient norm reduction: 1e-2}]
""")
true_beta = np.array([0.3, -0.004, 0.9, -0.5, -0.8, 0.35])

# Take six hours of the orbit, mark which places are at sea, and observe there in every cycle.
orbit = next(toyvar.cycle("sounder.yaml")).observations[1].metadata
theta, land = np.radians(orbit["sensorViewAngle"]), orbit["surfaceEmissivity"] > 0.9
orbit["waterAreaFraction"] = 1.0 - land
places = {key: values.tolist() for key, values in orbit.items()}
listed = {"network": "listed", "places": places, "frequency": "PT6H", "error": 0.1}
track = {"sounder.obs space.generate": listed}


def cycle(changes):
    """Return the last 20 cycles, with the keys of the YAML text `changes` in the experiment."""
    if unfinished(changes):
        return ...
    return list(toyvar.cycle("sounder.yaml", track | yaml.safe_load(changes)))[20:]


def departures(steps):
    """Return the sounder's O − B, after any correction, as an array of (cycles, places)."""
    return np.array([step.observations[1].ombg for step in steps])


# %% [markdown]
# A new instrument is first **monitored**: its departures are computed, but the analysis does not
# use them. The background is then independent of the instrument. The mean departure over many
# cycles shows the bias, because the random errors average out.

# %%
monitored = cycle("sounder.monitoring only: true")
mean = departures(monitored).mean(axis=0)
figure, (left, right) = plt.subplots(
    1, 2, figsize=(12, 4), width_ratios=[3, 2], layout="constrained"
)
dots = left.scatter(
    orbit["longitude"], orbit["latitude"], 9, mean, cmap="RdBu_r", vmin=-0.5, vmax=0.5
)
left.set(xlabel="longitude (°)", ylabel="latitude (°)", facecolor="0.85")
figure.colorbar(dots, label="mean O − B (K)")
for name, where in {"sea": ~land, "land": land}.items():
    right.plot(np.degrees(theta[where]), mean[where], ".", alpha=0.4, label=name)
right.set(xlabel="scan angle (°)", ylabel="mean O − B (K)")
right.legend()
plt.show()

# %% [markdown]
# The map has stripes along the orbit, and it changes at the coasts. No weather looks like that. On
# the right, the same numbers fall on two smooth curves. Sorting the departures in this way is how
# one chooses predictors.
#
# ## Six predictors
#
# We model the bias of each observation as $\sum_i \beta_i \, p_i$. The **predictors** $p_i$ are
# known for every observation. The six **coefficients** $\beta_i$ are unknown, and are shared by all
# observations of a channel. The angle is in radians.
#
# | predictor | its name in toyvar | the error that it can describe |
# |---|---|---|
# | $1$ | `constant` | an offset in the instrument's calibration |
# | $\partial T_b / \partial \varepsilon$ | `emissivityJacobian` | a wrong emissivity |
# | $\theta^4$ | `sensorScanAngle`, `order: 4` | a change at both far edges of the scan |
# | $\theta^3$ | `sensorScanAngle`, `order: 3` | a difference between the two far edges |
# | $\theta^2$ | `sensorScanAngle`, `order: 2` | a bowl across the whole scan |
# | $\theta$ | `sensorScanAngle` | a tilt from one side to the other |
#
# Together, the powers of $\theta$ form a polynomial that can follow any gentle curve across the
# scan. The even powers are the same on both sides. They describe an operator that misjudges the
# longer path through the air, or an antenna that catches some cold space at the edges. The odd
# powers describe an instrument that is mounted askew, or that sees part of its own spacecraft on
# one side.
#
# The second predictor needs a word more. If the emissivity is wrong by $\delta\varepsilon$, then
# $T_b$ is wrong by $\delta\varepsilon$ times $\partial T_b / \partial \varepsilon$, which for our
# operator is $t^2 T$. So its coefficient is simply the error of the emissivity. The emissivity of
# the sea can be computed well, while that of land is poorly known. This predictor is therefore set
# to zero over the sea.

# %% [markdown]
# ### Exercise: the matrix of six predictors
#
# Write `predictors(theta, land, T)`. It takes the scan angles in radians, a boolean array that is
# true over land, and the temperature in kelvin. It returns the matrix $P$, with a row for each
# observation, and the six columns in the order of the table. Then `P @ true_beta` is the true bias.
# Plot it against the angle for $T = 300$, and compare it with the picture above.
#
# Hint: `np.column_stack` joins the columns. The constant must be a whole column of ones. To
# multiply by `land` gives zero over the sea.


# %% tags=["starter"]
def predictors(theta, land, T):
    return ...


# %% [markdown] tags=["answer"]
# The bias is linear in $\beta$, however curved it is in $\theta$. So the derivative of the
# corrected operator with respect to $\beta$ is just $P$, and its adjoint is $P^T$.


# %% tags=["answer"]
def predictors(theta, land, T):
    t = np.exp(-0.7 / np.cos(theta))
    powers = [theta**n for n in (4, 3, 2, 1)]
    return np.column_stack([np.ones_like(theta), land * t**2 * T, *powers])


misfit = mean - predictors(theta, land, 300) @ true_beta
print(f"The mean departures vary by {mean.std():.3f} K, and by {misfit.std():.3f} K less the bias.")

# %% tags=["check"]
from toyvar.course.exercises import done, expect

angles, dry = np.linspace(-0.8, 0.7, 8), np.arange(8) % 3 > 0
found = predictors(angles.copy(), dry.copy(), 280.0)
done(found)
assert np.shape(found) == (8, 6), f"For 8 observations P must be (8, 6), not {np.shape(found)}."
found, through = np.asarray(found), np.exp(-0.7 / np.cos(angles))
expect("The constant", found[:, 0], np.ones(8))
mistakes = {
    "It must be zero over the sea.": 280 * through**2,
    "It is zero over the sea, and not over land.": ~dry * 280 * through**2,
    "It has the square of t.": dry * 280 * through,
}
expect("The second column", found[:, 1], dry * 280 * through**2, mistakes)
powers = angles[:, None] ** np.array([4, 3, 2, 1])
expect("The block of powers", found[:, 2:], powers, {"Begin with the fourth.": powers[:, ::-1]})

# %% [markdown]
# ### Exercise: the coefficients for a fixed state
#
# Suppose that the state were known. Then the departures $d$ would hold only bias and noise, and we
# could find $\beta$ by minimizing
#
# $$J(\beta) = \tfrac12 (\beta - \beta_b)^T B_\beta^{-1} (\beta - \beta_b)
#            + \frac{1}{2\sigma_o^2} \, \lVert d - P \beta \rVert^2.$$
#
# Here $\beta_b$ is the earlier estimate, and $B_\beta$ is the covariance of its errors. $B_\beta$
# is diagonal, with the standard deviations `sigma_beta`. Write
# `fit(P, d, sigma_o, beta_b, sigma_beta)`, which returns the best $\beta$. Try it on one cycle,
# `departures(monitored)[-1]`, with $\sigma_o = 0.1$, $\beta_b = 0$ and standard deviations of 1.
#
# Hint: Set the gradient to zero. That gives six linear equations, whose matrix is
# $B_\beta^{-1} + P^T P / \sigma_o^2$.


# %% tags=["starter"]
def fit(P, d, sigma_o, beta_b, sigma_beta):
    return ...


# %% [markdown] tags=["answer"]
# One cycle already gives roughly the right coefficients, because 1,800 observations share six
# unknowns. But this fit blames the instrument for everything, even for a mean error of the
# background.


# %% tags=["answer"]
def fit(P, d, sigma_o, beta_b, sigma_beta):
    hessian = np.diag(1 / sigma_beta**2) + P.T @ P / sigma_o**2
    return beta_b + np.linalg.solve(hessian, P.T @ (d - P @ beta_b) / sigma_o**2)


P = predictors(theta, land, 300)
print("fitted:", fit(P, departures(monitored)[-1], 0.1, np.zeros(6), np.ones(6)).round(3))
print("true:  ", true_beta)

# %% tags=["check"]
draws = np.random.default_rng(3).normal(size=(10, 7))
matrix, data, prior, sigmas = draws[:9, :6], draws[:9, 6], draws[9, :6], np.linspace(0.2, 0.7, 6)


def solution(noise, start, widths):
    stacked = np.vstack([matrix / noise, np.diag(1 / widths)])
    return np.linalg.lstsq(stacked, np.concatenate([data / noise, start / widths]))[0]


mistakes = {
    "The earlier estimate is missing.": solution(0.5, 0 * prior, sigmas),
    "That is the change of β. Add the earlier estimate.": solution(0.5, prior, sigmas) - prior,
    "The first term of J is missing.": solution(0.5, prior, 1e9 * sigmas),
    "Square sigma_beta.": solution(0.5, prior, sigmas**0.5),
    "Square sigma_o.": solution(0.5**0.5, prior, sigmas),
}
found = fit(matrix.copy(), data.copy(), 0.5, prior.copy(), sigmas.copy())
expect("β", found, solution(0.5, prior, sigmas), mistakes)

# %% [markdown]
# ## Variational bias correction
#
# In truth the state is not known. **Variational bias correction (VarBC)** therefore minimizes one
# cost function over the state and the coefficients together:
#
# $$J(x, \beta) = J_b(x) + \tfrac12 (\beta - \beta_b)^T B_\beta^{-1} (\beta - \beta_b)
#   + \tfrac12 [y - H(x) - P\beta]^T R^{-1} [y - H(x) - P\beta].$$
#
# We write $H(x)$, since this operator is a function and not a matrix. The $\beta$ of each analysis
# is the next cycle's $\beta_b$. We give each coefficient the variance $\sigma_o^2 / N$ in
# $B_\beta$, so that the earlier estimate of the constant counts as much as $N$ observations. A
# large $N$ gives steady coefficients that are slow to learn. A weather centre may take 10,000. Our
# instrument is new and our run is short, so we take 20.

# %%
varbc = """
sounder.obs bias:
  variational bc:
    predictors:
    - {name: constant}
    - {name: emissivityJacobian}
    - {name: sensorScanAngle, order: 4}
    - {name: sensorScanAngle, order: 3}
    - {name: sensorScanAngle, order: 2}
    - {name: sensorScanAngle}
  covariance: {number of observations: 20}
"""
result = toyvar.run("sounder.yaml", "runs/sounder", track | yaml.safe_load(varbc), overwrite=True)
history = result["bias-sounder"]["coefficient"].values[:, :, 0]  # (cycles, predictors)
titles = ["constant", "emissivity", "θ⁴", "θ³", "θ²", "θ"]
figure, axes = plt.subplots(2, 3, figsize=(10, 5), sharex=True, layout="constrained")
for ax, title, values, true in zip(axes.flat, titles, history.T, true_beta, strict=True):
    ax.plot(np.arange(41) / 4, [0, *values], label="VarBC")
    ax.axhline(true, color="k", linestyle="--", label="truth")
    ax.set_title(title)
    print(f"{title:10} mean of the last five days {values[20:].mean():7.4f}, true {true:7.4f}")
axes[0, 0].legend()
figure.supxlabel("days")
figure.supylabel("coefficient β")
plt.show()
assert np.all(np.abs(history[20:].mean(axis=0) / true_beta - 1) < 0.2)

# %% [markdown]
# All six coefficients start from zero, and find their true values within about five days. Does that
# help the analysis? We compare four ways to treat the sounder. The last is the best that could be
# hoped for: an instrument that has no bias.


# %%
def height_error(steps):
    return np.mean([np.sqrt(np.mean((s.analysis["h"] - s.truth["h"]) ** 2)) for s in steps])


corrected = cycle(varbc)
errors = {
    "left out": height_error(monitored),
    "used with its bias": height_error(cycle("{}")),
    "used with VarBC": height_error(corrected),
    "with no bias at all": height_error(cycle("sounder.true bias: null")),
}
for name, error in errors.items():
    print(f"The sounder {name:20} gives an RMSE of {error:5.2f} m in the height.")
left_out, biased, with_varbc, ideal = errors.values()
assert biased > 2 * left_out and with_varbc < left_out and with_varbc < 1.25 * ideal

# %% [markdown]
# Uncorrected, the sounder is far worse than no sounder at all. With VarBC, it is nearly as useful
# as a perfect one. In the report of the run with VarBC, find the coefficients. Which of its figures
# could you also draw for a real satellite, with no truth?
#
# You may notice there that the analysis of the height is no better than its background. In this
# coarse and damped flow, errors hardly grow in six hours. So the background is already good, and
# one more analysis adds about as much noise as it removes error. An instrument's worth shows only
# between whole runs, as above.

# %%
show_report(result)

# %% [markdown]
# ### Exercise: a predictor that is missing
#
# VarBC can only remove what its predictors can describe. Complete the list below with all the
# predictors but that of the emissivity. Then set `gap` to the mean corrected departure over land,
# less that over the sea, in kelvin. Would the mean of all departures have warned you?
#
# Hint: `departures(steps)` is an array of (cycles, places), and `land` picks its columns.

# %% tags=["starter"]
five = cycle("""
sounder.obs bias:
  variational bc:
    predictors:
    - ...
  covariance: {number of observations: 20}
""")
gap = ...

# %% [markdown] tags=["answer"]
# The constant keeps the overall mean near zero, so that gives no warning. Yet land and sea still
# differ. The gap is smaller than the true bias's, and that is bad news: the analysis has taken the
# rest for weather, and has put a false low over each continent. Always sort the corrected
# departures by quantities that are not among the predictors.

# %% tags=["answer"]
five = cycle("""
sounder.obs bias:
  variational bc:
    predictors:
    - {name: constant}
    - {name: sensorScanAngle, order: 4}
    - {name: sensorScanAngle, order: 3}
    - {name: sensorScanAngle, order: 2}
    - {name: sensorScanAngle}
  covariance: {number of observations: 20}
""")
left_over = departures(five)
gap = left_over[:, land].mean() - left_over[:, ~land].mean()
print(f"The mean is {left_over.mean():.3f} K, and the gap is {gap:.3f} K.")
print(f"The RMSE of the height is {height_error(five):.2f} m, against {with_varbc:.2f} m with six.")
assert abs(left_over.mean()) < 0.2 * abs(gap) and height_error(five) > 1.5 * with_varbc

# %% tags=["check"]
done(five, gap)
used = set(five[-1].bias.get("sounder", {}))
wanted = {name for name in corrected[-1].bias["sounder"] if "missivity" not in name}
assert used == wanted, f"The predictors must be {sorted(wanted)}, and are {sorted(used)}."
by_place = np.mean([step.observations[1].ombg for step in five], axis=0)
expect("The gap", gap, by_place[land].mean() - by_place[~land].mean(), tolerance=0.02)

# %% [markdown]
# ### Exercise: coefficients that are hard to tell apart
#
# In the picture of the coefficients, those of $\theta^4$ and $\theta^2$ are the slowest to settle,
# and they mirror each other. For a fixed state and no earlier estimate, the errors of $\beta$ have
# the covariance $A = \sigma_o^2 \, (P^T P)^{-1}$. Write `error_correlations(P)`, which returns the
# correlation matrix of those errors. Apply it to your $P$. Which pairs are hardest to tell apart,
# and why?
#
# Hint: A correlation is a covariance over two standard deviations. Where in $A$ are those? You will
# not need $\sigma_o$.


# %% tags=["starter"]
def error_correlations(P):
    return ...


# %% [markdown] tags=["answer"]
# The errors for $\theta^4$ and $\theta^2$ have a correlation below −0.9, and so have those for
# $\theta^3$ and $\theta$. The two curves of each pair look alike across the scan, so too much of
# one is made up by too little of the other. This does little harm, because the analysis sees only
# the sum $P\beta$. Judge a bias correction by that sum, and be slow to read a cause into one
# coefficient.


# %% tags=["answer"]
def error_correlations(P):
    A = np.linalg.inv(P.T @ P)
    stddev = np.sqrt(np.diag(A))
    return A / np.outer(stddev, stddev)


correlations = error_correlations(P)
print(correlations.round(2))
wrong_by = np.sqrt(np.mean((P @ (history[-1] - true_beta)) ** 2))
print(f"VarBC's whole correction is wrong by only {wrong_by:.3f} K.")
assert correlations[2, 4] < -0.9 and correlations[3, 5] < -0.9 and wrong_by < 0.02

# %% tags=["check"]
matrix = np.random.default_rng(5).uniform(size=(12, 6))
inverse = np.linalg.pinv(matrix)
unit = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)
columns = matrix / np.linalg.norm(matrix, axis=0)
mistakes = {
    "That is the covariance. Divide by the standard deviations.": inverse @ inverse.T,
    "Take the inverse of PᵀP first.": columns.T @ columns,
    "That is the correlation of the predictors, and not of the errors.": np.corrcoef(matrix.T),
}
expect("The matrix", error_correlations(matrix.copy()), unit @ unit.T, mistakes)

# %% [markdown]
# ## What you have learnt
#
# - A sounder's bias depends on how and where it looks. Monitored departures, sorted by the scan
#   angle and the surface, show which predictors it needs.
# - VarBC estimates the coefficients together with the state, and carries them from cycle to cycle.
#   With anchors and the right predictors, it recovers the true bias.
# - A bias that the predictors cannot describe goes into the analysis as false weather.
