# %% [markdown]
# # 1. One observation, and what B does with it
#
# **Aim:** build a $B$, predict the shape and the size of an increment from it, and see how it lets
# one variable correct another.
#
# **Time:** about 80 minutes, after lesson 0.

# %% [markdown]
# In lesson 0, the choice of $B$ decided whether the cycle worked. A real $B$ is far too large to
# print, so we need other ways to see what it says. This lesson has two of them: drawing random
# errors from it, and giving it a single observation.
#
# ## What B says about the errors
#
# A covariance has two ingredients. The **standard deviation** $\sigma_i$ says how large the
# background's error usually is at the point $i$. The **correlation** $C_{ij}$ says how alike the
# errors at two points are: 1 if they always go together, and 0 if one tells nothing of the other.
# Then
#
# $$B_{ij} = \sigma_i \, C_{ij} \, \sigma_j.$$
#
# A common choice of correlation is the Gaussian bell curve, $C_{ij} = \exp(-r_{ij}^2 / 2\ell^2)$,
# where $r_{ij}$ is the distance between the points. The **length scale** $\ell$ is the distance at
# which it has fallen to 0.61.
#
# Our state is 40 points on a ring. toyvar builds $B$ as a **chain** of **blocks**, which are small
# steps that it applies one after another. The first block here is the Gaussian correlation. It is
# called `spectral` because it is computed by a Fourier transform. The second multiplies by the
# standard deviation, on both sides, as in the formula. In a notebook, a chain shows itself as a
# diagram.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar.course import explore

plt.style.use("tableau-colorblind10")
grid = toyvar.ring(40)
background = toyvar.fields(grid, x=0.0)


def covariance(length_scale, sigma_b=1.0):
    correlation = toyvar.block("spectral correlation", length_scale=length_scale)
    return toyvar.chain(
        background, correlation, toyvar.block("StdDev", stddev_scale_factor=sigma_b)
    )


covariance(2)

# %% [markdown]
# With only 40 points we can ask for the whole matrix, with `todense`. Beside it are three random
# errors that have this covariance, from `randomize`. Move the slider. To choose a length scale is
# to claim that the background's errors look like these curves.


# %%
def errors_of(length_scale=2):
    B, rng = covariance(length_scale), np.random.default_rng(1)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    figure.colorbar(left.imshow(B.todense(), vmin=0, vmax=1), label="covariance")
    left.set(xlabel="grid point j", ylabel="grid point i", title="B")
    for _ in range(3):
        right.plot(B.randomize(rng).data)
    right.set(xlabel="grid point", ylabel="error", ylim=(-3.5, 3.5), title="Three draws from B")


explore(errors_of, length_scale=[0.5, 1, 2, 3, 4])

# %% [markdown]
# The bright corners of the matrix are there because the ring closes: point 39 is next to point 0.

# %% [markdown]
# ### Exercise: a covariance on the ring
#
# Build $B$ in NumPy, for a Gaussian correlation on the ring of 40 points. `sigma` is an array with
# a standard deviation for each point. Measure each distance the shorter way round.
#
# Hint: With `i = np.arange(40)`, `i[:, None] - i` has the difference of every pair of points.
# Points 1 and 39 must come out 2 apart. `np.outer` makes all products of two arrays' entries.


# %% tags=["starter"]
def ring_covariance(length_scale, sigma):
    return ...


# %% [markdown] tags=["answer"]
# The standard deviations multiply from both sides, which keeps $B$ symmetric and puts the variances
# on its diagonal. With one $\sigma$ for all points, this is toyvar's matrix.


# %% tags=["answer"]
def ring_covariance(length_scale, sigma):
    apart = np.abs(np.arange(40)[:, None] - np.arange(40))
    distance = np.minimum(apart, 40 - apart)
    return np.outer(sigma, sigma) * np.exp(-0.5 * (distance / length_scale) ** 2)


difference = ring_covariance(2, np.ones(40)) - covariance(2).todense()
print(f"largest difference from toyvar: {np.abs(difference).max():.0e}")

# %% tags=["check"]
from toyvar.course.exercises import done, expect


def check_ring_covariance():
    sigma, C = np.linspace(1, 2, 40), covariance(3).todense()
    both, near = np.outer(sigma, sigma), np.abs(np.arange(40)[:, None] - np.arange(40)) <= 20
    mistakes = {
        "The ring closes, so points 0 and 39 are 1 apart.": both * C * near,
        "The exponent needs its factor of a half.": both * C**2,
        "The standard deviations are missing.": C,
        "Multiply by the sigma of both points, i and j.": sigma * C,
        "Multiply by sigma[i] * sigma[j], and not by one of them squared.": sigma**2 * C,
    }
    expect("B", ring_covariance(3, sigma), both * C, mistakes, tolerance=1e-4)


check_ring_covariance()

# %% [markdown]
# ## One observation
#
# The analysis adds to the background the increment
#
# $$\delta x = B H^T (H B H^T + R)^{-1} d, \qquad d = y - H x_b.$$
#
# Suppose that there is only one observation, at the point $k$. Then $H$ is a row with a single 1.
# So $B H^T$ is column $k$ of $B$, and everything to its right is just a number. **The increment has
# the shape of one column of $B$.** This is the **single-observation test**, which weather centres
# use to look at a $B$ that they cannot print.
#
# Our background is zero, and we observe the value 1 at point 20, with an error of $\sigma_o = 0.5$.
# At that point the analysis is the weighted mean of lesson 0. With $\sigma_b = 1$, the increment
# should therefore peak at $1 / (1 + 0.5^2) = 0.8$, whatever the length scale.

# %%
obs = toyvar.observations({"x": 1.0}, error=0.5, location=20 / 40)
for length_scale in (1, 2, 4):
    increment = toyvar.analyse(background, covariance(length_scale), [obs]).increment.data
    assert np.isclose(increment.max(), 0.8)
    plt.plot(increment, ".-", label=f"length scale {length_scale}")
plt.plot(20, 1, "k*", markersize=10, label="observation")
plt.gca().set(xlabel="grid point", ylabel="increment")
plt.legend()
plt.show()

# %% [markdown]
# The ratio $\sigma_b / \sigma_o$ sets the height, and the correlation sets the width.

# %% [markdown]
# ### Exercise: the increment of one observation
#
# Write the increment for one observation at the point `k`, with the departure `d` and the error
# `sigma_o`. `B` is a NumPy array. Use no `H`, no inverse and no `solve`.
#
# Hint: $H B H^T$ picks one entry of $B$. Which one?


# %% tags=["starter"]
def one_increment(B, k, d, sigma_o):
    return ...


# %% [markdown] tags=["answer"]
# It is column $k$ of $B$, times $d / (B_{kk} + \sigma_o^2)$. If the standard deviation grows
# towards one side, that column leans the same way, and the largest correction need not be at the
# observation.


# %% tags=["answer"]
def one_increment(B, k, d, sigma_o):
    return B[:, k] * d / (B[k, k] + sigma_o**2)


# %% tags=["check"]
def check_one_increment():
    B = covariance(3).todense() * np.outer(*[np.linspace(1, 3, 40)] * 2)
    one = toyvar.observations({"x": -2.0}, error=0.7, location=12 / 40)
    mistakes = {
        "R is the square of sigma_o.": -2 * B[12] / (B[12, 12] + 0.7),
        "B[k, k] is a variance already. Do not square it.": -2 * B[12] / (B[12, 12] ** 2 + 0.49),
        "The observation's error is missing.": -2 * B[12] / B[12, 12],
        "Multiply by the departure.": B[12] / (B[12, 12] + 0.49),
    }
    right = toyvar.analyse(background, B, [one]).increment
    expect("The increment", one_increment(B, 12, -2.0, 0.7), right, mistakes)


check_one_increment()

# %% [markdown]
# The test also works backwards. Here is the increment of somebody else's system, for the same
# observation: a departure of 1 at point 20, with $\sigma_o = 0.5$.

# %%
unknown = 0.36 * 0.945959 ** ((np.arange(40) - 20) ** 2)
plt.plot(unknown, ".-")
plt.gca().set(xlabel="grid point", ylabel="increment", xlim=(10, 30), xticks=range(10, 31, 2))
plt.grid()
plt.show()

# %% [markdown]
# ### Exercise: reading B from an increment
#
# Which $\sigma_b$ and which length scale does that system use? Read them from the picture, or
# compute them from the array `unknown`. An answer within 5% will do.
#
# Hint: The peak is $\sigma_b^2 / (\sigma_b^2 + \sigma_o^2)$. One length scale away from it, the
# increment is 0.61 of the peak.

# %% tags=["starter"]
their_sigma_b = ...
their_length_scale = ...

# %% [markdown] tags=["answer"]
# The peak is 0.36, so $\sigma_b^2 = 0.25 \times 0.36 / 0.64$, and $\sigma_b = 0.375$. The increment
# has fallen to $0.61 \times 0.36 = 0.22$ at three points from the peak, so $\ell = 3$.

# %% tags=["answer"]
their_sigma_b = 0.5 * np.sqrt(unknown[20] / (1 - unknown[20]))
their_length_scale = np.sqrt(-0.5 / np.log(unknown[21] / unknown[20]))

# %% tags=["check"]
done(their_sigma_b, their_length_scale)
expect("σb", their_sigma_b, 0.375, {"That is the variance. Take its root.": 0.14}, 0.05)
expect("The length scale", their_length_scale, 3, {"Measure from the peak to one side.": 6}, 0.05)

# %% [markdown]
# ## Several observations
#
# With more observations, the increment is a sum of columns of $B$, one for each. Their weights are
# $(H B H^T + R)^{-1} d$. That inverse matters when observations are close together, because they
# then tell us partly the same thing, which must not be counted twice.
#
# Below there are four, and two of them are close together and disagree. Before you move a slider,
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
# large, the analysis comes near them all the same, and overshoots on each side. So $B$ is a filter
# too: it keeps the part of the departures that looks like a background error, and drops the rest.

# %% [markdown]
# ### Exercise: many observations at one place
#
# A radar gives `n` observations of the same point, with independent errors of `sigma_o`. To save
# work, we replace them by one observation of their mean, which is called a *superobservation*.
# Which error must it have, for the analysis to stay the same?
#
# Hint: Write $J_o$ as a sum of `n` terms, and look at the coefficient of $x^2$.


# %% tags=["starter"]
def error_of_mean(sigma_o, n):
    return ...


# %% [markdown] tags=["answer"]
# It is $\sigma_o / \sqrt{n}$. So enough observations outweigh any background. That is right only if
# their errors are truly independent. An error that they share does not average away, as lesson 7
# shows.


# %% tags=["answer"]
def error_of_mean(sigma_o, n):
    return sigma_o / np.sqrt(n)


many = toyvar.observations({"x": [0.4, 1.3, 0.8, 1.5]}, error=2.0, location=0.5)
their_mean = toyvar.observations({"x": 1.0}, error=error_of_mean(2.0, 4), location=0.5)
for given in (many, their_mean):
    print(f"peak: {toyvar.analyse(background, covariance(2), [given]).increment.data.max():.3f}")

# %% tags=["check"]
expect(
    "The error for sigma_o = 6 and n = 9",
    error_of_mean(6.0, 9),
    2,
    {
        "It is the variance that falls by the factor n.": 6 / 9,
        "That is the variance. Take its root.": 4,
        "The mean is more accurate than one observation.": 6,
    },
)

# %% [markdown]
# ## The true B is the best B
#
# So far $B$ was our choice. Is there a right one? We make 2,000 backgrounds whose errors truly have
# the length scale 2, and observe every third point. Then we analyse them with other length scales,
# and measure the error that is left. The truth can be zero here, because only the errors matter.

# %%
rng = np.random.default_rng(1)
true_B = covariance(2)
backgrounds = np.column_stack([true_B.randomize(rng).data for _ in range(2000)])
H = np.eye(40)[::3]
departures = 0.5 * rng.standard_normal((len(H), 2000)) - H @ backgrounds

lengths, errors = [0.5, 1, 1.5, 2, 2.5, 3, 4], []
for length_scale in lengths:
    B = covariance(length_scale).todense()
    increments = B @ H.T @ np.linalg.solve(H @ B @ H.T + 0.25 * np.eye(len(H)), departures)
    errors.append(np.sqrt(np.mean((backgrounds + increments) ** 2)))
assert lengths[np.argmin(errors)] == 2

plt.plot(lengths, errors, "o-", label="analysis")
plt.axhline(1, color="gray", label="background")
plt.gca().set(xlabel="the length scale that the analysis assumes", ylabel="RMSE", ylim=(0, 1.1))
plt.legend()
plt.show()

# %% [markdown]
# The error is least where the assumed $B$ is the true one. The valley is broad, so a $B$ that is
# roughly right does nearly as well. That is fortunate, because in real life nobody knows the true
# $B$.
#
# ## One variable corrects another
#
# A real state has several variables, and their errors are related. Away from the equator, the wind
# blows along the lines of equal pressure, and its speed follows the slope of the pressure across
# them. This is **geostrophic balance**. If the forecast has the pressure wrong, it has the wind
# wrong in a matching way.
#
# On our ring, let $p$ be the pressure, and $v$ the wind across the ring. We take the wind's error
# to be the slope of the pressure's, $v_i = (p_{i+1} - p_{i-1}) / 2$, or $v = Dp$ with a matrix $D$.
# One rule gives all the covariances: **if $e$ has the covariance $B$, then $Le$ has the covariance
# $L B L^T$**, for any matrix $L$. That is because the mean of $(Le)(Le)^T$ is $L$ times the mean of
# $e e^T$ times $L^T$.
#
# The state is now the 40 pressures followed by the 40 winds, so $L$ is the identity stacked on $D$.
# We observe only the pressure.

# %%
D = (np.roll(np.eye(40), 1, axis=1) - np.roll(np.eye(40), -1, axis=1)) / 2
L = np.vstack([np.eye(40), D])
balanced = L @ covariance(3).todense() @ L.T
calm = toyvar.fields(grid, p=0.0, v=0.0)

barometer = toyvar.observations({"p": 1.0}, error=0.5, location=20 / 40)
change = toyvar.analyse(calm, balanced, [barometer]).increment
assert np.allclose(change["v"][0], D @ change["p"][0]) and change["v"].max() > 0.1
plt.plot(change["p"][0], ".-", label="pressure p")
plt.plot(change["v"][0], ".--", label="wind v")
plt.plot(20, 1, "k*", markersize=10, label="observation of p")
plt.gca().set(xlabel="grid point", ylabel="increment")
plt.legend()
plt.show()

# %% [markdown]
# The analysis raises the pressure, and adds the wind that blows round such a high: one way on its
# left, and the other way on its right. No wind was observed. Lesson 13 builds the same thing on the
# globe.

# %% [markdown]
# ### Exercise: pressure from a wind
#
# Now observe only the wind, at point 20, with a departure of 1 and $\sigma_o = 0.5$. Sketch the
# increment of the *pressure* that you expect. Then compute its 40 values from the matrix
# `balanced`, and plot them.
#
# Hint: The state has 40 pressures, and then 40 winds. Which of its entries is observed? You already
# have a function for one observation.

# %% tags=["starter"]
pressure_increment = ...

# %% [markdown] tags=["answer"]
# The pressure falls on the left and rises on the right, which makes the slope that this wind needs.
# At the observation itself it does not change at all, because the two errors at one point are
# uncorrelated.

# %% tags=["answer"]
pressure_increment = one_increment(balanced, 60, 1.0, 0.5)[:40]
plt.plot(pressure_increment, ".-")
plt.gca().set(xlabel="grid point", ylabel="increment of p")
plt.show()


# %% tags=["check"]
def check_pressure():
    done(pressure_increment)
    vane = toyvar.observations({"v": 1.0}, error=0.5, location=20 / 40)
    right = toyvar.analyse(calm, balanced, [vane]).increment
    mistakes = {
        "That is the wind's increment. The pressure is the first 40 values.": right["v"][0],
        "That observes the pressure. The wind at point 20 is entry 60.": change["p"][0],
        "Keep only the pressure, which is the first 40 values.": right.data,
    }
    expect("The pressure's increment", np.ravel(pressure_increment), right["p"][0], mistakes)


check_pressure()

# %% [markdown]
# ## What you have learnt
#
# - $B$ is made of standard deviations and correlations, and random draws show what it claims.
# - One observation gives an increment with the shape of a column of $B$, and a size that
#   $\sigma_b / \sigma_o$ sets.
# - The analysis is best when $B$ is the true covariance of the background's errors.
# - Covariances between variables let an observation of one correct the others.
