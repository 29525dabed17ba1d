# %% [markdown]
# # 3. Running an experiment
#
# **Aim:** edit an experiment's YAML file, run it, read its report, and tell a healthy run from a
# sick one.
#
# **Time:** about 90 minutes, after lesson 2.

# %% [markdown]
# So far we built each analysis from Python objects. For longer work it is better to describe the
# whole experiment in one file, which you can keep, change, and send to somebody who wants to repeat
# it. toyvar's files have the same form as those of JEDI, the software that several weather centres
# share, so what you learn here carries over.
#
# The model is now **Lorenz-96**, the usual first test of any method. It is like lesson 0's model,
# but has shorter waves, on a ring of 40 points:
#
# $$\frac{dx_i}{dt} = (x_{i+1} - x_{i-2}) \, x_{i-1} - x_i + F.$$
#
# With the forcing $F = 8$ it is chaotic. One unit of its time stands for five days, and a small
# error doubles in about two days. Its values vary by about 3.6, so an RMSE of that size means that
# we know nothing of the day's weather.
#
# ## The file
#
# The format is **YAML**. Each line is `key: value`. Indenting by spaces puts keys inside another
# key, a dash starts an item of a list, and `#` starts a comment. In a period of time, `PT6H` is six
# hours and `P1D` is a day.
#
# The next cell holds a whole twin experiment, and writes it to the file `first.yaml`. Read it
# through, and find $B$, $R$, $H$ and the minimizer of lesson 2.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import yaml

import toyvar
from toyvar.course import show_report

plt.style.use("tableau-colorblind10")
TEXT = """\
seed: 1                            # decides all the random numbers

nature run:                        # the truth
  initial condition:
    date: 1999-09-23T00:00:00Z     # 100 days early, for the model to settle
    analytic init: {method: perturbed rest}

cycling:
  cycles: 600
  burn in: 100                     # cycles that are left out of the scores
  initial error:                   # the first background is the truth plus such an error
    saber central block: {saber block name: ID}

cost function:
  cost type: 3D-Var
  time window: {begin: 2000-01-01T00:00:00Z, length: PT6H}    # the first cycle
  geometry: {resol: 40}            # a ring of 40 points
  model: {name: L96, f: 8.0, tstep: PT6H}
  background error:                # B, as a chain of blocks
    saber central block:
      saber block name: ID         # the identity: no correlations
    saber outer blocks:
    - saber block name: StdDev
      stddev scale factor: 0.5     # sigma_b
  observations:
    observers:
    - obs space:
        name: stations
        generate:                  # observe the truth, with noise
          obs_density: 40          # the number of stations
          obs_error: 1.0           # sigma_o
          obs_frequency: PT6H

variational:
  minimizer: {algorithm: DRPCG}
  iterations:
  - ninner: 30                     # the most iterations of CG
    gradient norm reduction: 1e-3  # it stops when the gradient has fallen so far
"""
Path("first.yaml").write_text(TEXT)


def run(file, out, **more):
    """Run an experiment into the folder lesson-3/OUT, in place of any earlier run there."""
    return toyvar.run(file, out=f"lesson-3/{out}", overwrite=True, **more)


result = run("first.yaml", "first")
result

# %% [markdown]
# In a terminal, `toyvar run first.yaml` does the same. The word `saber` in the keys is the name of
# JEDI's library for $B$, and an *obs space* is a set of observations of one kind.
#
# The analysis is more than twice as accurate as the observations. It is only a little better than
# the background, because that already holds all the earlier observations.
#
# ## The report
#
# Each run writes a folder, with its numbers and a report, `report.html`. On your own computer, open
# that file in a browser. On a hosted notebook you can download it, or read it right here, in the
# frame below.

# %%
show_report(result)

# %% [markdown]
# Scroll through it, and ask three things of this and of every report. Does the error settle, or
# does it grow? Is the analysis better than the background? Does the report warn of anything? Its
# tables write **O − B** for the departures, observation minus background. Their estimates of $R$
# and $H B H^T$ can wait for lesson 15.
#
# Each of its figures has a name, which is that of its PNG file in the folder. `figure` gives it to
# you as a matplotlib figure. This one has the errors in time.

# %%
result.figure("scores")

# %% [markdown]
# The first background is poor, and the cycle needs some days to forget it. That time is the
# **burn-in**, and the scores leave it out. Afterwards the error goes up and down with the weather,
# so a fair score needs many cycles.
#
# The numbers behind the report are yours too. `result.summary` is a dict of the main ones.
# `result["scores"]` is an xarray dataset, which is a set of named arrays. It has a value for each
# cycle, and `.values` gives any of its arrays to NumPy.

# %%
print(result.summary["rmse"])
print(list(result["scores"]))
assert result.summary["rmse"]["analysis"]["x"] < 0.5 and not result.summary["health"]

# %% [markdown]
# ### Exercise: numbers from a run
#
# The analysis is better than the background on average. Is it better every time? Find the fraction
# of the cycles after the burn-in in which the analysis has the lower RMSE.
#
# Hint: Compare `result["scores"]["rmse_analysis_x"].values` with the background's array. The mean
# of an array of `True` and `False` is the fraction that is true.

# %% tags=["starter"]
fraction_improved = ...

# %% [markdown] tags=["answer"]
# It is better in most cycles, but not in all. Now and then the observations' noise happens to pull
# the wrong way. The analysis is the best estimate on average, so never judge a method by one case.

# %% tags=["answer"]
scored = result["scores"].isel(time=slice(100, None))
fraction_improved = float((scored["rmse_analysis_x"] < scored["rmse_background_x"]).mean())
print(f"{fraction_improved:.0%} of the cycles")
assert 0.6 < fraction_improved < 0.99

# %% tags=["check"]
from toyvar.course.exercises import done, expect


def check_fraction():
    better = (
        result["scores"]["rmse_background_x"] - result["scores"]["rmse_analysis_x"]
    ).values > 0
    mistakes = {
        "Leave out the first 100 cycles, which are the burn-in.": better.mean(),
        "That is the fraction in which the analysis is worse.": 1 - better[100:].mean(),
        "Give a fraction between 0 and 1, and not a percentage.": 100 * better[100:].mean(),
        "That is their number. Divide it by the number of scored cycles.": better[100:].sum(),
    }
    expect("The fraction", fraction_improved, better[100:].mean(), mistakes, 1e-4)


check_fraction()

# %% [markdown]
# ## Changing the experiment
#
# A new experiment usually starts as a copy of an old one. The next cell makes two copies for you to
# edit, unless they are there already. To edit one, open the notebook's list of files, which is
# behind the folder icon on the left in JupyterLab and in Colab. Double-click the file, change it,
# and save it. If you have no editor, `TEXT.replace(old, new)` and `write_text` do the same from
# Python.

# %%
BROKEN = (
    TEXT.replace("obs_density", "obs_densty")
    .replace("tstep: PT6H", "tstep: 6 hours")
    .replace("cycles: 600", "cycles: 60")
)
for name, text in (("mine.yaml", TEXT), ("broken.yaml", BROKEN)):
    if not Path(name).exists():
        Path(name).write_text(text)

# %% [markdown]
# ### Exercise: better instruments, used less often
#
# You are offered instruments with an error of 0.5 in place of 1, but they report only every 12
# hours. Is that a good bargain? Guess first. Then make those two changes in `mine.yaml`, save it,
# and run it. Look at its report with `show_report(mine)`.
#
# Hint: Both keys are under `generate`. The code is `mine = run("mine.yaml", "mine")`.

# %% tags=["starter"]
mine = ...  # the result of your run

# %% [markdown] tags=["answer"]
# It is a good bargain. An observation's weight in $J$ is $1 / \sigma_o^2$, so each new one counts
# four times as much, and there are half as many. This answer makes the changes from Python, in a
# file of its own.

# %% tags=["answer"]
edited = TEXT.replace("obs_error: 1.0", "obs_error: 0.5")
Path("bargain.yaml").write_text(edited.replace("obs_frequency: PT6H", "obs_frequency: PT12H"))
mine = run("bargain.yaml", "bargain", report=False)
old, new = (one.summary["rmse"]["analysis"]["x"] for one in (result, mine))
print(f"RMSE {old:.2f} before, and {new:.2f} now")
assert new < 0.9 * old


# %% tags=["check"]
def check_mine():
    done(mine)
    assert isinstance(mine, toyvar.Result), "`mine` must be what `run` returns."
    cost = yaml.safe_load((mine.out / "config.resolved.yaml").read_text())["cost function"]
    network = cost["observations"]["observers"][0]["obs space"]["generate"]
    for key, wanted in (("obs_error", 0.5), ("obs_frequency", "PT12H"), ("obs_density", 40)):
        advice = f"The run had {key}: {network[key]}, and not {wanted}. Did you save the file?"
        assert network[key] == wanted, advice


check_mine()

# %% [markdown]
# ## When the file is wrong
#
# toyvar reads and checks the whole file before it computes anything. It refuses a key that it does
# not know, so a slip of the pen cannot silently leave a setting at its default. In Python it raises
# an `InputError`, whose message says where the fault is, and what it is. In a terminal,
# `toyvar check FILE` makes the same checks, and runs nothing.

# %%
Path("slip.yaml").write_text(TEXT.replace("stddev scale factor", "stdev scale factor"))
try:
    run("slip.yaml", "slip")
except toyvar.InputError as error:
    print(error)

# %% [markdown]
# ### Exercise: mending a file
#
# `broken.yaml` has three mistakes. Run it, read the last lines of the error, and mend what they
# name. Repeat that until it runs. Try to work from the messages, and not by comparing the files.
#
# Hint: Run it as you ran `mine.yaml`. toyvar names the key and the cause of a mistake, and may find
# the next one only when that is mended.

# %% tags=["starter"]
mended = ...  # the result of your run

# %% [markdown] tags=["answer"]
# `obs_densty` lacks a letter, six hours is written `PT6H`, and a burn-in of 100 leaves nothing of
# 60 cycles to score. No check can find a value that is allowed but unwise. That is the subject of
# the next section.

# %% tags=["answer"]
repaired = BROKEN.replace("densty", "density").replace("6 hours", "PT6H")
Path("repaired.yaml").write_text(repaired.replace("cycles: 60", "cycles: 200"))
mended = run("repaired.yaml", "repaired", report=False)

# %% tags=["check"]
done(mended)
assert isinstance(mended, toyvar.Result), "`mended` must be what `run` returns."
assert mended.summary["experiment"] != "first", "That is a run of first.yaml. Mend broken.yaml."
assert mended.summary["nobs"] == 40 * mended.summary["cycles"], (
    "It runs, but it should still have 40 stations that report every six hours."
)

# %% [markdown]
# ## When the run is wrong
#
# To try one value, you need not edit the file. `overrides` changes keys for a single run, as
# `--set` does in a terminal. A key is named by its path, with dots between the levels, and the path
# may be as short as leaves no doubt. Here we claim that the background is far more accurate than it
# is.

# %%
SIGMA_B = "StdDev.stddev scale factor"
sick = run("first.yaml", "sick", overrides={SIGMA_B: 0.1}, report=False)
assert sick.summary["diverged"]
sick.figure("scores")

# %% [markdown]
# The analysis trusts the background so much that it all but ignores the observations. Errors then
# grow faster than they are corrected, and the cycle loses the truth. This is called **divergence**.
# toyvar warns of it above the picture, and in the report.
#
# A weather centre has no truth to tell it so, but it has the cost. If $B$ and $R$ are right, then
# at the minimum $2J$ is on average equal to $p$, the number of observations. You can see why for
# one number. There the least cost is $\tfrac12 d^2 / (\sigma_b^2 + \sigma_o^2)$, and the departure
# $d$ has the variance $\sigma_b^2 + \sigma_o^2$.
#
# So **$2J/p$ should be near 1**. A larger value means that the departures are larger than $B$ and
# $R$ allow, and a smaller one that we have overstated the errors. We try several values of
# $\sigma_b$, and compare this measure with the RMSE. Expect warnings from the smallest and the
# largest.

# %%
sizes, rmses, ratios = [0.3, 0.4, 0.5, 0.7, 1.0, 1.5], [], []
for size in sizes:
    summary = run("first.yaml", "sweep", overrides={SIGMA_B: size}, report=False).summary
    rmses.append(summary["rmse"]["analysis"]["x"])
    ratios.append(summary["2J/p"])

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(sizes, rmses, "o-")
top.set(ylabel="analysis RMSE", ylim=0)
bottom.plot(sizes, ratios, "o-")
bottom.axhline(1, color="gray")
bottom.set(xlabel="$\\sigma_b$", ylabel="2J/p", ylim=0)
plt.show()
assert rmses[np.argmin(np.abs(np.array(ratios) - 1))] < 1.1 * min(rmses)

# %% [markdown]
# The RMSE is at or near its least where $2J/p$ passes 1. Notice too that the two sides differ. Too
# large a $\sigma_b$ costs a little accuracy, while too small a one soon loses everything.

# %% [markdown]
# ### Exercise: tuning without the truth
#
# New stations have an error of only 0.2, which you can set with the override
# `"generate.obs_error": 0.2`. The backgrounds will be better too, so $\sigma_b = 0.5$ no longer
# fits. Look only at `summary["2J/p"]`, and find a $\sigma_b$ that brings it between 0.9 and 1.1.
# Afterwards, see what that did to the RMSE.
#
# Hint: Put both keys in one dict of `overrides`, and give `report=False` to save time. If $2J/p$ is
# below 1, make $\sigma_b$ smaller.

# %% tags=["starter"]
tuned_sigma_b = ...

# %% [markdown] tags=["answer"]
# About 0.1 does it, and the RMSE is then much lower. $B$ describes the errors of the whole system,
# and not of the model alone, so it must be tuned again whenever the observations change.

# %% tags=["answer"]
tuned_sigma_b = 0.1
for size in (0.5, tuned_sigma_b):
    changes = {"generate.obs_error": 0.2, SIGMA_B: size}
    summary = run("first.yaml", "tuning", overrides=changes, report=False).summary
    print(f"σb = {size}: 2J/p {summary['2J/p']:.2f}, RMSE {summary['rmse']['analysis']['x']:.3f}")


# %% tags=["check"]
def check_tuning():
    done(tuned_sigma_b)
    assert np.isscalar(tuned_sigma_b) and np.isreal(tuned_sigma_b), "Give one number."
    assert tuned_sigma_b > 0, "A standard deviation must be above zero."
    changes = {"generate.obs_error": 0.2, SIGMA_B: float(tuned_sigma_b)}
    ratio = run("first.yaml", "check", overrides=changes, report=False).summary["2J/p"]
    assert ratio >= 0.9, f"2J/p is {ratio:.2f}, so the errors are overstated. Lower σb."
    assert ratio <= 1.1, f"2J/p is {ratio:.2f}, so the errors are understated. Raise σb."


check_tuning()

# %% [markdown]
# ## Is the difference real?
#
# Another seed gives other weather and other noise, and so another RMSE. A small difference between
# two runs may therefore be luck. A `comparison` section runs each of several **variants** on the
# same few seeds, and says which differences are more than noise.
#
# We use it to ask whether correlations in $B$ help this model as they helped in lesson 0. `set`
# takes the same paths as `overrides`.

# %%
COMPARISON = """
comparison:
  seeds: 3
  reference: diagonal
  variants:
    diagonal: {}
    short:
      set:
        background error.saber central block:
          {saber block name: spectral correlation, length scale: 0.4}
    long:
      set:
        background error.saber central block:
          {saber block name: spectral correlation, length scale: 1}
"""
Path("compare.yaml").write_text(TEXT + COMPARISON)
compared = run("compare.yaml", "compare", report=False)
assert compared.summary["ranking"][-1] == "long"
compared

# %% [markdown]
# The number after each ± is the half-width of a 95% interval: roughly, how far the result might
# move with other seeds. Lesson 16 says more of these. The differences are known more exactly than
# the scores, because all the variants meet the same weather. Here the longer correlation clearly
# does harm. The short one changes the RMSE by about 1% or less, which may be real, but is too
# little to matter. The background's true errors show why. `toyvar.cycle` runs the same file, and
# hands us each cycle.

# %%
errors = np.array([(s.background - s.truth).data for s in toyvar.cycle("first.yaml")])[100:]
correlations = [np.mean(errors * np.roll(errors, k, axis=1)) / np.mean(errors**2) for k in range(7)]
plt.plot(correlations, "ko-", label="the background's true errors")
plt.plot(np.exp(-0.5 * np.arange(7) ** 2), ".--", label="B with the length scale 1")
plt.axhline(0, color="gray")
plt.gca().set(xlabel="distance in grid points", ylabel="correlation")
plt.legend()
plt.show()
assert abs(correlations[1]) < 0.2

# %% [markdown]
# In Lorenz-96, neighbours' errors are on average hardly correlated, and two points apart the
# correlation is even a little negative. A correlation in $B$ helps only if the errors really have
# it. That is why a diagonal $B$ will serve for this model in the next lessons.
#
# ## What you have learnt
#
# - One YAML file describes an experiment, and its run leaves a report and all its numbers in a
#   folder.
# - Scores leave out the burn-in, and a difference counts only if it is more than the noise between
#   seeds.
# - Too small a $B$ makes the cycle diverge. $2J/p$ shows that without any truth.
#
# toyvar comes with many more experiments. In a terminal, `toyvar list` names them, and
# `toyvar copy NAME` gives you one to edit. `toyvar.run` takes their names too.
