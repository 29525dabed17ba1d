# %% [markdown]
# # 7. Bias correction and anchors
#
# **Aim:** let the analysis learn an instrument's bias, and see when it learns the wrong thing.
#
# **Time:** about 80 minutes, after lesson 6.

# %% [markdown]
# So far, every observation's error had a mean of zero. A real instrument may read too high every
# time. That is a **bias**, and no number of observations averages it away. It matters most for
# satellites. They supply most of the observations in a weather forecast, one instrument covers the
# whole globe, and nobody can go up to calibrate it.
#
# ## What a bias does
#
# Our model is Lorenz-96 again, and it is perfect for now. We cycle 3D-Var every six hours, with two
# kinds of observation. Ten stations have no bias. A satellite sees all 40 points, in four sweeps of
# ten. Along each sweep it looks down at an `angle`, which we scale to run from −1 to 1. Its bias
# depends on that angle:
#
# $$\text{bias} = \beta_0 + \beta_1 \times \text{angle}.$$
#
# In general we write the biases of all the observations as $P \beta$. Each column of the matrix $P$
# is a **predictor**: something that is known of each observation, such as its angle, or just 1 for
# a constant bias. The **coefficients** $\beta$ are few, and unknown. Here the true ones are 1 and
# 0.5. Both instruments also have random errors of 1.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar

plt.style.use("tableau-colorblind10")
grid, B = toyvar.ring(40), 0.45**2 * np.eye(40)
nature = toyvar.model("L96", grid, f=8, tstep="PT6H")
start = toyvar.forecast(nature, toyvar.initial_state(nature, "perturbed rest"), "P60D")

everywhere, angle = np.arange(40) / 40, np.tile(np.linspace(-1, 1, 10), 4)
PREDICTORS = [{"name": "constant"}, {"name": "obsMetadataPredictor", "variable": "angle"}]
stations = toyvar.network("x", 1.0, every="PT6H", name="stations", location=everywhere[::4])


def satellite(true_beta, **more):
    bias = [{"predictor": p, "coefficient": c} for p, c in zip(PREDICTORS, true_beta, strict=True)]
    known = {"name": "satellite", "location": everywhere, "angle": angle}
    return toyvar.network("x", 1.0, every="PT6H", true_bias=bias, **known, **more)


def assimilate(*networks, F=8):
    model = toyvar.model("L96", grid, f=F, tstep="PT6H")
    twin = {"truth": start, "true_model": nature, "window": "PT6H", "cycles": 600, "seed": 7}
    return list(toyvar.cycle(start, B, networks, model=model, **twin))


def errors(steps):
    """Of the analyses in the second half of the run, as cycles by points."""
    return np.array([(step.analysis - step.truth).data for step in steps[300:]])


def rmse(steps):
    return np.sqrt(np.mean(errors(steps) ** 2, axis=1)).mean()


runs = {
    "no bias": assimilate(satellite([0, 0]), stations),
    "bias left in": assimilate(satellite([1, 0.5]), stations),
}
plt.plot(1 + 0.5 * angle, "k:", label="the satellite's bias")
for name, steps in runs.items():
    plt.plot(errors(steps).mean(axis=0), label=f"analysis, {name}: RMSE {rmse(steps):.2f}")
plt.gca().set(xlabel="grid point", ylabel="mean error", ylim=(-0.2, 2))
plt.legend()
plt.show()
assert rmse(runs["bias left in"]) > 1.8 * rmse(runs["no bias"])

# %% [markdown]
# The analysis takes all errors as random, so it copies a good part of the bias into the state, and
# its RMSE is at least doubled.
#
# ## Measuring a bias
#
# A bias can only be measured against something better. Suppose for a moment that we had a good
# analysis that does not use this satellite, from accurate stations at every point. We then only
# **monitor** the satellite: its departures O − B are computed, but it is not assimilated. Each
# departure is the bias, plus random errors of the observation and of the background.

# %%
dense = toyvar.network("x", 0.3, every="PT6H", name="dense", location=everywhere)
watched = assimilate(satellite([1, 0.5], monitoring_only=True), dense)[-50:]
departures = np.concatenate([step.observations[0].ombg for step in watched])
angles = np.concatenate([step.observations[0].metadata["angle"] for step in watched])

plt.plot(angles, departures, ".", alpha=0.2, label="2,000 departures")
plt.plot(
    angle[:10], [departures[angles == a].mean() for a in angle[:10]], "o-", label="their means"
)
plt.axhline(0, color="gray")
plt.gca().set(xlabel="angle", ylabel="O − B")
plt.legend()
plt.show()

# %% [markdown]
# A plot like this is how predictors are chosen: if the mean departure depends on some quantity,
# that quantity is a candidate.

# %% [markdown]
# ### Exercise: a bias by least squares
#
# Build $P$ for these 2,000 observations, from `angles`, with the constant as its first column. Then
# find the two coefficients for which $P \beta$ is nearest to `departures`.
#
# Hint: `np.column_stack` joins columns, which must be of equal length. Read what `np.linalg.lstsq`
# returns, with `help`.

# %% tags=["starter"]
fitted_beta = ...

# %% [markdown] tags=["answer"]
# The fit is close to the true 1 and 0.5, although each departure is mostly noise. Weather centres
# once corrected satellites in this way, and had to repeat the fit whenever an instrument or the
# model changed.

# %% tags=["answer"]
fitted_beta = np.linalg.lstsq(np.column_stack([np.ones(len(angles)), angles]), departures)[0]
print(fitted_beta.round(2))
assert np.allclose(fitted_beta, [1, 0.5], atol=0.15)

# %% tags=["check"]
from toyvar.course.exercises import done, expect

expect(
    "β",
    fitted_beta,
    np.polyfit(angles, departures, 1)[::-1],
    {"The constant's coefficient must come first.": np.polyfit(angles, departures, 1)},
    tolerance=1e-4,
)

# %% [markdown]
# ## Variational bias correction
#
# It is better to let the analysis do the fit, in every cycle, against all the other observations at
# once. **Variational bias correction** (VarBC) makes $\beta$ an unknown of $J$ beside the state,
# just as lesson 6 did with the forcing:
#
# $$J(x, \beta) = J_b(x) + \tfrac12 (\beta - \beta_b)^T B_\beta^{-1} (\beta - \beta_b)
#     + \tfrac12 (y - Hx - P\beta)^T R^{-1} (y - Hx - P\beta).$$
#
# $\beta_b$ is the last cycle's estimate, and the covariance $B_\beta$ says how far one cycle may
# move it. For observations that are not corrected, such as our stations, the rows of $P$ are zero.
#
# The augmented state is $z = (x, \beta)$. What the instruments would read is $Hx + P\beta$, so the
# observation operator of $z$ is $H$ and $P$ side by side:
#
# $$B_z = \begin{pmatrix} B & 0 \\ 0 & B_\beta \end{pmatrix}, \qquad
# G = \begin{pmatrix} H & P \end{pmatrix}, \qquad
# \delta z = B_z G^T (G B_z G^T + R)^{-1} (y - H x_b - P \beta_b).$$
#
# It is usual to set $B_\beta = (\sigma_o^2 / N) \, I$. The mean of $N$ observations has the
# variance $\sigma_o^2 / N$, so this says that the old estimate is worth as much as $N$ new
# observations. Here is one cycle's problem, with the satellite's 40 observations first, and then
# the stations' 10.

# %%
rng = np.random.default_rng(7)
H, R = np.vstack([np.eye(40), np.eye(40)[::4]]), np.eye(50)
P = np.vstack([np.column_stack([np.ones(40), angle]), np.zeros((10, 2))])
xb = start.data + 0.45 * rng.standard_normal(40)
y = H @ start.data + P @ [1, 0.5] + rng.standard_normal(50)


def varbc(N):
    """The options that ask toyvar for VarBC."""
    return {
        "variational bc": {"predictors": PREDICTORS},
        "covariance": {"number of observations": N},
    }


# %% [markdown]
# ### Exercise: one analysis with VarBC
#
# Return the analysis of the state and that of $\beta$, from the `xb`, `y`, `B`, `H`, `P` and `R`
# above. Take $\beta_b = 0$ and $\sigma_o = 1$. The check compares both with toyvar's.
#
# Hint: `np.hstack` builds $G$, and `scipy.linalg.block_diag` builds $B_z$. The first 40 entries of
# $\delta z$ belong to the state, and the last two to $\beta$.


# %% tags=["starter"]
def analyse_with_bias(N):
    xa, beta = ..., ...
    return xa, beta


# %% [markdown] tags=["answer"]
# The analysis shares each departure between the state and the bias. A departure that is common to
# the whole satellite adds little to $J$ if one coefficient explains it, and much if 40 separate
# errors of the background must. So $\beta$ takes most of it, unless a large $N$ holds it back.

# %% tags=["answer"]
from scipy.linalg import block_diag


def analyse_with_bias(N):
    G, Bz = np.hstack([H, P]), block_diag(B, np.eye(2) / N)
    increment = Bz @ G.T @ np.linalg.solve(G @ Bz @ G.T + R, y - H @ xb)
    return xb + increment[:40], increment[40:]


for N in (1, 40, 2000):
    print(f"N = {N}: β = {analyse_with_bias(N)[1].round(2)}")


# %% tags=["check"]
def check_varbc():
    def by_toyvar(N):
        known = {"name": "satellite", "location": everywhere, "angle": angle}
        biased = toyvar.observations({"x": y[:40]}, 1.0, obs_bias=varbc(N), **known)
        plain = toyvar.observations({"x": y[40:]}, 1.0, location=everywhere[::4])
        found = toyvar.analyse(toyvar.fields(grid, x=xb), B, [biased, plain])
        return found.state.data, np.ravel(list(found.bias["satellite"].values()))

    done(found := analyse_with_bias(20))
    assert isinstance(found, tuple | list) and len(found) == 2, "Return two things: xa and beta."
    state, beta = by_toyvar(20)
    mistakes = {"The variance of beta is 1 / N, and not its square.": by_toyvar(400)[1]}
    expect("β for N = 20", found[1], beta, mistakes, 1e-5)
    mistakes = {"That is the increment. Add it to the background.": state - xb}
    expect("The state for N = 20", found[0], state, mistakes, 1e-5)
    expect("β for N = 400", analyse_with_bias(400)[1], by_toyvar(400)[1], tolerance=1e-5)


check_varbc()

# %% [markdown]
# ## How fast it learns
#
# Now we cycle it, from $\beta = 0$, with three values of $N$. The dotted lines are the true
# coefficients.


# %%
def coefficients(steps):
    """β after each analysis, as cycles by predictors."""
    return np.array([np.ravel(list(step.bias["satellite"].values())) for step in steps])


learnt = {}
figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for N in (50, 500, 5000):
    runs[f"VarBC, N = {N}"] = assimilate(satellite([1, 0.5], obs_bias=varbc(N)), stations)
    learnt[N] = coefficients(runs[f"VarBC, N = {N}"])
    for panel, series in zip(panels, learnt[N].T, strict=True):
        panel.plot(series, linewidth=1, label=f"N = {N}")
for panel, name, true in zip(panels, ("constant", "angle"), (1, 0.5), strict=True):
    panel.axhline(true, color="k", linestyle=":")
    panel.set(xlabel="cycle", ylabel="β", title=f"The predictor {name}")
panels[1].legend()
plt.show()

for name, steps in runs.items():
    print(f"{name}: RMSE {rmse(steps):.2f}")
assert rmse(runs["VarBC, N = 500"]) < 1.1 * rmse(runs["no bias"])
assert np.allclose(learnt[500][300:].mean(axis=0), [1, 0.5], atol=0.1)

# %% [markdown]
# A small $N$ learns fast, and is noisy. A large one is steady, but slow to follow an instrument
# that changes. With a good choice, the analysis is about as accurate as if the satellite had no
# bias at all.

# %% [markdown]
# ### Exercise: the time that VarBC needs
#
# Suppose that the state were known exactly, and the bias were a constant. Each cycle then makes a
# weighted mean of the old $\beta$, which counts for $N$ observations, and of $n$ new ones. After
# how many cycles has the error of $\beta$ fallen to a half, on average? Return that number, without
# rounding it. Compare it with the left panel, where $n = 40$.
#
# Hint: The new observations are right on average, so each cycle multiplies the error by the old
# estimate's weight.


# %% tags=["starter"]
def half_life(N, n):
    return ...


# %% [markdown] tags=["answer"]
# Each cycle leaves $N / (N + n)$ of the error. The real cycle is slower, because the state is not
# known. It takes up a part of the bias first, and the next background then hides that part from the
# departures.


# %% tags=["answer"]
def half_life(N, n):
    return np.log(0.5) / np.log(N / (N + n))


for N in (500, 5000):
    halfway = 1 + np.argmax(learnt[N][:, 0] > 0.5)
    print(
        f"N = {N}: {half_life(N, 40):.0f} cycles if the state were known, and {halfway} in the run"
    )
    assert halfway > half_life(N, 40)

# %% tags=["check"]
expect(
    "The half-life for N = 100 and n = 40",
    half_life(100, 40),
    2.06004,
    {
        "The old estimate keeps the weight N / (N + n), and not n / (N + n).": 0.55329,
        "The weights must add up to 1, so divide by N + n.": 1.35692,
        "That is the time to fall to 1/e, and not to a half.": 2.97201,
    },
    tolerance=0.005,
)
expect("The half-life for N = 900 and n = 10", half_life(900, 10), 62.729, tolerance=0.005)

# %% [markdown]
# ## Are the predictors enough?
#
# VarBC can only remove a bias that its predictors can describe. To check a choice of predictors, we
# plot the mean of the *corrected* departures against anything that might matter. If the choice is
# good, that mean is zero everywhere. Here we leave the angle out on purpose, and compare the result
# with the full correction.

# %%
constant_only = varbc(500) | {"variational bc": {"predictors": PREDICTORS[:1]}}
choices = {
    "constant only": assimilate(satellite([1, 0.5], obs_bias=constant_only), stations),
    "constant and angle": runs["VarBC, N = 500"],
}
slopes = {}
for name, steps in choices.items():
    corrected = np.array([step.observations[0].ombg for step in steps[300:]])
    by_angle = corrected.reshape(-1, 10).mean(axis=0)
    slopes[name] = np.polyfit(angle[:10], by_angle, 1)[0]
    plt.plot(angle[:10], by_angle, "o-", label=f"{name}: RMSE {rmse(steps):.2f}")
plt.axhline(0, color="gray")
plt.gca().set(xlabel="angle", ylabel="mean O − B, after the correction")
plt.legend()
plt.show()
assert slopes["constant only"] > 0.15 and abs(slopes["constant and angle"]) < 0.05

# %% [markdown]
# With the constant alone, the departures average to zero over all the angles, so a single mean
# would look fine. The slope gives the missing predictor away. It does not follow that more
# predictors are always better. With one for every grid point, the correction could explain any
# lasting departure, even one that comes from a real error of the background.
#
# ## Why anchors matter
#
# VarBC sees only departures. A mean departure may come from a satellite that reads too high, or
# from a model that runs too low, as in lesson 6, and $J$ cannot tell which. If the model is at
# fault, VarBC still changes $\beta$. The corrected observations then agree with the model's error,
# and no longer pull the analysis back to the truth.
#
# What holds it back are observations that are trusted and not corrected, which are called
# **anchors**. In real systems they are chiefly weather balloons, and measurements of how the
# atmosphere bends the signals of navigation satellites.
#
# To see this, we make the satellite perfect, so that the right $\beta$ is zero, and give the model
# too strong a forcing, $F = 9$. We run with no anchors, with our ten stations, and with the 40
# accurate ones.

# %%
perfect = satellite([0, 0], obs_bias=varbc(500))
anchors = {"no anchors": [], "10 stations": [stations], "40 accurate stations": [dense]}
settled = {}
for name, networks in anchors.items():
    steps = assimilate(perfect, *networks, F=9)
    constant = coefficients(steps)[:, 0]
    settled[name] = constant[300:].mean()
    plt.plot(constant, label=f"{name}: mean error of the analysis {errors(steps).mean():.2f}")
plt.axhline(0, color="gray")
plt.gca().set(xlabel="cycle", ylabel="β of the constant")
plt.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
plt.show()
assert settled["no anchors"] < -0.15 and abs(settled["40 accurate stations"]) < 0.1

# %% [markdown]
# Without anchors, VarBC finds a bias in an instrument that has none. The model runs too high, so
# the satellite seems to read too low. Ten rough stations hardly help, and it takes many good ones
# to keep $\beta$ near zero.

# %% [markdown]
# ### Exercise: a correction that does harm
#
# Give the model too *weak* a forcing, $F = 7$, and use no anchors. Predict the sign that $\beta$
# takes. Then make two runs with `assimilate`: one with the satellite `perfect`, which has VarBC,
# and one with `satellite([0, 0])`, which has none. Compare their mean errors,
# `errors(steps).mean()`, and their mean O − B. Which run would look better to somebody who does not
# know the truth?
#
# Hint: `assimilate(perfect, F=7)` is the first. A cycle's departures are
# `step.observations[0].ombg`, and they have the correction in them.

# %% tags=["starter"]
with_varbc = ...  # the steps of each run
without_varbc = ...

# %% [markdown] tags=["answer"]
# $\beta$ becomes positive. With VarBC the mean departure vanishes, so that run looks better, but
# its analysis is further from the truth. Small departures show that the observations and the model
# agree, and not that either is right.

# %% tags=["answer"]
with_varbc = assimilate(perfect, F=7)
without_varbc = assimilate(satellite([0, 0]), F=7)
print(f"β: {coefficients(with_varbc)[300:, 0].mean():.2f}")
for name, steps in (("with VarBC", with_varbc), ("without", without_varbc)):
    departure = np.mean([step.observations[0].ombg for step in steps[300:]])
    print(f"{name}: mean O − B {departure:.2f}, mean error {errors(steps).mean():.2f}")
assert errors(with_varbc).mean() < 1.5 * errors(without_varbc).mean() < 0


# %% tags=["check"]
def check_harm():
    done(with_varbc, without_varbc)
    for steps in (with_varbc, without_varbc):
        is_a_run = isinstance(steps, list) and steps and isinstance(steps[0], toyvar.Step)
        assert is_a_run, "Keep all that `assimilate` returns, which is a list of steps."
        assert len(steps[0].observations) == 1, "Use no anchors: give only the satellite."
    assert with_varbc[0].bias.get("satellite"), "The first run needs the satellite `perfect`."
    assert not without_varbc[0].bias.get("satellite"), "The second run must have no VarBC."
    for name, steps in (("with_varbc", with_varbc), ("without_varbc", without_varbc)):
        first = toyvar.forecast(toyvar.model("L96", grid, f=7, tstep="PT6H"), start, "PT6H")
        assert np.allclose(steps[0].background.data, first.data), f"{name} needs F=7."
        noise = np.mean([step.observations[0].values - step.truth.data for step in steps])
        assert abs(noise) < 0.1, f"In {name}, the satellite must have no true bias."


check_harm()

# %% [markdown]
# ## What you have learnt
#
# - A bias does not average away, and an analysis that ignores it copies it into the state.
# - VarBC writes the bias as predictors times coefficients, and estimates those with the state.
# - $B_\beta$ sets how fast the coefficients learn, and how noisy they are.
# - Departures cannot tell an instrument's bias from the model's, so VarBC needs anchors.
#
# Lesson 14 corrects a more realistic satellite, with the predictors that weather centres use.
