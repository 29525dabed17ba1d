# %% [markdown]
# # 18. Capstone: rescue a forecasting centre
#
# **Aim:** find what is wrong with an assimilation system, design a better one within a budget, and
# have it marked on weather that you have never seen.
#
# **Time:** about 150 minutes, after all the earlier lessons.
#
# You have been put in charge of the analyses of a small forecasting centre. Its world is the QG
# channel of lesson 12, and its model is perfect. Yet its analyses are useless. Your predecessor
# left a 3D-Var with a $B$ that was guessed, and a list of four instruments, each of which reports
# every 12 hours.
#
# | instrument | measures | places | stated error |
# |---|---|---|---|
# | `sondes` | $\psi$ in both layers | 30 | 4 × 10⁶ m²/s |
# | `satellite` | $\psi$ in the upper layer | 100 | 3 × 10⁶ m²/s |
# | `buoys` | $\psi$ in the lower layer | 80 | 3 × 10⁶ m²/s |
# | `aircraft` | $u$ and $v$ in the upper layer | 100 | 2.5 m/s |
#
# The sondes have been checked, and you can trust them. Each of the other three has one trouble, and
# no two have the same.
#
# - **A bias:** one instrument is always off by the same amount.
# - **Noise:** one has random errors that are much larger than it states.
# - **Gross errors:** one is usually as good as it states, but some of its reports are wildly wrong.
#
# ## The rules
#
# Your **design** is a YAML text. It may have the keys `cost type`, `background error`, `ensemble`,
# `variational` and `training`, the last of which goes under `cycling`. Under an instrument's name,
# it may have `obs error`, `obs filters`, `obs bias` and `monitoring only`. The model, the window
# and the observations themselves are not yours to change.
#
# Your **budget** is 100 model steps for each cycle, on average. A forecast through the window takes
# 6 steps. Each member costs one such forecast, and so does each run of the tangent-linear model or
# the adjoint.
#
# Your **score** is the RMSE of the analyses of $\psi$, over the last 20 days of a run of 30,
# averaged over the seeds. Each seed has other weather and other noise, but the same instruments
# with the same troubles. You practise on seeds 1 to 5. The examination uses three others.
#
# | mark | score, in 10⁶ m²/s | what it takes |
# |---|---|---|
# | 1 | 10 or more, or over the budget | nothing: this is the system that you inherit |
# | 2 | under 10 | an analysis that follows the weather |
# | 3 | under 3.0 | good use of every instrument |
# | 4 | under 1.8 | a covariance that knows the flow |
# | 5 | under 1.25 | the budget well spent |
#
# The next cell builds the world. Reading it will not tell you which instrument has which trouble,
# as they are dealt out by lot. Do not print the experiment, or read its YAML at the foot of a
# report or in `config.resolved.yaml`: a real centre has no such file to look in.

# %%
from datetime import datetime, timedelta

import matplotlib.pyplot as plt
import numpy as np
import yaml

import toyvar
from toyvar.course import show_report, unfinished

plt.style.use("tableau-colorblind10")
WORLD = """
cycling:
  cycles: 60
  burn in: 20
  initial error:
    covariance model: QgError
    horizontal_length_scale: 2.2e6
    vertical_length_scale: 15000
    standard_deviation: 8.0e6
cost function:
  time window: {begin: 2010-01-01T00:00:00Z, length: PT12H}
  geometry: {nx: 40, ny: 20, depths: [4000, 6000]}
  model: {name: QG, tstep: PT2H}
"""
INSTRUMENTS = {  # variables, levels, places and stated error
    "sondes": (["x"], [1, 2], 30, 4e6),
    "satellite": (["x"], [2], 100, 3e6),
    "buoys": (["x"], [1], 80, 3e6),
    "aircraft": (["u", "v"], [2], 100, 2.5),
}
lots = np.random.RandomState(14)
_biased, _noisy, _gross = lots.permutation(["satellite", "buoys", "aircraft"])
_bias, _noise, _size = lots.uniform([1.8, 3.5, 12], [2.4, 4.5, 18])  # in stated errors


def allow(keys, *allowed):
    for key in set(keys) - set(allowed):
        raise toyvar.InputError(f'The rules do not allow "{key}" here, but only {allowed}.')


def observer(name, choices):
    allow(choices, "obs error", "obs filters", "obs bias", "monitoring only")
    variables, levels, count, stated = INSTRUMENTS[name]
    network = {"network": "random", "count": count, "layout seed": count + len(name)}
    network |= {"levels": levels, "frequency": "PT12H"}
    network["error"] = stated
    keys = {"obs space": {"name": name, "simulated variables": variables, "generate": network}}
    keys["true error"] = {"standard deviation": float(stated * (_noise if name == _noisy else 1))}
    if name == _biased:
        keys["true bias"] = [{"predictor": {"name": "constant"}, "coefficient": _bias * stated}]
    if name == _gross:
        keys["gross errors"] = {"probability": 0.1, "size": _size}
    assumed = {"standard deviation": stated} | choices.get("obs error", {})
    return keys | choices | {"obs error": assumed}


def experiment(design, seed):
    """Return the whole experiment for a design, as toyvar.run and toyvar.cycle take it."""
    design, whole = yaml.safe_load(design), yaml.safe_load(WORLD) | {"seed": seed}
    allow(
        design, "cost type", "background error", "ensemble", "variational", "training", *INSTRUMENTS
    )
    start = {"date": datetime(2010, 1, 1) - timedelta(days=200 + 20 * seed)}
    start["analytic init"] = {"method": "baroclinic-instability"}
    whole["nature run"] = {"initial condition": start}
    observers = [observer(name, design.pop(name, None) or {}) for name in INSTRUMENTS]
    whole["cost function"]["observations"] = {"observers": observers}
    for key, value in design.items():
        section = {"ensemble": whole, "variational": whole, "training": whole["cycling"]}
        section.get(key, whole["cost function"])[key] = value
    return whole


def assess(design, seeds=(1,), report=False):
    """Run a design on these seeds, print how it did, and return its mark."""
    if unfinished(design):
        return ...
    rows = []
    for seed in seeds:
        folder = f"runs/capstone-{seed}"
        result = toyvar.run(experiment(design, seed), folder, report=report, overwrite=True)
        summary = result.summary
        if report:
            show_report(result)
        rows.append(
            [summary["rmse"]["analysis"]["x"] / 1e6, summary["model steps"], summary["2J/p"]]
        )
        print("Seed {}: RMSE {:.2f}, {:.0f} steps a cycle, 2J/p = {:.2f}".format(seed, *rows[-1]))
    score, steps, _ = np.mean(rows, axis=0)
    mark = 1 + sum(bool(score < limit) for limit in (10, 3.0, 1.8, 1.25)) if steps <= 100 else 1
    print(
        f"Score {score:.2f}, {'within' if steps <= 100 else 'over'} the budget: mark {mark} of 5."
    )
    return mark


# %% [markdown]
# ## The system that you inherit
#
# `assess` runs a design, and gives it a mark. With `report=True` it also shows a report for each
# seed. Run the cell, and read toyvar's warnings and then the report.

# %%
inherited = """
cost type: 3D-Var
variational:
  iterations: [{ninner: 60, gradient norm reduction: 0.02}]
background error:
  covariance model: QgError
  horizontal_length_scale: 0.5e6
  vertical_length_scale: 6000
  standard_deviation: 0.5e6
"""
assert assess(inherited, report=True) == 1

# %% [markdown]
# The analysis has lost the truth. Remember that $2J/p$, twice the cost at its minimum over the
# number of observations, is near 1 when $B$ and $R$ are right. Here it is enormous, so the
# departures are far larger than the system believes possible.
#
# Work as you would at a real centre. Change one thing at a time, and write down each design with
# its score. Use the departures to decide what to change, and the score only to see whether it
# helped.

# %% [markdown]
# ### Exercise: a system that follows the weather
#
# While the background is lost, its errors hide those of the instruments. So begin with $B$. Find a
# length and a standard deviation that earn mark 2. Do not polish them yet.
#
# Hint: The grid points are 1,000 km apart along the channel. How far does the inherited $B$ spread
# an observation? Lesson 12 has a $B$ that worked in this channel.

# %% tags=["starter"]
static = """
cost type: 3D-Var
variational:
  iterations: [{ninner: 60, gradient norm reduction: 0.02}]
background error:
  covariance model: QgError
  horizontal_length_scale: ...
  vertical_length_scale: 6000
  standard_deviation: ...
"""
static_mark = assess(static)

# %% [markdown] tags=["answer"]
# The inherited $B$ was too narrow to fill the gaps between the instruments, and too small to let
# them correct much. With that mended the error falls several times over, but $2J/p$ is still far
# above 1.

# %% tags=["answer"]
static = """
cost type: 3D-Var
variational:
  iterations: [{ninner: 60, gradient norm reduction: 0.02}]
background error:
  covariance model: QgError
  horizontal_length_scale: 1.5e6
  vertical_length_scale: 6000
  standard_deviation: 3.0e6
"""
static_mark = assess(static)

# %% tags=["check"]
from toyvar.course.exercises import done, expect

done(static_mark)
assert static_mark >= 2, "The analysis is still lost. Try a longer length, or a larger B."

# %% [markdown]
# ## Questioning the instruments
#
# The function below returns each instrument's departures, O − B, in units of its stated error. They
# hold the background's error as well as the instrument's, so even a sound instrument has a spread
# above 1.
#
# Beware that an instrument which is assimilated pulls the background towards itself. So it hides a
# part of its own bias, and it can make the other instruments look biased. To measure a bias,
# monitor the instrument: `departures(static + "aircraft: {monitoring only: true}")` adds that line
# to your design.


# %%
def departures(design, seed=1):
    """Return each instrument's O − B after the burn-in, over its stated error, as a flat array."""
    steps = list(toyvar.cycle(experiment(design, seed)))[20:]
    return {
        name: np.ravel([step.observations[number].ombg for step in steps]) / stated
        for number, (name, (*_, stated)) in enumerate(INSTRUMENTS.items())
    }


def histograms(by_instrument):
    """Draw the departures. On this logarithmic scale, a Gaussian is a parabola."""
    _, axes = plt.subplots(1, len(by_instrument), figsize=(11, 3), sharey=True, squeeze=False)
    for ax, (name, values) in zip(axes[0], by_instrument.items(), strict=True):
        ax.hist(values, np.linspace(-30, 30, 61), log=True)
        ax.axvline(0, color="k", linewidth=0.8)
        ax.set(title=name, xlabel="O − B, in stated errors")
    axes[0, 0].set_ylabel("number of reports")
    plt.show()


rng = np.random.default_rng(0)
sound = 1.3 * rng.normal(size=4000)
wild = np.where(rng.random(4000) < 0.05, 10 * rng.normal(size=4000), 0)
examples = {"sound": sound, "biased": sound + 4, "noisy": 2.5 * sound, "gross": sound + wild}
histograms({f"An example: {name}": values for name, values in examples.items()})

# %% [markdown]
# These four are made up, to show what each trouble looks like. Noise and gross errors both raise
# the standard deviation, so that number cannot tell them apart. We need measures that a few wild
# values do not disturb, which are called **robust**. The median is a robust centre. A robust spread
# is 1.48 times the median distance from that centre, where the factor makes it equal to the
# standard deviation for a Gaussian.

# %% [markdown]
# ### Exercise: three numbers for an instrument
#
# Write `describe(d)`, which returns the robust centre of an array of departures, their robust
# spread, and the share of them that lie more than four robust spreads from the centre. Try it on
# the `examples`.
#
# Hint: Compute `np.abs(d - centre)` once, and use it twice. The mean of a boolean array is a share.


# %% tags=["starter"]
def describe(d):
    centre = ...
    spread = ...
    outliers = ...
    return centre, spread, outliers


# %% [markdown] tags=["answer"]
# Each trouble now moves one number. A bias moves the centre, noise raises the spread, and gross
# errors raise the share of outliers, which for a Gaussian is less than one in ten thousand.


# %% tags=["answer"]
def describe(d):
    centre = np.median(d)
    distance = np.abs(d - centre)
    spread = 1.48 * np.median(distance)
    return centre, spread, np.mean(distance > 4 * spread)


for name, values in examples.items():
    print("{:7} centre {:5.2f}, spread {:.2f}, outliers {:.1%}".format(name, *describe(values)))

# %% tags=["check"]
trial = np.array([-30.0, -3, 8, 9, 9.5, 10, 11, 12, 13, 14, 60])
found = describe(trial.copy())
done(found)
assert np.shape(found) == (3,), "Return three numbers: the centre, the spread and the share."
expect("The centre", found[0], 10, {"Take the median, and not the mean.": trial.mean()})
mistakes = {"The factor 1.48 is missing.": 2, "The standard deviation is not robust.": trial.std()}
mistakes["Measure the distances from the centre."] = 1.48 * 11
expect("The spread", found[1], 2.96, mistakes, 0.005)
mistakes = {"Count both sides.": 1 / 11, "Give a share, and not a count.": 3}
mistakes["Give a share from 0 to 1, and not a percentage."] = 300 / 11
expect("The share of outliers", found[2], 3 / 11, mistakes)

# %% [markdown]
# ### Exercise: the diagnosis
#
# Examine the three doubtful instruments with `departures`, `histograms` and `describe`. Then give
# the name of the instrument that has each trouble. Note how large each trouble is, as you will need
# that next.
#
# Hint: Begin with `departures(static)`, and see which instrument leads in each of the three
# numbers. Then monitor your suspect for the bias. Do not monitor all three, as the sondes alone
# cannot keep the background near the truth.

# %% tags=["starter"]
diagnosis = {"bias": ..., "noise": ..., "gross errors": ...}

# %% [markdown] tags=["answer"]
# The aircraft's spread is about four times what they state, with no outliers. The satellite has a
# narrow core and long tails. The buoys have the largest centre, and when they are only monitored it
# is about two stated errors. The sondes are sound, so their spread shows how much the background's
# error adds.

# %% tags=["answer"]
seen = departures(static)
histograms(seen)
for name, values in seen.items():
    print("{:9} centre {:5.2f}, spread {:.2f}, outliers {:.1%}".format(name, *describe(values)))
signs = np.abs([describe(values) for values in seen.values()])
suspects = [list(seen)[row] for row in signs.argmax(axis=0)]
diagnosis = dict(zip(["bias", "noise", "gross errors"], suspects, strict=True))
watched = departures(static + "buoys: {monitoring only: true}")["buoys"]
print(f"{diagnosis}. Monitored, the buoys have a centre of {np.median(watched):.2f}.")

# %% tags=["check"]
truth = {"bias": _biased, "noise": _noisy, "gross errors": _gross}
assert set(diagnosis) == set(truth), f"Keep the three keys {list(truth)}."
done(list(diagnosis.values()))
assert set(diagnosis.values()) == set(truth.values()), (
    "Name satellite, buoys and aircraft once each."
)
clues = {
    "bias": "Whose centre is farthest from zero?",
    "gross errors": "Who has the most outliers?",
}
for trouble, clue in clues.items():
    assert diagnosis[trouble] == truth[trouble], f"Look again for the {trouble}. {clue}"

# %% [markdown]
# ## Remedies
#
# You could drop a troubled instrument, but then you would lose its information too. These lines,
# under an instrument's name, do better. Each `N` is a number for you to choose.
#
# ```yaml
# obs error: {standard deviation: N}    # in the instrument's own units
# obs filters: [{filter: Background Check, threshold: N}]
# obs bias:
#   variational bc: {predictors: [{name: constant}]}
#   covariance: {number of observations: N}
# ```
#
# The first sets $\sigma_o$ in $R$. The second is a **background check**, which rejects a report
# whose departure exceeds `threshold` times $\sigma_o$. Take care with it: if it is too tight, it
# rejects good reports just where the background is wrong, and the analysis may never recover. The
# third is VarBC. Its earlier estimate of the bias counts as much as `N` observations.

# %% [markdown]
# ### Exercise: a remedy for each instrument
#
# Give each instrument its remedy, and earn mark 3 with your static $B$. Once the observations are
# sound, you may find that a different size of $B$ is best. Aim for a $2J/p$ near 1.
#
# Hint: The noisy instrument's error is a little less than the spread of its departures, times its
# stated error. For the check, start with a threshold of about 5. For VarBC, take a few cycles'
# worth of reports.

# %% tags=["starter"]
remedies = """
satellite:
  ...
buoys:
  ...
aircraft:
  ...
"""
mended_mark = assess(static + remedies)

# %% [markdown] tags=["answer"]
# The error has more than halved, at no cost in model steps, and $2J/p$ is near 1. Leave out any one
# remedy, and you are back at mark 2.

# %% tags=["answer"]
remedies = """
satellite:
  obs filters: [{filter: Background Check, threshold: 5}]
buoys:
  obs bias:
    variational bc: {predictors: [{name: constant}]}
    covariance: {number of observations: 400}
aircraft:
  obs error: {standard deviation: 10}
"""
mended_mark = assess(static + remedies)

# %% tags=["check"]
done(mended_mark)
chosen = yaml.safe_load(remedies)
needs = {
    _biased: ("a bias", ["obs bias"]),
    _noisy: ("more noise than it states", ["obs error"]),
    _gross: ("gross errors", ["obs filters", "obs error"]),
}
for name, (trouble, keys) in needs.items():
    treated = any(key in (chosen.get(name) or {}) for key in keys)
    assert mended_mark >= 3 or treated, f"Nothing treats the instrument that has {trouble}."
assert mended_mark >= 3, "Tune the numbers. If 2J/p is above 1, R or B is too small."

# %% [markdown]
# ## Spending the budget
#
# So far you have used 6 of your 100 steps. The rest could buy the members of an ensemble, or the
# inner iterations of 4D-Var, or a few of each. You could also train a static $B$ of your own on a
# practice run, as in lesson 17, which costs no steps at all. `assess` leaves the run of seed 1 in
# `runs/capstone-1` until its next call, so train on a copy of that folder. Lesson 12 has the YAML
# for 4D-Var and for a hybrid.
#
# Two designs can change places from one seed to the next. Before you believe in a small gain,
# repeat it, as in `assess(design, seeds=[1, 2, 3])`. Prefer a design that is good on every seed to
# one that is brilliant on one: a single lost run ruins the mean.

# %% [markdown]
# ### Exercise: the examination
#
# Write your final design, and practise until you are content with it. Then set `submit = True`. The
# check runs your design on the three seeds of the examination, and prints your mark. It says
# "Right" only for mark 5.
#
# Submit once. If you tune on the examination's seeds, then your mark no longer tells how the system
# would do tomorrow. Hand in the design and its mark, with a few lines on the evidence for each of
# your choices.
#
# Hint: The analysis's own forecast takes 6 steps, so the budget pays for 15 members. With so few,
# tune the localization first, then the inflation, and then the static weight.

# %% tags=["starter"]
final = """
cost type: ...
variational: ...
background error: ...
"""
submit = ...  # True, when you have finished practising
if not unfinished(final):
    final += remedies
    assess(final)

# %% [markdown] tags=["answer"]
# This hybrid spends the budget on 15 members. 4D-Var with a static $B$ can afford six inner
# iterations, and reaches mark 4. Neither method makes up for bad observations: without the
# remedies, this same hybrid is beaten by the mended 3D-Var that costs a sixteenth
# as much.

# %% tags=["answer"]
final = """
cost type: 3D-Var
variational:
  iterations: [{ninner: 60, gradient norm reduction: 0.02}]
ensemble:
  members: 15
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
final += remedies
submit = True

# %% tags=["check"]
done(submit, ... if unfinished(final) else final)
assert submit, "Set submit to True when you are ready for the examination."
mark = assess(final, seeds=[6, 7, 8])
advice = {
    1: "Keep within the budget, and see that no seed loses the truth.",
    2: "Does your design have a remedy for each instrument?",
    3: "Spend the budget on a covariance that follows the flow.",
    4: "That is a good system. For the top mark, try an ensemble, and tune it.",
}
assert mark == 5, f"Your mark is {mark} of 5. {advice.get(mark)}"

# %% [markdown]
# ## What you have learnt
#
# - First make the system follow the weather, then mend the observations, and only then pay for a
#   better method.
# - Departures reveal a bias, noise and gross errors without any truth, and each has its own remedy.
# - Compare methods at the same cost, and score them on cases that played no part in their tuning.
