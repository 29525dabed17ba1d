# %% [markdown]
# # 1. One observation, and what B does with it
#
# **Aim:** read the shape of an increment from $B$, and its size from $\sigma_b / \sigma_o$.
#
# **Time:** about 20 minutes, after tutorial 0.
#
# The analysis adds to the background $x_b$ the increment
#
# $$\delta x = B H^T (H B H^T + R)^{-1} (y - H x_b).$$
#
# $B$ and $R$ are the covariances of the errors in the background and in the observations $y$, and
# $H$ picks out what is observed. With one observation at point $k$, all but $B H^T$ is a number. So
# the increment is column $k$ of $B$, scaled to reach $\sigma_b^2 / (\sigma_b^2 + \sigma_o^2)$ of
# the departure $y - H x_b$. One observation is therefore the usual way to look at a $B$.
#
# Our state is 40 points on a ring, and the background is zero. toyvar builds $B$ as a **chain** of
# **blocks**. The first here is a correlation, $\exp(-d^2 / 2\ell^2)$ at a distance of $d$ points.
# $\ell$ is its **length scale**. The second block scales it by the standard deviation $\sigma_b$.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar.course import explore

plt.style.use("tableau-colorblind10")
background = toyvar.fields(toyvar.ring(40), x=0.0)


def covariance(length, stddev=1.0):
    correlation = toyvar.block("spectral correlation", length_scale=length)
    return toyvar.chain(background, correlation, toyvar.block("StdDev", stddev_scale_factor=stddev))


covariance(2)

# %% [markdown]
# We observe the value 1 at point 20, halfway round the ring, with an error of $\sigma_o = 0.5$.
# With $\sigma_b = 1$, the increment should peak at $1 / (1 + 0.5^2) = 0.8$, whatever the length.

# %%
obs = toyvar.observations({"x": 1.0}, error=0.5, location=0.5)
for length in (1, 2, 4):
    increment = toyvar.analyse(background, covariance(length), [obs]).increment
    plt.plot(increment.data, ".-", label=f"Gaussian length {length}")
plt.plot(20, 1, "k*", label="observation")
plt.xlabel("grid point")
plt.ylabel("increment")
plt.legend()
plt.show()

# %% [markdown]
# The correlation alone decides how far it spreads.
#
# ## Several observations
#
# Now there are four, and two of them are close together and disagree. Before you move a slider,
# guess what it will do. `ratio` is $\sigma_b / \sigma_o$.


# %%
def four_observations(length_scale=2, ratio=2):
    points, values = np.array([8, 20, 22, 32]), [1.0, 1.0, -0.5, -1.0]
    four = toyvar.observations({"x": values}, error=0.5, location=points / 40)
    analysis = toyvar.analyse(background, covariance(length_scale, 0.5 * ratio), [four])
    plt.plot(analysis.increment.data, ".-", label="increment")
    plt.errorbar(points, values, 0.5, fmt="k*", label="departures, with their errors")
    plt.gca().set(xlabel="grid point", ylabel="x", ylim=(-2.2, 2.2))
    plt.legend(loc="lower left")


explore(four_observations, length_scale=[0.5, 1, 2, 3, 4], ratio=[0.25, 0.5, 1, 2, 4, 8])

# %% [markdown]
# A large ratio draws the analysis to the observations. A long length scale says that the
# background's error is smooth, so the two that disagree are taken as noise, and averaged. With both
# large, the analysis fits them all the same, and overshoots on each side.
#
# ## Exercises
#
# 1. Which $\sigma_b$ puts the analysis halfway between the background and the observation?
# 2. Two such observations lie at the same point. What is the peak? And if they are far apart?

# %% [markdown]
# ## Answers
#
# 1. The weight is a half when $\sigma_b = \sigma_o = 0.5$.

# %%
peak = toyvar.analyse(background, covariance(2, stddev=0.5), [obs]).increment.data.max()
assert np.isclose(peak, 0.5)

# %% [markdown]
# 2. At one point they act as one observation of half the variance: $1 / (1 + 0.125) = 0.889$.
#    Far apart they know nothing of each other, and each gives 0.8.

# %%
for places, expected in (([0.5, 0.5], 1 / 1.125), ([0.0, 0.5], 0.8)):
    pair = toyvar.observations({"x": 1.0}, error=0.5, location=places)
    peak = toyvar.analyse(background, covariance(2), [pair]).increment.data.max()
    assert np.isclose(peak, expected)
