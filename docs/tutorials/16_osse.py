# %% [markdown]
# # 16. Designing an OSSE, and reading its intervals
#
# **Aim:** find what new observations would be worth before they are bought, and tell a real
# difference from luck.
#
# **Time:** about 85 minutes, after lessons 3 and 11.
#
# A new satellite costs hundreds of millions, and its data do not exist until it flies. So its value
# is first estimated in an **observing system simulation experiment**, or OSSE. One long run of a
# model, the **nature run**, serves as the truth. Both the existing observations and the proposed
# ones are simulated from it. We assimilate with and without the proposed ones, and score both
# analyses against the nature run. It is a twin experiment whose subject is the observations.
#
# ## The question
#
# Half of our Lorenz-96 ring is land, with a station at each of its 20 points. The other half is
# sea, with only 10 buoys. All have an error of 1. There is money for one of two proposals: to
# double the number of buoys, or to halve the error of the land stations. Which should we buy?
#
# Settle the design before you see any result. Otherwise it is too easy to go on trying until the
# answer is the one that you hoped for.
#
# 1. **Name a control.** This is today's system, with which each proposal is compared. Each set-up,
#    the control too, is called a **variant**.
# 2. **Change one thing in each variant.** Everything else stays the same, down to the weather and
#    the random numbers of the noise.
# 3. **Let the method adapt.** A static $B$ that was tuned for the control would be unfair to the
#    other networks. We use EnVar, whose ensemble adjusts to each. Its inflation is the relaxation
#    to prior spread of lesson 9, `rtps`.
# 4. **Choose the score.** Ours is the analysis RMSE over the whole ring. The first 100 cycles are
#    the **burn-in**, in which a run forgets its start, and they are not scored.
# 5. **Repeat it.** Each **seed** of the random numbers gives another truth and other noise.
#
# The YAML below has our changes to the shipped experiment `l96-envar`. Under `comparison`, each
# variant lists what it sets. toyvar runs every variant on every seed, which makes 12 runs.

# %%
import matplotlib.pyplot as plt
import numpy as np
import yaml
from scipy import stats

import toyvar
from toyvar.course import unfinished

plt.style.use("tableau-colorblind10")
SYSTEM = """
cycling.cycles: 400
cycling.burn in: 100
cycling.forecasts:
  length: P2D
  every: 8
  regions: {land: {location: [0, 0.49]}, sea: {location: [0.5, 0.99]}}
ensemble.members: 20
ensemble.inflation: {rtps: 0.4}
cost function.observations.observers:
- obs space:
    name: stations
    generate: {obs_density: 20, obs_error: 1.0, obs_frequency: PT6H, region: {location: [0, 0.5]}}
- obs space:
    name: buoys
    generate: {obs_density: 10, obs_error: 1.0, obs_frequency: PT6H, region: {location: [0.5, 1]}}
"""
PROPOSALS = """
comparison:
  seeds: [1, 2, 3, 4]
  reference: control
  variants:
    control: {}
    more buoys:
      set: {buoys.obs space.generate.obs_density: 20}
    better stations:
      set: {stations.obs space.generate.obs_error: 0.5}
"""


def compare(comparison):
    return toyvar.run("l96-envar", overrides=yaml.safe_load(SYSTEM + comparison), report=False)


osse = compare(PROPOSALS)
scores = osse["comparison"]["analysis_rmse"].sel(variable="x")
variants = ["control", "more buoys", "better stations"]
control, buoys, stations = (scores.sel(variant=name).values for name in variants)  # seeds, cycles

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for name, errors in zip(variants, (control, buoys, stations), strict=True):
    left.plot(errors[0], linewidth=1, label=name)
    right.plot(range(1, 5), errors.mean(axis=1), "o")
left.set(xlabel="cycle after the burn-in", ylabel="analysis RMSE", ylim=0, title="The first seed")
right.set(xlabel="seed", ylabel="mean analysis RMSE", xticks=range(1, 5), title="Each run's mean")
figure.legend(ncols=3, loc="outside upper center")
plt.show()

# %% [markdown]
# On the left, the curves cross again and again. On the right, even the means of 300 cycles
# change from seed to seed. So a score is itself a measurement with an error, and we need to know
# how large that error is.
#
# ## How much is a cycle worth?
#
# The mean of $T$ independent values, each with the variance $\sigma^2$, has the variance
# $\sigma^2 / T$. But our values are not independent. Each analysis starts from the one before, so a
# bad cycle tends to follow a bad one. The correlation $\rho_k$ between scores that are $k$ cycles
# apart is called the **autocorrelation**. With it, the variance of the mean is
#
# $$\frac{\sigma^2}{T} \, \tau, \qquad \tau = 1 + 2 \sum_{k \ge 1} \rho_k.$$
#
# So $T$ cycles are worth only $T / \tau$ independent ones. We can see the effect without the
# formula. Cut the control's scores into blocks of 50 cycles, and look at how the blocks' means
# vary. Then do the same after shuffling the scores, which destroys their order in time.

# %%
shuffled = np.random.default_rng(16).permutation(control.ravel())
in_order, mixed = (values.reshape(-1, 50).mean(axis=1) for values in (control, shuffled))
plt.plot(in_order, "o", label=f"as they came: standard deviation {in_order.std():.3f}")
plt.plot(mixed, "s", label=f"shuffled: standard deviation {mixed.std():.3f}")
plt.gca().set(xlabel="block of 50 cycles", ylabel="mean RMSE of the control")
plt.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
plt.show()
assert in_order.std() > 1.5 * mixed.std()

# %% [markdown]
# The real means scatter much more. If we took the cycles as independent, we would claim far more
# certainty than we have.

# %% [markdown]
# ### Exercise: the correlation time
#
# Write a function that estimates $\tau$ from one series. Sum $\rho_k$ from $k = 1$ up to and
# including `lags`, since later terms are mostly noise. Try it on `control[0]`, with 20 lags. How
# many independent values are those 300 cycles worth?
#
# Hint: `a[k:]` and `a[:-k]` pair each value of `a` with the one $k$ cycles earlier. A correlation
# is made from departures from the mean, and $\rho_0$ would be 1.


# %% tags=["starter"]
def correlation_time(series, lags):
    return ...


# %% [markdown] tags=["answer"]
# Estimates from such short runs are rough, but $\tau$ is mostly from 3 to 15 cycles. So a run is
# worth only some dozens of independent values. An error bar that ignored this would be too short by
# the factor $\sqrt\tau$, or two to four times.


# %% tags=["answer"]
def correlation_time(series, lags):
    a = series - series.mean()
    return 1 + 2 * sum(np.mean(a[k:] * a[:-k]) for k in range(1, lags + 1)) / a.var()


print("tau for each seed:", [round(correlation_time(series, 20)) for series in control])

# %% tags=["check"]
from toyvar.course.exercises import done, expect

s0 = 3 + np.convolve(np.random.default_rng(1).standard_normal(20_000), np.ones(13), "valid")
rho0 = np.array([np.corrcoef(s0[k:], s0[:-k])[0, 1] for k in range(1, 5)])
raw0 = np.array([np.mean(s0[k:] * s0[:-k]) for k in range(1, 5)])
mistakes = {
    "Each correlation counts twice.": 1 + rho0.sum(),
    "Add the 1 in front of the sum.": 2 * rho0.sum(),
    "Include the last lag: range stops one short.": 1 + 2 * rho0[:3].sum(),
    "Divide by the variance, to get correlations.": 1 + 2 * rho0.sum() * s0.var(),
    "Subtract the mean of the series first.": 1 + 2 * raw0.sum() / s0.var(),
}
expect("tau", correlation_time(s0.copy(), 4), 1 + 2 * rho0.sum(), mistakes, 0.005)

# %% [markdown]
# ## An interval for a difference
#
# A **95% confidence interval** is a range that is made by a rule, such that it holds the true
# long-run value in 19 experiments out of 20. Runs with different seeds are independent, so their
# means give a simple one. If $m$ such values have the mean $\bar v$ and the sample standard
# deviation $s$, the interval is
#
# $$\bar v \pm t \, \frac{s}{\sqrt m}.$$
#
# The factor $t$ comes from Student's distribution with $m - 1$ degrees of freedom. It is about 2
# for many seeds, but 3.2 for four, because $s$ is then uncertain too.
#
# Our question is about a difference between two variants. With one seed they share their weather,
# and a hard month tends to be hard for both. So we subtract first, seed by seed, and then find the
# interval of those differences. This is a **paired** comparison, and any luck that the two variants
# share cancels in it. Do not judge by whether two separate intervals overlap.

# %% [markdown]
# ### Exercise: a paired interval
#
# `a` and `b` hold the scores of two variants, with a row for each seed and a column for each cycle.
# Return the mean of `a - b`, and the half-width of its 95% interval. Try it on `buoys` and
# `control`, and then on `buoys` and `stations`.
#
# Hint: First reduce each seed to one difference. `stats.t.ppf(0.975, m - 1)` is $t$, and the sample
# standard deviation needs `ddof=1`.


# %% tags=["starter"]
def paired_interval(a, b):
    mean = ...
    half_width = ...
    return mean, half_width


# %% [markdown] tags=["answer"]
# The gain of the buoys over the control is well outside its interval. The difference between the
# two proposals is much smaller, and is of about the size of its interval, or less.


# %% tags=["answer"]
def paired_interval(a, b):
    differences = (a - b).mean(axis=1)
    m = len(differences)
    return differences.mean(), stats.t.ppf(0.975, m - 1) * differences.std(ddof=1) / np.sqrt(m)


for name, other in (("control", control), ("better stations", stations)):
    print("more buoys less {}: {:.3f} ± {:.3f}".format(name, *paired_interval(buoys, other)))

# %% tags=["check"]
draws = np.random.default_rng(1).standard_normal
b0 = 5 * draws((5, 1)) + draws((5, 30))
a0 = b0 + 1 + draws((5, 1)) + draws((5, 30))
found = paired_interval(a0.copy(), b0.copy())
done(found)
assert isinstance(found, tuple | list) and len(found) == 2, "Return the mean, and the half-width."
expect("The mean", found[0], (a0 - b0).mean())
se0, t0 = stats.sem((a0 - b0).mean(axis=1)), stats.t.ppf(0.975, 4)
mistakes = {
    "Multiply by Student's t.": se0,
    "With so few seeds, the factor is Student's t, and not 1.96.": 1.96 * se0,
    "The sample standard deviation needs ddof=1.": t0 * se0 * 0.8**0.5,
    "Divide by the root of the number of seeds.": t0 * se0 * 5**0.5,
    "There are m - 1 degrees of freedom.": stats.t.ppf(0.975, 5) * se0,
    "Leave 2.5% on each side, so ask for the quantile 0.975.": stats.t.ppf(0.95, 4) * se0,
    "The cycles are not independent. Take each seed's mean first.": (
        stats.t.ppf(0.975, 149) * stats.sem(a0 - b0, axis=None)
    ),
}
expect("The half-width", found[1], t0 * se0, mistakes, 1e-3)

# %% [markdown]
# ## Reading the result
#
# toyvar's intervals are paired too. They also use the slow variations within each run, so they
# differ a little from yours. Here is each proposal's difference from the control.


# %%
def difference(result, name):
    """Return a variant's RMSE less the reference's, and the half-width of its 95% interval."""
    low, high = result.summary["variants"][name]["difference"]["x"]["interval"]
    return (low + high) / 2, (high - low) / 2


for row, name in enumerate(variants[1:]):
    change, width = difference(osse, name)
    plt.errorbar(change, row, xerr=width, fmt="o", capsize=5, color=f"C{row + 1}")
    print(f"{name}: {change:+.3f} ± {width:.3f}, where the control has {control.mean():.3f}")
    assert change + width < 0
plt.axvline(0, color="k")
plt.yticks([0, 1], variants[1:])
plt.gca().set(xlabel="change in the analysis RMSE, with its 95% interval", ylim=(-0.7, 1.7))
plt.gcf().set_size_inches(6.4, 2.2)
plt.show()

# %% [markdown]
# Both intervals are clear of zero, so both proposals help by more than luck can explain. An
# interval that held zero would not have shown that a proposal is useless. It would have shown only
# that this experiment was too small to tell.
#
# One number for the whole ring hides where the gain is, and what users want is a forecast. So we
# asked for two-day forecasts too, which are scored over land and over sea.

# %%
forecasts = osse["forecast-scores"]["rmse"].sel(variable="x").mean("seed")
figure, panels = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for panel, region in zip(panels, ("land", "sea"), strict=True):
    for name in variants:
        panel.plot(forecasts["lead"], forecasts.sel(variant=name, region=region), "o-", label=name)
    panel.set(title=region, xlabel="age of the forecast (hours)")
panels[0].set(ylabel="forecast RMSE", ylim=0)
panels[0].legend()
plt.show()
for region, best in (("land", "better stations"), ("sea", "more buoys")):
    assert forecasts.sel(region=region, lead=6).idxmin("variant") == best

# %% [markdown]
# The better stations help most over land, and the buoys help most over the sea. So the right choice
# depends on whose forecast matters, and that is why the score must be chosen beforehand. If we look
# at twenty scores afterwards, one of them will probably seem clear of zero by chance alone. For the
# same reason, the best of many variants is partly the luckiest. If you name no `reference`, toyvar
# compares with the best, and widens the intervals to allow for that.

# %% [markdown]
# ### Exercise: how many seeds?
#
# A small first experiment tells you how large the real one must be. Suppose that the seeds'
# differences have the standard deviation `s`. Return the least number of seeds for which the
# half-width of the interval is at most `wanted`. How many does it take to get down to 0.005, or to
# 0.0025, if `s` is 0.02?
#
# Hint: $t$ depends on $m$ too. Start at $m = 2$, and count up until the half-width is small enough.


# %% tags=["starter"]
def seeds_needed(s, wanted):
    return ...


# %% [markdown] tags=["answer"]
# It takes 64 seeds, and then 249. To see a difference half as large costs four times the computing.
# That is why centres test a small change on many months of forecasts.


# %% tags=["answer"]
def seeds_needed(s, wanted):
    m = 2
    while stats.t.ppf(0.975, m - 1) * s / np.sqrt(m) > wanted:
        m += 1
    return m


print(seeds_needed(0.02, 0.005), seeds_needed(0.02, 0.0025))

# %% tags=["check"]
mistakes = {"Use Student's t for each m, and not 1.96 or 2.": 4}
expect("The number for s = 1 and wanted = 1", seeds_needed(1.0, 1.0), 7, mistakes)
expect("The number for s = 0.03 and wanted = 0.01", seeds_needed(0.03, 0.01), 38)

# %% [markdown]
# ### Exercise: a proposal of your own
#
# An engineer offers a third way: keep the 10 buoys, but halve their error. Design the comparison.
# It needs the control as its reference, one variant named `better buoys`, and at least four seeds.
# Use none of the seeds 1 to 4, since we have already looked at those. Guess the result first: is
# one accurate buoy worth as much as two ordinary ones?
#
# Hint: Follow `PROPOSALS`. The buoys' error is the key `buoys.obs space.generate.obs_error`, which
# sets both their noise and what the analysis assumes.

# %% tags=["starter"]
MINE = """
comparison:
  seeds: ...
  reference: ...
  variants:
    ...
"""
mine = ... if unfinished(MINE) else compare(MINE)
if mine is not ...:
    print("difference: {:+.3f} ± {:.3f}".format(*difference(mine, "better buoys")))

# %% [markdown] tags=["answer"]
# The better buoys take off over a quarter of the error, where twice as many took off about a fifth.
# An observation's weight goes as $1 / \sigma_o^2$, so half the error is worth four readings, and
# not two. But those two figures come from different seeds. To rank the proposals, put both into one
# comparison, and look at the interval of their paired difference.

# %% tags=["answer"]
MINE = """
comparison:
  seeds: [11, 12, 13, 14]
  reference: control
  variants:
    control: {}
    better buoys:
      set: {buoys.obs space.generate.obs_error: 0.5}
"""
mine = compare(MINE)
for name, found in mine.summary["variants"].items():
    print(f"{name}: RMSE {found['rmse']['analysis']['x']:.3f}")
print("difference: {:+.3f} ± {:.3f}".format(*difference(mine, "better buoys")))

# %% tags=["check"]
done(mine)
seeds0 = set(mine["comparison"]["seed"].values.tolist())
assert len(seeds0) >= 4, "Use at least four seeds."
assert not seeds0 & {1, 2, 3, 4}, "Use fresh seeds, such as [11, 12, 13, 14]."
assert set(mine.summary["variants"]) == {"control", "better buoys"}, (
    'Have two variants, named "control" and "better buoys".'
)
assert yaml.safe_load(MINE)["comparison"].get("reference") == "control", (
    "Name the control as the reference."
)
for name0, variance in (("control", 1.0), ("better buoys", 0.25)):
    folder = next(mine.out.glob(f"variants/*{name0[:6]}*/seed-*"))
    used = toyvar.Result(folder).summary["departures"]
    at_sea, on_land = used["buoys"]["x"], used["stations"]["x"]
    assert on_land["count"] == 2 * at_sea["count"] and np.isclose(on_land["assumed R"], 1), (
        f'In "{name0}", leave the stations and the number of buoys as they were.'
    )
    assert np.isclose(at_sea["assumed R"], variance), (
        f'In "{name0}", the buoys must have an error of {variance**0.5:g}.'
    )

# %% [markdown]
# ## What an OSSE cannot tell you
#
# An interval covers luck, and nothing else. Our forecast model is the one that made the truth,
# which is called an **identical twin**. Our instruments have no bias, and $R$ is exactly right. All
# of that flatters the system, and may change what an instrument seems to be worth. A serious OSSE
# takes its nature run from a different and finer model. It is also calibrated: removing an existing
# instrument must do about as much harm in the simulation as it does with real data. The shipped
# experiment `sw-compare-networks` tries both a removal and an addition, on the sphere.
#
# ## What you have learnt
#
# - Fix the control, the score and the seeds first, and change one thing in each variant.
# - Cycles are correlated in time, so a run holds far fewer independent values than cycles.
# - Judge by the interval of the paired difference. If it holds zero, you do not know yet.
