# %% [markdown]
# # One observation, and what B does with it
#
# The analysis adds to the background the increment
#
# $$\delta x = B H^T (H B H^T + R)^{-1} (y - H x_b).$$
#
# With one observation at point $k$, all but $B H^T$ is a number. So the increment is column $k$
# of $B$, scaled to reach $\sigma_b^2 / (\sigma_b^2 + \sigma_o^2)$ of the departure.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar

plt.style.use("tableau-colorblind10")
background = toyvar.fields(toyvar.ring(40), x=0.0)


def covariance(length, stddev=1.0):
    correlation = toyvar.block("spectral correlation", length_scale=length)
    return toyvar.chain(background, correlation, toyvar.block("StdDev", stddev_scale_factor=stddev))


covariance(2)

# %% [markdown]
# We observe the value 1 at point 20, halfway round the ring, with an error of 0.5.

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
# The peak is always $1 / (1 + 0.5^2) = 0.8$. The correlation alone decides how far it spreads.
#
# ## Exercises
#
# 1. Which $\sigma_b$ puts the analysis halfway between the background and the observation?
# 2. Two such observations lie at the same point. What is the peak? And if they are far apart?
#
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
