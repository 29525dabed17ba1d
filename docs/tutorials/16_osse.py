# %% [markdown]
# # 7. Designing an OSSE, and reading its intervals
#
# **Aim:** compare settings fairly, and tell a real difference from luck.
#
# **Time:** about 30 minutes, after tutorial 5.
#
# In an **observing system simulation experiment** (OSSE), one run of a model is the truth, and the
# observations are made from it. So we can score each analysis by its root-mean-square error (RMSE).
#
# But a mean score is itself noisy, and a bad cycle tends to follow a bad one. Let the scores have
# the variance $\sigma^2$, and the correlation $\rho_k$ when they are $k$ cycles apart. Their mean
# over $T$ cycles then has the variance
#
# $$\frac{\sigma^2}{T} \, \tau, \qquad \tau = 1 + 2 \sum_{k \ge 1} \rho_k.$$
#
# So $T$ cycles are worth only $T / \tau$ independent ones. toyvar allows for that in its **95%
# interval**, a range that holds the long-run mean in 19 experiments of 20.
#
# The shipped `l96-envar` takes its $B$ from ten members. So few tend to lie too close together, so
# each cycle moves them apart by a factor, the **inflation**. Our question: how much does it need?
# We try three **variants**, each with three **seeds** of the random numbers. The first 200 cycles
# are the **burn-in**, in which the run forgets its start, and are not scored.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar

plt.style.use("tableau-colorblind10")
INFLATION = "ensemble.inflation.multiplicative"


def compare(values, cycles, seeds):
    settings = {
        "cycling.cycles": 200 + cycles,
        "cycling.burn in": 200,
        "comparison": {"grid": {INFLATION: values}, "seeds": seeds},
    }
    return toyvar.run("l96-envar", overrides=settings, report=False)


result = compare([1.03, 1.05, 1.1], cycles=800, seeds=3)
result

# %% [markdown]
# The figure ranks the variants, with their intervals. A lower RMSE is better.

# %%
result.figure("ranking")

# %% [markdown]
# All variants see the same truth and the same noise, so their good and bad days come together.
# That is why a difference is taken cycle by cycle, before its interval is found.

# %%
errors = result["comparison"]["analysis_rmse"].sel(variable="x").values  # variant, seed, time
for series, name in zip(errors[:, 0, :300], result["comparison"]["variant"].values, strict=True):
    plt.plot(series, label=name)
plt.xlabel("cycle after the burn-in")
plt.ylabel("analysis RMSE")
plt.legend()
plt.show()

# %% [markdown]
# Three rules for a design: leave out the spin-up, change one thing at a time, and ask whether the
# interval of the *difference* is clear of zero. The best of many variants is partly the luckiest,
# so the intervals of differences from it are widened to allow for that.
#
# ## Exercises
#
# 1. Estimate $\tau$ for the first variant. How much too narrow is an interval that takes the cycles
#    as independent?
# 2. Repeat the first two variants with one seed and 40 scored cycles. What can you conclude?

# %% [markdown]
# ## Answers
#
# 1. $\tau$ is about 15 cycles, so the naive interval is about 4 times too narrow.

# %%
anomaly = errors[0] - errors[0].mean()
rho = [np.mean(anomaly[:, k:] * anomaly[:, :-k]) / anomaly.var() for k in range(1, 40)]
tau = 1 + 2 * sum(rho)
assert tau > 5
round(tau), round(tau**0.5)

# %% [markdown]
# 2. Nothing. One of them ranks first, as one must, but the run is too short to have an interval.


# %%
brief = compare([1.03, 1.05], cycles=40, seeds=1)
assert brief.summary["lead"]["interval"] is None
brief
