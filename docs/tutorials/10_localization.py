# %% [markdown]
# # 10. Localization and the LETKF
#
# **Aim:** see why the covariance of a small ensemble is noisy, remove the noise by localization,
# and write the local ensemble transform Kalman filter.
#
# **Time:** about 90 minutes, after lesson 9.
#
# Each member costs a whole forecast, so a real ensemble has far fewer members than the state has
# values. That brings two troubles, and inflation cures neither of them.
#
# The first is **sampling noise**. Two distant points have unrelated errors, but in a small sample
# they seem to be correlated by chance. These are **spurious correlations**. Through them, an
# observation in Europe would change the analysis over Australia, and would also reduce the spread
# there, though it has told us nothing about Australia.
#
# The second is **low rank**. The sample covariance is $X X^T / (N - 1)$, so every increment is a
# combination of the columns of $X$. The $N$ perturbations sum to zero, so they span only $N - 1$
# directions. An error in any other direction cannot be corrected, however well it is observed.
#
# To see the noise, we make up a true covariance on a ring of 200 points, and draw members from it.
# The picture has the true matrix, and its estimate from ten members.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar import block
from toyvar.course import explore

plt.style.use("tableau-colorblind10")
rng = np.random.default_rng(10)
angle = 2 * np.pi * np.arange(200) / 200
chord = 200 / np.pi * np.sin(np.abs(angle[:, None] - angle) / 2)  # distance, in grid points
stddev = 1 + 0.3 * np.sin(4 * angle)
true = np.outer(stddev, stddev) * np.exp(-0.5 * (chord / 3) ** 2)
values, vectors = np.linalg.eigh(true)
pool = (vectors * values.clip(0) ** 0.5 @ vectors.T) @ rng.standard_normal((200, 160))

figure, panels = plt.subplots(1, 2, figsize=(8.5, 3.8), layout="constrained")
for panel, matrix in zip(panels, (true, np.cov(pool[:, :10])), strict=True):
    picture = panel.imshow(matrix, cmap="RdBu_r", vmin=-1.7, vmax=1.7)
    panel.set(xlabel="grid point", ylabel="grid point")
panels[0].set_title("The true covariance")
panels[1].set_title("From 10 members")
figure.colorbar(picture, label="covariance")
plt.show()

# %% [markdown]
# The ensemble finds the band along the diagonal. But everything away from that band is noise, and
# there is much more noise than band.

# %% [markdown]
# ### Exercise: the size of a spurious correlation
#
# Measure the noise. Draw two independent Gaussian samples of $N$ values, and find their
# correlation. Do that 2,000 times, and return the root mean square of the results. Try 5, 17 and
# 101 members, and guess the law. How many members would bring the noise down to 0.01?
#
# Hint: `np.corrcoef(rng.standard_normal((2, N)))[0, 1]` is one such correlation. Compare the square
# of your result with $N - 1$.


# %% tags=["starter"]
def spurious(N):
    return ...


members_needed = ...

# %% [markdown] tags=["answer"]
# The results are near 1/2, 1/4 and 1/10, so the law is $1 / \sqrt{N - 1}$. It takes four times the
# members to halve the noise, and about 10,000 to reach 0.01. We need a cheaper remedy.


# %% tags=["answer"]
def spurious(N):
    correlations = [np.corrcoef(rng.standard_normal((2, N)))[0, 1] for _ in range(2000)]
    return np.sqrt(np.mean(np.square(correlations)))


members_needed = 10_001
print(np.round([spurious(N) for N in (5, 17, 101)], 2))

# %% tags=["check"]
from toyvar.course.exercises import done, expect

mistakes = {
    "That is the mean square. Take its root.": 1 / 25,
    "Take the root mean square, not the mean of the absolute values.": 0.16,
}
expect("The noise with 26 members", spurious(26), 0.2, mistakes, 0.07)
expect("The noise with 5 members", spurious(5), 0.5, tolerance=0.07)
mistakes = {"The noise falls only as the square root of the number of members.": 100}
expect("The number of members", members_needed, 10_001, mistakes, 0.15)

# %% [markdown]
# ## Localization
#
# We know something that the ensemble does not: errors at distant points are hardly related. So we
# multiply each entry of the sample covariance by a factor $L_{ij}$ that falls from 1 to 0 with the
# distance between the points $i$ and $j$. This is **localization**:
#
# $$P_{\text{localized}} = L \circ P.$$
#
# The sign $\circ$ is the **Schur product**, entry by entry, which is NumPy's `*`. If $L$ is itself
# a correlation matrix, the result is still a valid covariance. A sharp cut-off is not such a
# matrix, and could give some patterns a negative variance. The usual choice is the function of
# **Gaspari and Cohn**. It looks like a bell curve, but is exactly zero from a distance that is
# called its **support radius**. toyvar's block `spectral correlation` has this shape if it is given
# a `support_radius`, and the block `Ensemble` is the sample covariance times that.
#
# The picture has one row of each matrix. The legend gives the size of the whole matrix's error,
# divided by the size of the true matrix. Too wide a radius lets the noise in, and too narrow a one
# cuts off the true covariance. Find the best radius for 5 members, and then for 160.


# %%
def gaspari_cohn(distance, radius):
    z = np.minimum(2 * np.abs(distance) / radius, 2)
    near = 1 - 5 / 3 * z**2 + 5 / 8 * z**3 + z**4 / 2 - z**5 / 4
    far = (2 - z) ** 4 * (2 * z**2 + 4 * z - 1) / (24 * np.maximum(z, 1))
    return np.where(z <= 1, near, far)


zero = toyvar.fields(toyvar.ring(200), x=0.0)


def toyvar_localized(E, radius):
    taper = block("spectral correlation", support_radius=radius)
    ensemble_block = block("Ensemble", localization=taper)
    return toyvar.chain(zero, ensemble_block, ensemble=zero.with_data(E.copy())).todense()


def misfit(estimate):
    return np.linalg.norm(estimate - true) / np.linalg.norm(true)


def one_row(members=10, radius=20):
    raw, tapered = np.cov(pool[:, :members]), toyvar_localized(pool[:, :members], radius)
    distance = np.arange(-50, 50)
    plt.plot(distance, raw[100, 50:150], "0.7", label=f"raw: error {misfit(raw):.2f}")
    plt.plot(distance, tapered[100, 50:150], label=f"localized: error {misfit(tapered):.2f}")
    plt.plot(distance, true[100, 50:150], "k--", label="true")
    plt.plot(distance, gaspari_cohn(distance, radius), ":", label="the factor L")
    plt.gca().set(xlabel="distance (grid points)", ylabel="covariance", ylim=(-1, 2))
    plt.legend(loc="upper left")


explore(one_row, members=[5, 10, 20, 40, 80, 160], radius=[5, 10, 15, 20, 30, 50, 100])

# %% [markdown]
# Localization also cures the low rank. Each region may now use its own combination of the members,
# so the whole grid has many more than $N - 1$ directions to move in.

# %%
ten = pool[:, :10]
for label, matrix in (("raw", np.cov(ten)), ("localized", toyvar_localized(ten, 20))):
    print(f"{label}: rank {np.linalg.matrix_rank(matrix)}, error {misfit(matrix):.2f}")
assert np.linalg.matrix_rank(matrix) > 100 and misfit(matrix) < 0.5 * misfit(np.cov(ten))

# %% [markdown]
# ### Exercise: localizing a covariance
#
# Write `localized(E, radius)` in NumPy, for members on a ring of `len(E)` points. Use
# `gaspari_cohn`, and measure distances in grid points, the short way round the ring. The check
# compares your matrix with toyvar's.
#
# Hint: With `i = np.arange(n)`, the matrix `np.abs(i[:, None] - i)` has the distances one way
# round. The other way round they are `n` less that.


# %% tags=["starter"]
def localized(E, radius):
    return ...


# %% [markdown] tags=["answer"]
# $L$ has ones on its diagonal, so localization leaves the variances as they were, with their own
# sampling noise. Lesson 11 has a remedy for that.


# %% tags=["answer"]
def localized(E, radius):
    index = np.arange(len(E))
    apart = np.abs(index[:, None] - index)
    return gaspari_cohn(np.minimum(apart, len(E) - apart), radius) * np.cov(E)


# %% tags=["check"]
E0, i0 = pool[:, :8].copy(), np.arange(200)
L0 = np.array([np.roll(gaspari_cohn(i0 - 100, 25), i - 100) for i in i0])
straight = gaspari_cohn(i0[:, None] - i0, 25)
mistakes = {
    "The ring closes, so its first and last points are neighbours.": straight * np.cov(E0),
    "Multiply entry by entry, with *, and not with @.": L0 @ np.cov(E0),
    "That is L alone. Multiply the sample covariance by it.": L0,
    "The sample covariance divides by N - 1.": L0 * np.cov(E0, bias=True),
}
expect("The matrix", localized(E0.copy(), 25), toyvar_localized(E0, 25), mistakes, 1e-3)

# %% [markdown]
# ## The analysis as a mixture of members
#
# A large model cannot form $L \circ P$, so we want a filter that works with $X$ alone. We first
# write it without localization.
#
# Since the increment is a combination of the perturbations, write it as $X w$, where $w$ holds $N$
# weights. Let $Y = H X$ be the perturbations as the instruments see them, and $d = y - H \bar x$
# the departures. In terms of $w$, the cost function is
#
# $$J(w) = \tfrac12 (N - 1) \, w^T w + \tfrac12 (d - Y w)^T R^{-1} (d - Y w).$$
#
# This is the $J$ of 3D-Var, but it has only $N$ unknowns, so we can solve for its minimum directly.
# With the small $N \times N$ matrix $A$,
#
# $$A = I + \frac{Y^T R^{-1} Y}{N - 1}, \qquad w = A^{-1} \, \frac{Y^T R^{-1} d}{N - 1}.$$
#
# The Kalman filter's $P^a$ works out as $X A^{-1} X^T / (N - 1)$. So the new perturbations $X T$
# have just the right covariance if $T$ is the symmetric square root of $A^{-1}$. To find it, take
# the eigenvectors $V$ and eigenvalues $\Lambda$ of $A$. Then
#
# $$T = V \Lambda^{-1/2} V^T, \qquad \text{new mean} = \bar x + X w, \qquad
#   \text{new perturbations} = X T.$$
#
# This is the **ensemble transform Kalman filter**, or ETKF. It is the square-root filter that we
# used in lesson 9.

# %% [markdown]
# ### Exercise: the ensemble transform
#
# Write the function that returns $w$ and $T$. `Y` has a row for each observation, and a column for
# each member. $R$ is diagonal, and the vector `precision` holds the diagonal of $R^{-1}$.
#
# Hint: `Y.T * precision` is $Y^T R^{-1}$. With `values, V = np.linalg.eigh(A)`, the array
# `V / np.sqrt(values)` is $V \Lambda^{-1/2}$.


# %% tags=["starter"]
def transform(Y, d, precision):
    w = ...
    T = ...
    return w, T


# %% [markdown] tags=["answer"]
# Other square roots give the same covariance. The symmetric one keeps the perturbations' sum at
# zero, and changes each member as little as possible.


# %% tags=["answer"]
def transform(Y, d, precision):
    N = Y.shape[1]
    weighted = Y.T * precision / (N - 1)
    A = np.eye(N) + weighted @ Y
    values, V = np.linalg.eigh(A)
    return np.linalg.solve(A, weighted @ d), V / np.sqrt(values) @ V.T


# %% tags=["check"]
from scipy.linalg import sqrtm

Y0, d0 = np.random.default_rng(1).standard_normal((3, 5)), np.array([1.0, -2.0, 0.5])
Y0, p0 = Y0 - Y0.mean(axis=1, keepdims=True), np.array([4.0, 1.0, 0.25])


def weights_for(variances, divisor):
    return Y0.T @ np.linalg.solve(Y0 @ Y0.T + divisor * np.diag(variances), d0)


found = transform(Y0.copy(), d0.copy(), p0.copy())
done(found)
assert isinstance(found, tuple | list) and len(found) == 2, "Return two things: w, and T."
mistakes = {
    "`precision` is already the inverse of R, so multiply by it.": weights_for(p0, 4),
    "Divide by N - 1, not by N.": weights_for(1 / p0, 5),
    "The division by N - 1 is missing.": weights_for(1 / p0, 1),
}
expect("w", found[0], weights_for(1 / p0, 4), mistakes)
inverse = np.linalg.inv(np.eye(5) + Y0.T @ np.diag(p0) @ Y0 / 4)
mistakes = {
    "That is the inverse of A. Take its square root.": inverse,
    "That is the root of A, and we need the root of its inverse.": sqrtm(np.linalg.inv(inverse)),
}
expect("T", found[1], sqrtm(inverse), mistakes)

# %% [markdown]
# ## The LETKF
#
# The **local** ETKF, or **LETKF**, makes a separate ETKF analysis for each grid point, and keeps
# the result at that point only. In each of them it multiplies every observation's precision by
# Gaspari and Cohn's function of its distance from the point. So a far observation counts as a poor
# one, and one beyond the radius does not count at all. The weights then change smoothly from point
# to point, and so the analysis is smooth too.
#
# This is called **R-localization**, and $L \circ P$ is called **B-localization**. Their effects
# are similar, but not equal. The LETKF's analyses are small and independent of each other, so they
# are easy to share among thousands of processors.

# %% [markdown]
# ### Exercise: your own LETKF
#
# Complete the loop, with your `transform`. The grid points `points` are observed directly, each
# with the error `sigma_o`. The check compares your members with those of `toyvar.letkf`.
#
# Hint: Localization acts through the precisions: a distant observation must count for less. Each
# pass of the loop gives one row of the result, and needs only that row of `X`.


# %% tags=["starter"]
def my_letkf(E, y, points, sigma_o, radius):
    mean = E.mean(axis=1)
    X = E - mean[:, None]
    rows = []
    for i in range(len(E)):
        distance = np.minimum(np.abs(points - i), len(E) - np.abs(points - i))
        rows.append(...)  # the N new members at point i
    return rows


# %% [markdown] tags=["answer"]
# $Y$ and $d$ are the same at every point. Only the precisions change.


# %% tags=["answer"]
def my_letkf(E, y, points, sigma_o, radius):
    mean = E.mean(axis=1)
    X = E - mean[:, None]
    rows = []
    for i in range(len(E)):
        distance = np.minimum(np.abs(points - i), len(E) - np.abs(points - i))
        w, T = transform(X[points], y - mean[points], gaspari_cohn(distance, radius) / sigma_o**2)
        rows.append(mean[i] + X[i] @ w + X[i] @ T)
    return rows


# %% tags=["check"]
E0, points0 = 2 + pool[:, :8], np.arange(0, 200, 5)
y0 = 2 + pool[points0, 8]


def by_toyvar(error, radius):
    obs = toyvar.observations({"x": y0}, error, location=points0 / 200)
    return toyvar.letkf(zero.with_data(E0), obs, radius).data


right = by_toyvar(0.5, 15)
moved = right.mean(axis=1, keepdims=True) - E0.mean(axis=1, keepdims=True)
mistakes = {
    "Nothing is localized. Multiply the precision by gaspari_cohn.": by_toyvar(0.5, None),
    "The precision is 1 over the square of sigma_o.": by_toyvar(0.5**0.5, 15),
    "The precision must hold sigma_o.": by_toyvar(1.0, 15),
    "The mean has not moved. Add X[i] @ w.": right - moved,
    "The perturbations have not changed. Multiply them by T.": E0 + moved,
    "Add the old mean.": right - E0.mean(axis=1, keepdims=True),
}
expect("The ensemble", my_letkf(E0.copy(), y0, points0, 0.5, 15), right, mistakes, 1e-5)

# %% [markdown]
# ## What localization is worth
#
# We return to the Lorenz-96 experiment of lesson 9, which had 17 members. Now we allow only 8.
# `score` cycles toyvar's LETKF, and returns its RMSE after the first 25 days. A radius of a million
# points is the same as no localization.

# %%
model = toyvar.model("L96", toyvar.ring(40), tstep="PT6H")
start = toyvar.forecast(model, toyvar.initial_state(model, "perturbed rest"), "P100D")
stations = toyvar.network("x", error=1.0, every="PT6H", location=np.arange(40) / 40)
twin = {"model": model, "window": "PT6H", "cycles": 500, "truth": start, "seed": 10}


def score(members, radius, inflation):
    noise = np.random.default_rng(0).standard_normal((40, members))
    ensemble = start.with_data(start.data[:, None] + noise)
    settings = {"support_radius": radius, "inflation": {"multiplicative": inflation}}
    steps = toyvar.cycle(
        ensemble.mean(), None, [stations], method="LETKF", ensemble=ensemble, **settings, **twin
    )
    errors = [(step.analysis - step.truth).data for step in steps]
    return np.sqrt(np.mean(np.square(errors[100:])))


radii = [1, 2, 4, 8, 15, 30, 60, 120]
by_radius = [score(8, radius, 1.05) for radius in radii]
unlocalized = min(score(8, 1e6, inflation) for inflation in (1.05, 1.2, 1.5))
plt.loglog(radii, by_radius, "o-", label="LETKF, with an inflation of 1.05")
plt.axhline(unlocalized, color="C1", linestyle="--", label="no localization, best of 3 inflations")
plt.xticks(radii, radii)
plt.yticks([0.2, 0.5, 1, 2, 5], [0.2, 0.5, 1, 2, 5])
plt.minorticks_off()
plt.gca().set(xlabel="support radius (grid points)", ylabel="analysis RMSE with 8 members")
plt.legend(loc="center left")
plt.show()
assert min(by_radius) < 0.28 and by_radius[0] > 1.3 * min(by_radius) and unlocalized > 2

# %% [markdown]
# Without localization, 8 members diverge at each inflation that we tried. This model has 13
# directions in which errors grow, and 8 members cannot span them all. With a radius of about 15
# points, the same 8 members do about as well as 17 did before. With a very short radius, each point
# uses only its own observation, and what the neighbours could tell it is thrown away.
#
# What counts is the number of growing directions *within one radius*, and that does not rise with
# the size of the domain. This is why 100 members can serve a model of the whole atmosphere.

# %% [markdown]
# ### Exercise: a filter with four members
#
# Your computer has shrunk, and can run only 4 members. Use `score` to find a radius and an
# inflation that give an RMSE below 0.35, which still beats 3D-Var's 0.4. Before you try,
# decide which way each of them should move.
#
# Hint: Fewer members have more sampling noise. Change one setting at a time, and print
# `score(4, radius, inflation)`.

# %% tags=["starter"]
my_radius = ...
my_inflation = ...

# %% [markdown] tags=["answer"]
# Fewer members need a shorter radius and more inflation. The two settings must be tuned together,
# and tuned again when the ensemble or the network changes. toyvar can also estimate both while it
# cycles, as the shipped experiment `l96-selftuned` shows.

# %% tags=["answer"]
my_radius = 6
my_inflation = 1.1
print(f"RMSE {score(4, my_radius, my_inflation):.2f}")

# %% tags=["check"]
done(my_radius, my_inflation)
assert my_radius > 0 and my_inflation >= 1, "Give a radius above 0, and an inflation of 1 or more."
error0 = score(4, my_radius, my_inflation)
assert error0 < 0.35, f"The RMSE is {error0:.2f}. " + (
    "The filter loses the truth at times. Try a shorter radius, or more inflation."
    if my_radius > 8 or my_inflation < 1.06
    else "The filter is too cautious. Try a wider radius, or less inflation."
)

# %% [markdown]
# ## What you have learnt
#
# - A small ensemble has spurious correlations of about $1 / \sqrt{N - 1}$, and it can correct
#   errors in only $N - 1$ directions.
# - Localization cures both. It tapers the covariance, or the weight of each observation, with
#   distance. Its radius must be tuned together with the inflation.
# - The LETKF finds the best mixture of the members at each grid point, from a problem with only $N$
#   unknowns.
