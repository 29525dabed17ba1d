# %% [markdown]
# # 11. EnVar and hybrids
#
# **Aim:** use an ensemble's covariance in a variational analysis, blend it with a static $B$, and
# extend it through time without an adjoint.
#
# **Time:** about 90 minutes, after lessons 5 and 10.
#
# We now have two families of methods. The variational ones take all the observations at once, and
# have room for bias correction and outer loops, but their $B$ is **static**: it is the same every
# day. The ensemble filters have a covariance that follows the flow, but it is noisy. Most large
# weather centres combine the two.
#
# ## EnVar
#
# **EnVar** is a variational analysis whose $B$ is the localized covariance of an ensemble. With the
# perturbations $x'_1, \dots, x'_N$ as the columns of $X$, it is
#
# $$B_e = L \circ \frac{X X^T}{N - 1}.$$
#
# The cost function and the minimizer stay as they were. EnVar gives one analysis, and no new
# members. So an ensemble filter, such as the LETKF, runs beside it, and after each cycle its
# members are shifted so that their mean is the variational analysis. That is called **recentring**.
#
# We need a day with some weather in it. On a ring of 120 points we put a front, a sharp border
# between two masses of air, at point 60. There the true errors are large, and they are correlated
# over only a short distance. The static $B_s$ has the same mean variance, but knows nothing of
# today's front. We draw ten members from the true covariance, and compare the increments from three
# observations that each lie 1 above the background.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

import toyvar
from toyvar import block
from toyvar.course import explore

plt.style.use("tableau-colorblind10")
rng = np.random.default_rng(11)
zero = toyvar.fields(toyvar.ring(120), x=0.0)

front = np.exp(-0.5 * ((np.arange(120) - 60) / 8) ** 2)
angle = 2 * np.pi * np.cumsum(1 + 2 * front) / np.sum(1 + 2 * front)  # stretched at the front
chord = 120 / np.pi * np.sin(np.abs(angle[:, None] - angle) / 2)
true = np.outer(0.5 + front, 0.5 + front) * np.exp(-0.5 * (chord / 4) ** 2)
values, vectors = np.linalg.eigh(true)
root = vectors * values.clip(0) ** 0.5 @ vectors.T
members = root @ rng.standard_normal((120, 10))

sigma = np.sqrt(np.diag(true).mean())
static = [block("spectral correlation", length_scale=4), block("StdDev", stddev_scale_factor=sigma)]
taper = block("spectral correlation", support_radius=25)
from_members = [block("Ensemble", localization=taper)]
Bs, L = toyvar.chain(zero, *static).todense(), toyvar.chain(zero, taper).todense()
Be = toyvar.chain(zero, *from_members, ensemble=zero.with_data(members))

three = toyvar.observations({"x": [1.0] * 3}, error=0.7, location=np.array([20, 60, 100]) / 120)


def increment(B):
    return toyvar.analyse(zero, B, [three]).increment.data


plt.plot(increment(true), "k--", label="with the true covariance")
plt.plot(increment(Bs), color="C1", label="3D-Var, with the static B")
plt.plot(increment(Be), color="C0", label="EnVar, with 10 members")
plt.gca().set(xlabel="grid point", ylabel="increment", ylim=(-0.3, 1.2))
plt.legend(loc="upper left")
plt.show()
assert increment(Be)[60] > 1.3 * increment(Be)[[20, 100]].mean()

# %% [markdown]
# 3D-Var treats all three observations alike. EnVar makes a large and narrow correction at the
# front, and smaller ones where the forecast is good, as the true covariance does. But its curves
# also have wiggles and errors of size, which are sampling noise.
#
# ## Without the matrix
#
# A real $B_e$ cannot be stored. But conjugate gradients never needed the matrix, only its product
# with a vector $v$. Entry $i$ of that product is
# $\sum_j L_{ij} \sum_k x'_{ki} x'_{kj} v_j / (N - 1)$, where $x'_{ki}$ is perturbation $k$ at point
# $i$. If we take the sum over the members last, we get
#
# $$B_e v = \frac{1}{N - 1} \sum_{k=1}^{N} x'_k \circ \big(L \, (x'_k \circ v)\big).$$
#
# So for each member we multiply $v$ by the perturbation, smooth the result with $L$, and multiply
# by the perturbation again. $L$ is a plain correlation, which can be applied by a Fourier transform
# or a filter, just as that of a static $B$ is.
#
# The formula also tells us what an EnVar increment looks like. It is $\sum_k x'_k \circ \alpha_k$,
# where each $\alpha_k$ is a smooth field of weights. So the increment is a mixture of the
# perturbations, whose weights change slowly from place to place, just as in the LETKF. Many systems
# minimize over these fields directly, and call them the **alpha control variable**.

# %% [markdown]
# ### Exercise: the ensemble B times a vector
#
# Write this product. `E` holds the members as columns. `smooth(u)` returns $L u$ for one vector
# `u`, and is all that you get of $L$. The check compares your result with toyvar's.
#
# Hint: Subtract the mean first. `for x in X.T` then gives the perturbations one at a time.


# %% tags=["starter"]
def ensemble_product(E, smooth, v):
    return ...


# %% [markdown] tags=["answer"]
# One product costs $N$ smoothings, and needs no memory beyond the members.


# %% tags=["answer"]
def ensemble_product(E, smooth, v):
    X = E - E.mean(axis=1, keepdims=True)
    return sum(x * smooth(x * v) for x in X.T) / (E.shape[1] - 1)


# %% tags=["check"]
from toyvar.course.exercises import done, expect

E0, v0 = 3 + members, np.random.default_rng(1).standard_normal(120)
mistakes = {
    "Subtract the ensemble mean first.": L * (E0 @ E0.T / 9) @ v0,
    "Divide by N - 1, not by N.": 0.9 * (Be @ v0),
    "Nothing is localized. Smooth between the two multiplications.": np.cov(E0) @ v0,
    "The smoothing belongs between the two multiplications.": L @ np.cov(E0) @ v0,
}
expect("The product", ensemble_product(E0.copy(), lambda u: L @ u, v0.copy()), Be @ v0, mistakes)

# %% [markdown]
# ## Hybrids
#
# The static $B$ has no sampling noise, but it is wrong about today. The ensemble's knows about
# today, but is noisy. As with a background and an observation, a weighted mean of two such
# estimates can be better than either. A **hybrid** covariance is
#
# $$B = \beta \, B_s + (1 - \beta) \, B_e,$$
#
# where $\beta$ is the **static weight**. The two weights need not sum to 1, but they usually do if
# each part has about the right size. The static part also lets the analysis correct errors that no
# member has, such as those that come from a fault of the model.
#
# In toyvar, a `Hybrid` block holds a list of weights and covariances. Move the slider from EnVar,
# at 0, to 3D-Var, at 1.


# %%
def hybrid(beta):
    blend = block("Hybrid", components=[(beta, static), (1 - beta, from_members)])
    return toyvar.chain(zero, blend, ensemble=zero.with_data(members))


def blended(static_weight=0.3):
    plt.plot(increment(true), "k--", label="with the true covariance")
    plt.plot(increment(hybrid(static_weight)), label="with the hybrid")
    plt.gca().set(xlabel="grid point", ylabel="increment", ylim=(-0.3, 1.2))
    plt.legend(loc="upper left")


explore(blended, static_weight=[0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])

# %% [markdown]
# ### Exercise: a hybrid analysis
#
# Make a hybrid analysis from products alone. The increment is $B H^T z$, where $z$ solves
# $(H B H^T + R) \, z = d$ for the departures $d$. The cell solves that with SciPy's conjugate
# gradients, and needs two functions from you. Use `Bs`, `L`, `members` and your `ensemble_product`.
# The check compares your increment with that of `toyvar.analyse`.
#
# Hint: For `smooth`, pass `lambda u: L @ u`. In `left_side`, work from right to left: apply $H^T$,
# then `times_B`, and then $H$.


# %% tags=["starter"]
def hybrid_increment(d, H, R, beta):
    def times_B(v):
        return ...

    def left_side(z):  # (H B Hᵀ + R) z
        return ...

    if left_side(d) is ...:
        return ...
    z, _ = cg(LinearOperator(R.shape, left_side, dtype=float), d, rtol=1e-10)
    return times_B(H.T @ z)


# %% [markdown] tags=["answer"]
# Only `times_B` knows that there is an ensemble. So a centre that has a variational system can add
# one, and keep its minimizer, its observation operators and its bias correction.


# %% tags=["answer"]
def hybrid_increment(d, H, R, beta):
    def times_B(v):
        return beta * Bs @ v + (1 - beta) * ensemble_product(members, lambda u: L @ u, v)

    def left_side(z):  # (H B Hᵀ + R) z
        return H @ times_B(H.T @ z) + R @ z

    z, _ = cg(LinearOperator(R.shape, left_side, dtype=float), d, rtol=1e-10)
    return times_B(H.T @ z)


# %% tags=["check"]
H0, R0, d0 = np.eye(120)[::6], 0.25 * np.eye(20), np.random.default_rng(1).standard_normal(20)
obs0, Be0 = toyvar.observations({"x": d0}, 0.5, location=np.arange(20) / 20), Be.todense()


def with_matrix(B, R=R0):
    return B @ H0.T @ np.linalg.solve(H0 @ B @ H0.T + R, d0)


mistakes = {
    "beta is the weight of the static part.": with_matrix(0.7 * Bs + 0.3 * Be0),
    "The ensemble's part needs its weight, 1 - beta.": with_matrix(0.3 * Bs + Be0),
    "The weights are missing.": with_matrix(Bs + Be0),
    "R z is missing from the left side.": with_matrix(0.3 * Bs + 0.7 * Be0, 0),
}
right = toyvar.analyse(zero, hybrid(0.3), [obs0]).increment
expect("The increment", hybrid_increment(d0.copy(), H0, R0, 0.3), right, mistakes, 1e-5)

# %% [markdown]
# ### Exercise: the best static weight
#
# Which weight is best? We know the true covariance here, so we can measure it. `expected_error`
# gives the RMSE that an analysis would have on average, if it used the matrix `B` while the errors
# really had the covariance `true`.
#
# Write `best_weight(N)`. For each value in `betas`, average `expected_error` over 20 ensembles of
# $N$ members, and return the value with the least error. Compare 4 members with 40.
#
# Hint: `root @ rng.standard_normal((120, N))` draws an ensemble `E`, and its $B_e$ is
# `L * np.cov(E)`. Use the same 20 ensembles for every weight, so that luck favours none of them.

# %% tags=["starter"]
betas = np.linspace(0, 1, 11)


def expected_error(B):
    H, R = np.eye(120)[::4], 0.5**2 * np.eye(30)
    K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R)
    kept = np.eye(120) - K @ H  # what the analysis keeps of the background's error
    return np.sqrt(np.trace(kept @ true @ kept.T + K @ R @ K.T) / 120)


def best_weight(N):
    return ...


# %% [markdown] tags=["answer"]
# With 4 members the static part deserves most of the weight. With 40 it deserves little,
# since there is little noise left to remove.

# %% tags=["answer"]
betas = np.linspace(0, 1, 11)


def expected_error(B):
    H, R = np.eye(120)[::4], 0.5**2 * np.eye(30)
    K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R)
    kept = np.eye(120) - K @ H  # what the analysis keeps of the background's error
    return np.sqrt(np.trace(kept @ true @ kept.T + K @ R @ K.T) / 120)


def best_weight(N):
    samples = [L * np.cov(root @ rng.standard_normal((120, N))) for _ in range(20)]
    errors = [[expected_error(beta * Bs + (1 - beta) * B) for B in samples] for beta in betas]
    return betas[np.mean(errors, axis=1).argmin()]


print(f"best static weight: {best_weight(4):.1f} for 4 members, {best_weight(40):.1f} for 40")

# %% tags=["check"]
few, many = best_weight(4), best_weight(40)
done(few, many)
assert all(np.isscalar(found) and np.isclose(found, betas).any() for found in (few, many)), (
    "Return one of the values in `betas`, not its index or its error."
)
assert few > many, "Fewer members should need more static weight. Does beta multiply Bs?"
assert 0.55 < few < 0.95 and many < 0.35, (
    f"You found {few:.1f} and {many:.1f}. Is each ensemble's covariance localized by L?"
)

# %% [markdown]
# ## A hybrid in a cycle
#
# Does the gain survive cycling? The shipped experiment `l05-compare-hybrid` is a hard case. Its
# model is a smoother relative of Lorenz-96, on 240 points. Only every fourth point is observed,
# there are only 5 members, and the forecast model has a forcing of 14 where the truth has 15. It
# runs 3D-Var, EnVar and a hybrid on the same observations. Each has settings that were tuned for it
# on other random numbers, so that the contest is fair.

# %%
shorter = {"cycling.cycles": 800, "comparison.seeds": 1}
contest = toyvar.run("l05-compare-hybrid", overrides=shorter, report=False)
series = contest["comparison"]["analysis_rmse"].isel(seed=0, variable=0)
rmse = {}
for name in ("static", "ensemble", "hybrid"):
    errors = series.sel(variant=name).values
    rmse[name] = errors.mean()
    running = np.convolve(errors, np.ones(40) / 40, mode="valid")
    plt.plot(np.arange(len(running)) / 4, running, label=f"{name}: mean {rmse[name]:.2f}")
plt.gca().set(xlabel="day after the burn-in", ylabel="analysis RMSE (mean of 10 days)", ylim=0)
plt.legend(loc="lower left")
plt.show()
assert rmse["hybrid"] < 0.95 * min(rmse["static"], rmse["ensemble"])

# %% [markdown]
# Five members alone do no better than the static $B$. Yet they know something that it does not, for
# the hybrid has about a tenth less error than either. With many members and a good model, as in
# lesson 9, there is little for a static part to add.
#
# ## Through time: 4DEnVar
#
# 4D-Var uses an observation at a later time $t$ to correct the state at the start of the window.
# For that it needs the covariance between the errors at those two times. That is $B M^T$, which it
# gets from the adjoint. But the members have been forecast through the window anyway. If their
# perturbations are $X_0$ at the start and $X_t \approx M X_0$ later, then
#
# $$B M^T \approx \frac{X_0 X_t^T}{N - 1}, \qquad M B M^T \approx \frac{X_t X_t^T}{N - 1}.$$
#
# A variational analysis that uses these sample covariances between times is **4DEnVar**. It needs
# no tangent-linear model and no adjoint, which take years to write for a large model.
#
# We forecast 200 members of Lorenz-96 for a day. The picture compares the two ways to find the
# covariance between point 20 at the end and every point at the start.

# %%
model = toyvar.model("L96", toyvar.ring(40), tstep="PT6H")
start = toyvar.forecast(model, toyvar.initial_state(model, "perturbed rest"), "P100D")
early = start.data[:, None] + 0.1 * rng.standard_normal((40, 200))
late = toyvar.forecast(model, start.with_data(early), "P1D").data

by_members = np.cov(early, late[20])[-1, :-1]
M = toyvar.linearize(model, start.with_data(early.mean(axis=1)), "P1D")
by_adjoint = np.cov(early) @ (M.T @ np.eye(40)[20])
plt.plot(by_adjoint, "k", label="from the adjoint, with the members' covariance as B")
plt.plot(by_members, "o", label="from the members' forecasts")
plt.gca().set(xlabel="grid point at the start", ylabel="covariance with point 20, a day later")
plt.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
plt.show()
assert np.abs(by_members - by_adjoint).max() < 0.05 * np.abs(by_adjoint).max()

# %% [markdown]
# They agree, as long as the perturbations are small enough to evolve linearly. The ripples far from
# point 20 are sampling noise, so 4DEnVar must be localized too. Here it has a weakness: errors move
# with the flow during the window, while the usual $L$ stays in one place. A static part also stays
# in place, since there is no linear model to carry it. Lesson 12 draws the increments of 4D-Var and
# of EnVar on a map.

# %% [markdown]
# ### Exercise: 4DEnVar with one observation
#
# One grid point is observed at the end of the window, with the departure `d` and the error
# `sigma_o`. Return the increment at the *start* of the window, from the members at the two times,
# with no localization. The check compares it with toyvar's 4D-Var, which uses the adjoint.
#
# Hint: Start from lesson 1's increment for one observation. Which two quantities must its
# covariance now link? Estimate that, and the variance, from the members.


# %% tags=["starter"]
def envar_4d(early, late, point, d, sigma_o):
    return ...


# %% [markdown] tags=["answer"]
# This is the gain formula once more. It has the later members in the place of $H X$, so the model
# has become a part of the observation operator.


# %% tags=["answer"]
def envar_4d(early, late, point, d, sigma_o):
    X = early - early.mean(axis=1, keepdims=True)
    Y = late[point] - late[point].mean()
    return X @ Y * d / (Y @ Y + (len(Y) - 1) * sigma_o**2)


# %% tags=["check"]
E0 = start.data[:, None] + 0.01 * np.random.default_rng(1).standard_normal((40, 6))
x0, E1 = start.with_data(E0.mean(axis=1)), toyvar.forecast(model, start.with_data(E0), "P1D").data
y0 = toyvar.forecast(model, x0, "P1D").data[10] + 0.03
obs0 = toyvar.observations({"x": y0}, 0.02, location=0.25, hours=24)
right = toyvar.analyse(x0, np.cov(E0), [obs0], model=model).increment
C0, C1, across = np.cov(E0), np.cov(E1), np.cov(E0, E1)[:40, 50]
share = 0.03 / (C1[10, 10] + 0.02**2)
mistakes = {
    "That is the increment at the end of the window.": C1[10] * share,
    "That is 3D-Var. The observation is of the later members.": C0[10] * 0.03 / (C0[10, 10] + 4e-4),
    "The observation's variance is missing.": across * 0.03 / C1[10, 10],
    "Take the variance at the observation's own time.": across * 0.03 / (C0[10, 10] + 4e-4),
}
expect("The increment", envar_4d(E0.copy(), E1.copy(), 10, 0.03, 0.02), right, mistakes, 0.02)

# %% [markdown]
# ## What you have learnt
#
# - EnVar is a variational analysis with a localized ensemble covariance, which it applies to a
#   vector one member at a time.
# - A hybrid adds a static part. It helps most when the ensemble is small or the model is wrong.
# - 4DEnVar takes the covariances between times from the members, where 4D-Var takes them from the
#   adjoint.
