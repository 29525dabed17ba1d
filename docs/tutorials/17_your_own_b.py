# %% [markdown]
# # 17. A B of your own
#
# **Aim:** turn an idea about the background's errors into a block that is trained on samples, and
# find out whether it beats toyvar's own.
#
# **Time:** about 90 minutes, after lessons 12, 13 and 16. You need to know how to write a Python
# class.
#
# The state of the QG channel has 1,600 values, so its $B$ has more than a million different
# entries. Suppose that we have only 20 samples of the error from which to estimate them. That is
# generous: a weather centre has a few hundred samples for a hundred million values. The samples
# alone can never be enough, and so every model of $B$ adds assumptions. Good ones remove the
# sampling noise, and bad ones remove the truth.
#
# This lesson follows the steps of a small piece of research. You will look at the errors, choose an
# assumption, write it as code, and test it on data that it has never seen.
#
# ## Samples
#
# In a twin experiment, the background less the truth is exactly the error that $B$ should describe.
# We cycle 3D-Var in the channel, and keep 20 of those errors, spread over 40 days. They are the
# **training samples**. A second run gives the **test samples**, which we keep for judging. It has
# other noise, and its truth has been running for a different time, so it has other weather too.

# %%
import matplotlib.pyplot as plt
import numpy as np
import yaml

import toyvar
from toyvar import block, extend
from toyvar.course import show_report, unfinished

plt.style.use("tableau-colorblind10")


def sample_run(name, seed, start):
    changes = {"seed": seed, "nature run.initial condition.date": f"{start}T00:00:00Z"}
    changes |= {"cycling.cycles": 100, "cycling.burn in": 20, "cycling.error samples": 20}
    changes |= {"background error.standard_deviation": 7e6}
    return toyvar.run("qg-3dvar", f"runs/{name}", changes, report=False, overwrite=True)


training, test = sample_run("training", 100, "2009-09-01"), sample_run("test", 200, "2009-10-25")
errors = training["error-samples"]["x"].values  # (samples, layers, y, x)
channel = toyvar.plane(40, 20, depths=[4000, 6000])
state = toyvar.fields(channel, x=np.zeros((2, 800)))
x, y = (channel.places[axis].reshape(20, 40) / 1e3 for axis in "xy")  # in km

figure, axes = plt.subplots(1, 2, figsize=(10, 3.2), sharey=True, layout="constrained")
for layer, name in enumerate(["lower layer", "upper layer"]):
    variance = errors[:, layer].var(axis=0, ddof=1) / 1e12
    axes[0].plot(y[:, 0], variance.mean(axis=1) ** 0.5, label=name)
    axes[1].plot(x[0], variance.mean(axis=0) ** 0.5)
axes[0].set(xlabel="y (km)", ylabel="standard deviation (10⁶ m²/s)", title="Across the channel")
axes[1].set(xlabel="x (km)", ylim=0, title="Along the channel")
axes[0].legend()
plt.show()

# %% [markdown]
# The errors are smallest beside the walls. Their size varies along the channel too. Some of that is
# real, because the observations are unevenly spread, and some is the chance of 20 samples.
#
# Now for the covariances. The sample covariance, which was $P$ in lesson 9, is here
# $S = X X^T / (N - 1)$, where the $N$ columns of $X$ are the samples less their mean. The picture
# shows one column of $S$, for a point in the middle of the upper layer. Below it is the same column
# for two of toyvar's own models, which are trained on the same samples.
#
# - The **NICAS** chain is that of lesson 13: a map of standard deviations round a bell-shaped
#   correlation. It assumes that the correlation is the same in every direction.
# - The **spectral** model takes the errors apart into waves, and measures the variance for each
#   wavelength. It need not be bell-shaped, but it assumes that the covariance is the same in every
#   direction, and at every place.


# %%
def show_columns(covariances):
    """Draw both layers of one column of each covariance."""
    impulse = np.eye(1, 1600, 800 + 10 * 40 + 20)[0]
    size, shared = (11, 0.7 + 1.6 * len(covariances)), {"sharex": True, "sharey": True}
    figure = plt.figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(covariances), 2, squeeze=False, **shared)
    for pair, (name, B) in zip(axes, covariances.items(), strict=True):
        column = B @ impulse
        lower, upper = column.reshape(2, 20, 40) / (column @ impulse)
        for ax, values, layer in zip(pair, [upper, lower], ["upper", "lower"], strict=True):
            shades = ax.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-1, vmax=1)
            ax.plot(x[10, 20], y[10, 20], "k+")
            ax.set(title=f"{name}, {layer} layer", aspect="equal")
    figure.supxlabel("x (km)")
    figure.supylabel("y (km)")
    figure.colorbar(shades, ax=axes, label="covariance / variance at +")
    plt.show()


S = np.cov(errors.reshape(20, 1600).T)
nicas = [block("BUMP_NICAS", calibration={}), block("BUMP_StdDev", calibration={})]
spectral = block("spectral covariance", calibration={})
rivals = {
    "NICAS": toyvar.chain(state, *nicas, ensemble=training),
    "spectral": toyvar.chain(state, spectral, ensemble=training),
}
show_columns({"samples": S} | rivals)

# %% [markdown]
# $S$ links the point to places on the far side of the world, which is only noise. toyvar's models
# are clean, but they are round by assumption. In a jet stream, east and north are not alike.
#
# ## An idea
#
# Apart from one source of heat, the model is the same all the way round the channel. So let us
# assume only that **the errors' statistics do not depend on $x$**. The first picture shows that
# this is not exactly true. We are betting that it removes more noise than truth. The covariance of
# two points may still depend on the row and the layer of each, and on how far east one is of the
# other. It may be stretched or tilted in any way.
#
# If that is so, then a sample that is shifted along the channel is as good as a new sample. We can
# average $S$ over all 40 shifts. With $r$ and $s$ for two rows, each in either layer, and $i$ and
# $j$ for two positions along $x$, which wrap round,
#
# $$\bar S_{(r, i), (s, j)} = \frac{1}{40} \sum_{m = 0}^{39} S_{(r, \, i + m), (s, \, j + m)}.$$

# %% [markdown]
# ### Exercise: an average along the channel
#
# Write `average_along_x(S, nx)`, which returns $\bar S$ in the shape of $S$. The state is stored
# row after row, with `nx` values in each. Look at the result with
# `show_columns({"averaged": average_along_x(S, 40)})`.
#
# Hint: Give `S` the shape (rows, nx, rows, nx). Then `np.roll` with `axis=(1, 3)` shifts both
# points at once.


# %% tags=["starter"]
def average_along_x(S, nx):
    return ...


# %% [markdown] tags=["answer"]
# Most of the distant noise is gone, and the covariance near the point has kept a shape of its own.
# In the lower layer its peak lies east of the point: growing storms lean westward with height, and
# so do their errors. Neither of toyvar's two models can describe that. Each shifted matrix is a
# covariance, so their mean is one too: it cannot give any pattern a negative variance. Check that
# for any $B$ that you invent, or the cost function may have no minimum.


# %% tags=["answer"]
def average_along_x(S, nx):
    rows = len(S) // nx
    pairs = S.reshape(rows, nx, rows, nx)
    return sum(np.roll(pairs, m, axis=(1, 3)) for m in range(nx)).reshape(S.shape) / nx


show_columns({"averaged": average_along_x(S, 40)})

# %% tags=["check"]
from toyvar.course.exercises import done, expect

trial = np.cov(np.random.default_rng(0).normal(size=(12, 7)))
index = np.arange(12)
shifts = [index // 4 * 4 + (index + m) % 4 for m in range(4)]
mistakes = {
    "Shift both points, and not only one.": np.mean([trial[new] for new in shifts], axis=0),
    "Shift both of the points.": np.mean([trial[:, new] for new in shifts], axis=0),
    "A shift must stay within its row.": sum(np.roll(trial, m, (0, 1)) for m in range(4)) / 4,
}
right = np.mean([trial[np.ix_(new, new)] for new in shifts], axis=0)
expect("The average", average_along_x(trial.copy(), 4), right, mistakes)

# %% [markdown]
# ## A block that is trained
#
# To use an idea in any of toyvar's methods, write it as a **central block**. That is a class with
# two methods.
#
# - `calibrate(self, samples)` is called once, if the block is given `calibration: {}`. The array
#   `samples.errors.data` has one sample in each column. Keep what you learn in attributes of
#   `self`.
# - `multiply(self, increment)` returns $B$ times the increment. The minimizer calls it in every
#   iteration. `increment.data` is the flat array, and `increment.with_data` makes fields of a new
#   one.
#
# The line above the class **registers** it, under the name by which a chain or a YAML asks for it.
# The fields of its `Options` become its keys. Here is about the simplest block that learns
# anything. It keeps the variances, and drops all the correlations.


# %%
@extend.central_blocks.register("Variances")
class Variances(extend.CentralBlock):
    class Options(extend.BlockOptions):
        factor: float = 1.0

    def calibrate(self, samples):
        self.variances = samples.errors.data.var(axis=1, ddof=1)

    def multiply(self, increment):
        # The transposes let it take several increments at once, as the columns of an array.
        return increment.with_data(self.options.factor * (self.variances * increment.data.T).T)


diagonal = toyvar.chain(state, block("Variances", factor=2, calibration={}), ensemble=training)
assert np.allclose(diagonal @ np.ones(1600), 2 * S.diagonal())


def taper(grid, length):
    """Return a Gaussian of the horizontal distance in metres, for each pair of the 1,600 values."""
    distance = grid.distance(grid.xyz[:, None], grid.xyz)
    return np.tile(np.exp(-0.5 * (distance / length) ** 2), (2, 2))


# %% [markdown]
# ### Exercise: the block Zonal
#
# Meteorologists call the direction along the channel **zonal**. Complete the block below. Its $B$
# is $\bar S$, multiplied entry by entry by the `taper` above, with the block's own `length`. Like a
# localization, the taper removes the noise that is left at long distances.
#
# Hint: `np.cov` takes one sample in each column. The grid is `self.space.geometry`, and the length
# is `self.options.length`. Do all the slow work in `calibrate`.


# %% tags=["starter"]
@extend.central_blocks.register("Zonal")
class Zonal(extend.CentralBlock):
    class Options(extend.BlockOptions):
        length: float = 3e6  # of the taper, in metres

    def calibrate(self, samples):
        self.matrix = ...

    def multiply(self, increment):
        return ...


# %% [markdown] tags=["answer"]
# An entry-by-entry product of two covariances is a covariance, so this $B$ is valid. We store it
# whole, which is fine for 1,600 values. A large model would store only one column for each row, and
# multiply by Fourier transforms along $x$.


# %% tags=["answer"]
@extend.central_blocks.register("Zonal")
class Zonal(extend.CentralBlock):
    class Options(extend.BlockOptions):
        length: float = 3e6  # of the taper, in metres

    def calibrate(self, samples):
        grid = self.space.geometry
        averaged = average_along_x(np.cov(samples.errors.data), grid.nx)
        self.matrix = averaged * taper(grid, self.options.length)

    def multiply(self, increment):
        return increment.with_data(self.matrix @ increment.data)


# %% tags=["check"]
noise = np.random.default_rng(1).normal(size=(1600, 5))
noise -= noise.mean(axis=1, keepdims=True)
try:
    options = block("Zonal", length=2e6, calibration={})
    found = toyvar.chain(state, options, ensemble=state.with_data(noise)) @ np.eye(1, 1600, 1220)[0]
except (toyvar.ToyvarError, ValueError) as error:
    constants = Zonal.calibrate.__code__.co_consts + Zonal.multiply.__code__.co_consts
    done(... if ... in constants else None)
    if not isinstance(error, toyvar.ToyvarError):
        raise
    raise AssertionError(f"toyvar cannot use the block: {error}") from None
rolled = [np.roll(noise.reshape(40, 40, 5), m, axis=1).reshape(1600, 5) for m in range(40)]
column = np.mean([X @ X[1220] / 4 for X in rolled], axis=0)
near, far = (taper(channel, length)[1220] for length in (2e6, 3e6))
mistakes = {
    "The taper is missing.": column,
    "Take the length from self.options.": column * far,
    "It is not averaged along the channel.": noise @ noise[1220] / 4 * near,
    "Use the samples that calibrate is given.": S[1220] * near,
}
expect("A column of B", found, column * near, mistakes)

# %% [markdown]
# ## A first test: the likelihood
#
# A $B$ is a claim that the errors are drawn from a Gaussian with that covariance. So we can ask how
# probable it makes errors that really occurred. That probability density is the **likelihood** of
# $B$, as that of a reading was the likelihood of $x$ in lesson 8. For an error $e$, its logarithm
# is, apart from a constant,
#
# $$-\tfrac12 \, e^T B^{-1} e - \tfrac12 \ln \det B.$$
#
# The first term punishes a $B$ that is surprised by the error. The second punishes a $B$ that
# avoids surprises by being large. On average, the true covariance scores highest.
#
# `toyvar.compare_covariances` computes this score. A very smooth $B$ allows almost no error at the
# scale of the grid, and would lose by that alone. So a `noise_floor` adds a little uncorrelated
# noise, here 1% of the variance, to every $B$ and to the errors. The comparison also gives
# $\chi^2$, the mean of $e^T B^{-1} e$ divided by the number of values. Like $2J/p$, it is near 1 if
# $B$ is right, and larger if $B$ is surprised.

# %% [markdown]
# ### Exercise: a ranking by likelihood
#
# Train your block on the training samples. Then compare it, under the name `"zonal"`, with the two
# `rivals` and with `S` under the name `"samples"`, at a `noise_floor` of 0.01. Decide which run's
# errors should be the judge. Print the comparison, and afterwards try the other run. What happens
# to the rank of `S`?
#
# Hint: The call is `toyvar.compare_covariances(dictionary, errors=run, noise_floor=0.01)`. The
# dictionary holds chains or matrices by name.

# %% tags=["starter"]
zonal = ...
ranked = ...

# %% [markdown] tags=["answer"]
# The test samples must be the judge. On them, your block is the likeliest, and $S$ is far behind.
# On the training samples, $S$ wins by a wide margin, because it has learnt those 20 errors by
# heart. That is called **overfitting**, and only fresh data can reveal it.

# %% tags=["answer"]
zonal = toyvar.chain(state, block("Zonal", calibration={}), ensemble=training)
candidates = {"zonal": zonal, "samples": S} | rivals
ranked = toyvar.compare_covariances(candidates, errors=test, noise_floor=0.01)
print(ranked)
assert ranked.ranking[0] == "zonal" and ranked.ranking[-1] == "samples"

# %% tags=["check"]
done(zonal, ranked)
assert hasattr(ranked, "ranking"), "ranked must be what toyvar.compare_covariances returns."
wanted = ["NICAS", "samples", "spectral", "zonal"]
assert sorted(ranked.ranking) == wanted, f"Compare these four, by these names: {wanted}."
assert ranked.ranking[0] != "samples", "S has seen these errors. Judge by errors that it has not."
variances = np.tile(S.diagonal().reshape(40, 40).mean(axis=1), (40, 1)).T.ravel()
found = (zonal @ np.eye(1, 1600, 1220)[0])[1220]
assert abs(found / variances[1220] - 1) < 0.01, "Train zonal on the training run."

# %% [markdown]
# ## The real test: cycling
#
# The likelihood is quick, but it is not what we care about. The likeliest $B$ need not give the
# best analyses, and a new $B$ changes the very errors that it should describe. So the last word
# belongs to a cycled experiment, with the rules of lesson 16.
#
# - All variants see the same truth and the same observations, and neither was used in training.
# - There are several seeds, so that each difference has an interval.
# - The rivals are tuned too, or a win would mean nothing. `scale` multiplies the samples, and so
#   the standard deviations. The values below were each the best of several, on other seeds.

# %% [markdown]
# ### Exercise: your B against toyvar's
#
# Complete the variant `zonal`, and run the comparison. Take a scale of 0.9, which was tuned in the
# same way. Read its report. Is your block better than each rival, by more than the interval of the
# difference?
#
# Hint: Your variant is like `spectral`, with your block's name. Do not forget its `calibration`.

# %% tags=["starter"]
changes = """
cycling.cycles: 60
cycling.burn in: 20
cycling.initial error.standard_deviation: 8.0e6
comparison:
  seeds: 3
  reference: zonal
  variants:
    Gaussian:  # the experiment's own B, which is not trained
      set: {background error.standard_deviation: 7.0e6}
    NICAS:
      set:
        cycling.training: {run: runs/training, scale: 1.0}
        background error:
          saber central block: {saber block name: BUMP_NICAS, calibration: {}}
          saber outer blocks: [{saber block name: BUMP_StdDev, calibration: {}}]
    spectral:
      set:
        cycling.training: {run: runs/training, scale: 1.3}
        background error:
          saber central block: {saber block name: spectral covariance, calibration: {}}
    zonal:
      set: ...
"""
contest = ...
if not unfinished(changes):
    contest = toyvar.run("qg-3dvar", "runs/own-b", yaml.safe_load(changes), overwrite=True)
    show_report(contest)

# %% [markdown] tags=["answer"]
# Your block has the lowest error, by about a fifth. With three short runs the intervals are wide.
# If one of them includes zero, then that win is not yet shown, and you need more seeds. Say no more
# than you have shown: it wins in this channel, with this network and 20 samples. The three seeds
# differ only in their noise, so the intervals do not cover other weather. Its assumption would fail
# on a globe with mountains and oceans, where NICAS's map of standard deviations would be of more
# use.

# %% tags=["answer"]
changes = """
cycling.cycles: 60
cycling.burn in: 20
cycling.initial error.standard_deviation: 8.0e6
comparison:
  seeds: 3
  reference: zonal
  variants:
    Gaussian:  # the experiment's own B, which is not trained
      set: {background error.standard_deviation: 7.0e6}
    NICAS:
      set:
        cycling.training: {run: runs/training, scale: 1.0}
        background error:
          saber central block: {saber block name: BUMP_NICAS, calibration: {}}
          saber outer blocks: [{saber block name: BUMP_StdDev, calibration: {}}]
    spectral:
      set:
        cycling.training: {run: runs/training, scale: 1.3}
        background error:
          saber central block: {saber block name: spectral covariance, calibration: {}}
    zonal:
      set:
        cycling.training: {run: runs/training, scale: 0.9}
        background error:
          saber central block: {saber block name: Zonal, calibration: {}}
"""
contest = toyvar.run("qg-3dvar", "runs/own-b", yaml.safe_load(changes), overwrite=True)
for name, variant in contest.summary["variants"].items():
    rmse = variant["rmse"]["analysis"]["x"] / 1e6
    low, high = np.divide(variant["difference"]["x"]["interval"], 1e6)
    print(f"{name:9} RMSE {rmse:.2f}, which is {low:.2f} to {high:.2f} above zonal's (10⁶ m²/s)")
assert contest.summary["ranking"][0] == "zonal"

# %% tags=["check"]
done(contest)
variants = contest.summary["variants"]
assert "zonal" in variants, 'Keep the name "zonal" for your variant.'
assert variants["zonal"]["status"] != "failed", "Your variant failed. The report gives the cause."
settings = yaml.safe_load((contest.out / "config.resolved.yaml").read_text(encoding="utf-8"))
own = str(settings["comparison"]["variants"]["zonal"])
assert "Zonal" in own, "Your variant must set the background error to the block Zonal."
assert "runs/training" in own, "Train it on runs/training, as its rivals are."
best = contest.summary["ranking"][0]
assert best == "zonal", f"{best} has won. Is your scale 0.9, and does your block pass its check?"

# %% [markdown]
# ## What you have learnt
#
# - A model of $B$ is a set of assumptions that make few samples go far. A symmetry of the problem
#   is a good source of them.
# - In toyvar, a trained $B$ is a registered class with `calibrate` and `multiply`.
# - Judge it on errors that it was not trained on: first by the likelihood, and then by cycling
#   against tuned rivals, with intervals.
