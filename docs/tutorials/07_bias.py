# %% [markdown]
# # 6. Bias correction and anchors
#
# **Aim:** let the analysis learn an instrument's bias, and see when it learns the wrong thing.
#
# **Time:** about 30 minutes, after tutorial 1.
#
# So far, every error had a mean of zero. A real instrument may read too high every time. That is a
# **bias**, and no number of observations averages it away.
#
# We write the bias as $P \beta$. Each column of $P$ is a **predictor**: something known of each
# observation, such as its viewing angle, or just 1 for a constant bias. **Variational bias
# correction** (VarBC) makes the coefficients $\beta$ unknowns of $J$, beside the state:
#
# $$J = J_b(x) + \tfrac12 \|\beta - \beta_b\|^2_{B_\beta^{-1}}
#     + \tfrac12 \|y - H(x) - P\beta\|^2_{R^{-1}}.$$
#
# Here $\|v\|^2_A$ is $v^T A v$. $\beta_b$ is the last cycle's estimate, and $B_\beta$ says how far
# it may move. Observations that are trusted, and not corrected, are called **anchors**.
#
# `toyvar.run` runs a whole experiment from its YAML file, and `overrides` changes keys of it. In
# the shipped `l96-varbc`, a satellite reads 1 too high, and ten stations with no bias anchor it. It
# compares three runs: with no bias, with the bias corrected, and with it left in. The scores leave
# out the first cycles, the **burn-in**. VarBC should come near the run with no bias.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar

plt.style.use("tableau-colorblind10")
short = {"cycling.cycles": 700, "cycling.burn in": 400, "comparison.seeds": 2}
toyvar.run("l96-varbc", overrides=short, report=False)

# %% [markdown]
# ## How fast it learns
#
# With $B_\beta = \sigma_o^2 / N$, the past counts for $N$ observations. A small $N$ learns fast,
# and is noisy. We follow $\beta$ from 0 to the true bias, the grey line, for three values.

# %%
SATELLITE = "satellite."


def beta(name, **changes):
    settings = short | {"comparison": None} | changes
    history = toyvar.run(name, overrides=settings, report=False)["bias-satellite"]
    return history["coefficient"].values.ravel()


learnt = {
    n: beta("l96-varbc", **{SATELLITE + "obs bias.covariance.number of observations": n})
    for n in (200, 2000, 8000)
}
for n, series in learnt.items():
    plt.plot(series, label=f"N = {n}")
plt.axhline(1, color="gray")
plt.xlabel("cycle")
plt.ylabel("β")
plt.legend()
plt.show()

# %% [markdown]
# ## Why anchors matter
#
# $J$ cannot tell a bias of the satellite from one of the model. In `l96-varbc-drift` the satellite
# is perfect and the model's forcing is too strong. Without anchors, $\beta$ takes up that error.

# %%
no_anchors = {"anchors.monitoring only": True}
adrift = beta("l96-varbc-drift", **no_anchors)
plt.plot(beta("l96-varbc-drift"), label="anchors")
plt.plot(adrift, label="no anchors")
plt.axhline(0, color="gray")
plt.xlabel("cycle")
plt.ylabel("β")
plt.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. With 40 observations in a cycle and $N = 2000$, when should $\beta$ reach $1 - 1/e$?
# 2. Which way does $\beta$ drift if the model's forcing is too weak?

# %% [markdown]
# ## Answers
#
# 1. If the state were known, the error would fall by $N / (N + 40)$ in each cycle, which takes 50
#    cycles. It takes longer, because the state takes up part of the bias first.

# %%
cycles = int(np.argmax(learnt[2000] > 1 - 1 / np.e))
assert 50 < cycles < 250
cycles

# %% [markdown]
# 2. Upward. The model is now too low, so the satellite seems to read too high.

# %%
weak = beta("l96-varbc-drift", **no_anchors, **{"cost function.model.f": 7})
assert adrift[400:].mean() < -0.1 and weak[400:].mean() > 0.1
