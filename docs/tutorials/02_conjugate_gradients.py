# %% [markdown]
# # 2. Finding the minimum: conjugate gradients
#
# **Aim:** write the minimizer that weather centres use, match it to toyvar's, and see what makes it
# fast or slow.
#
# **Time:** about 90 minutes, after lesson 1.

# %% [markdown]
# So far we found the analysis by solving with the matrix $H B H^T + R$. A weather centre has about
# a billion values in its state, and ten million observations in each cycle. That matrix would fill
# 800 terabytes, and $B$ far more. What a centre does have is code that *multiplies a vector* by
# $B$, by $H$ or by $H^T$. This lesson finds the minimum of $J$ with such products alone.
#
# ## The cost is a bowl
#
# Write the cost for the increment $\delta x = x - x_b$, with the departures $d = y - H x_b$:
#
# $$J(\delta x) = \tfrac12 \delta x^T B^{-1} \delta x
#               + \tfrac12 (d - H \delta x)^T R^{-1} (d - H \delta x).$$
#
# This is a quadratic, so its graph is a bowl. Its **gradient**, the vector of its first
# derivatives, points uphill. It is $A \, \delta x - b$, where
#
# $$A = B^{-1} + H^T R^{-1} H, \qquad b = H^T R^{-1} d.$$
#
# $A$ is the **Hessian**, the matrix of second derivatives, and it gives the bowl its shape. At the
# bottom the gradient is zero, so to minimize $J$ is to solve $A \, \delta x = b$. For any guess,
# the **residual** $r = b - A \, \delta x$ is minus the gradient. It points straight downhill, and
# its length tells how far we are from being done.
#
# ## Straight downhill
#
# The obvious method is **steepest descent**. Take the direction $p = r$, and go along it to the
# lowest point on that line. Setting the derivative along the line to zero gives the step
# $\alpha \, p$, with $\alpha = r^T p \, / \, p^T A p$. Then repeat from there.
#
# We try it on a bowl in two dimensions. The eigenvalues of $A$ are the bowl's curvatures along its
# axes. The largest over the smallest is the **condition number** $\kappa$. It is 1 for a round
# bowl, and large for a long, narrow valley. The picture also has the path of SciPy's conjugate
# gradients, which we come to next.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.linalg import cg

import toyvar
from toyvar.course import explore

plt.style.use("tableau-colorblind10")


def descent_path(A, b, iterations):
    path = [np.zeros(len(b))]
    while len(path) <= iterations and np.linalg.norm(r := b - A @ path[-1]) > 1e-12:
        path.append(path[-1] + (r @ r) / (r @ A @ r) * r)
    return np.array(path)


def cg_path(A, b, iterations):
    path = [np.zeros(len(b))]
    cg(A, b, rtol=1e-12, maxiter=iterations, callback=lambda x: path.append(x.copy()))
    return np.array(path)


def valley(condition_number=10):
    A, bottom = np.diag([1.0, condition_number]), np.array([4, 4 / condition_number])
    x, y = np.meshgrid(np.linspace(-0.5, 5.5, 100), bottom[1] + np.linspace(-2.2, 2.2, 100))
    height = (x - bottom[0]) ** 2 + condition_number * (y - bottom[1]) ** 2
    plt.contour(x, y, np.sqrt(height), 12, colors="0.8")
    plt.plot(*descent_path(A, A @ bottom, 15).T, ".-", label="steepest descent, 15 steps")
    plt.plot(*cg_path(A, A @ bottom, 2).T, "o--", label="conjugate gradients, 2 steps")
    plt.plot(*bottom, "k*", markersize=12, label="minimum")
    plt.gca().set(xlabel="first unknown", ylabel="second unknown", aspect=1)
    plt.legend(loc="lower left")


explore(valley, condition_number=[2, 5, 10, 30, 100])

# %% [markdown]
# In a narrow valley, downhill points mostly across the valley, and hardly along it. So steepest
# descent zigzags, and each step spoils a part of what the last one achieved.
#
# ## Conjugate gradients
#
# **Conjugate gradients** (CG) choose each direction so that it spoils nothing. After a step along
# $p$, the slope along $p$ is zero. A next step along $q$ changes the gradient by a multiple of
# $Aq$, so the slope along $p$ stays zero if $p^T A q = 0$. Two such directions are called
# *conjugate*.
#
# Remarkably, it is enough to add the right multiple of the last direction to the new residual. The
# result is then conjugate to *all* the earlier directions. Start with $x = 0$, $r = b$ and $p = r$,
# and repeat:
#
# 1. Find the length of the step: $\alpha = r^T r \, / \, p^T A p$.
# 2. Take the step: $x \leftarrow x + \alpha p$.
# 3. Update the residual: $r_{new} = r - \alpha A p$.
# 4. Turn to the next direction: $p \leftarrow r_{new} + \beta p$, with
#    $\beta = r_{new}^T r_{new} \, / \, r^T r$. Then $r \leftarrow r_{new}$.
#
# Each pass is an **iteration**, and needs only one product with $A$. With $n$ unknowns there are
# only $n$ conjugate directions, so in exact arithmetic CG ends after at most $n$ iterations. That
# is why two sufficed above.

# %% [markdown]
# ### Exercise: write conjugate gradients
#
# Write CG. It is given no matrix, only a function: `multiply(p)` returns $Ap$. Return $x$ after the
# given number of iterations. Call `multiply` once in each iteration, since in a real system that is
# nearly all of the work.
#
# Hint: Keep `Ap = multiply(p)` for steps 1 and 3. Write `r = r - ...`, and not `r -= ...`, which
# would also change `b` and `p` while they are the same array.


# %% tags=["starter"]
def conjugate_gradients(multiply, b, iterations):
    return ...


# %% [markdown] tags=["answer"]
# It keeps only a few vectors, however many iterations it makes. A version for real work would also
# stop once the residual is small enough. With $\beta = 0$, it would be steepest descent.


# %% tags=["answer"]
def conjugate_gradients(multiply, b, iterations):
    x, r, p = np.zeros(len(b)), b, b
    for _ in range(iterations):
        Ap = multiply(p)
        alpha = (r @ r) / (p @ Ap)
        x, r_new = x + alpha * p, r - alpha * Ap
        p = r_new + (r_new @ r_new) / (r @ r) * p
        r = r_new
    return x


# %% tags=["check"]
from toyvar.course.exercises import done, expect


def check_cg():
    root = np.random.default_rng(2).standard_normal((8, 8))
    A, b, products = root @ root.T + np.eye(8), np.arange(1.0, 9), []

    def multiply(p):
        products.append(p)
        return A @ p

    right, downhill = cg_path(A, b, 8), descent_path(A, b, 8)
    for count in (1, 2, 3, 6):
        products.clear()
        found = conjugate_gradients(multiply, given := b.copy(), count)
        done(found)
        assert np.array_equal(given, b), "Your function changes b. Write r = r - ..., not r -= ..."
        mistakes = {
            "That is steepest descent. Add beta times the last direction.": downhill[count],
            "It makes one iteration too few.": right[count - 1],
            "It makes one iteration too many.": right[count + 1],
        }
        if count > 1:  # any other slip must be in the steps that the first iteration does not need
            mistakes["The first was right, so look at the new r, at beta and at the new p."] = found
        expect(f"x after iteration {count}", found, right[count], mistakes)
    assert len(products) <= 7, (
        f"x is right, but 6 iterations called multiply {len(products)} times."
    )


check_cg()

# %% [markdown]
# ## A real analysis, and a better bowl
#
# Now we take a ring of 200 points, with a Gaussian correlation of length scale 2 and
# $\sigma_b = 1$. We observe 120 of the points, with $\sigma_o = 0.5$. The background is zero, so
# the departures are the observations, and we draw them with the errors that $B$ and $R$ describe.
#
# There is a difficulty. The Hessian has $B^{-1}$ in it, and we have no code for that. Worse, a
# smooth $B$ says that a jagged error is almost impossible. So $B^{-1}$ makes the bowl extremely
# steep in the jagged directions, and $\kappa$ is huge.
#
# A change of variable cures both. Take a **square root** of $B$, which is any matrix $U$ with
# $B = U U^T$, and write the increment as $\delta x = U v$. The new unknown $v$ is the **control
# variable**. Then $J_b$ is simply $\tfrac12 v^T v$, a perfectly round bowl, and
#
# $$J(v) = \tfrac12 v^T v + \tfrac12 (d - H U v)^T R^{-1} (d - H U v).$$
#
# The minimum gives the same increment as before, but the equation for it is now
#
# $$(I + U^T H^T R^{-1} H U) \, v = U^T H^T R^{-1} d.$$
#
# No $B^{-1}$ is left, and no eigenvalue is below 1. To reshape a problem so that it is solved
# sooner is called **preconditioning**. Here we get $U$ from the eigenvectors of $B$, and race three
# methods. Each curve is the height of $J$ above its minimum.

# %%
rng, grid = np.random.default_rng(2), toyvar.ring(200)
background = toyvar.fields(grid, x=0.0)
B = toyvar.chain(background, toyvar.block("spectral correlation", length_scale=2)).todense()
variances, patterns = np.linalg.eigh(B)
U = patterns * np.sqrt(variances)

points, sigma_o = rng.choice(200, 120, replace=False), 0.5
H = np.eye(200)[points]
d = H @ U @ rng.standard_normal(200) + sigma_o * rng.standard_normal(120)

G = H @ U / sigma_o
plain = np.linalg.inv(B) + H.T @ H / sigma_o**2, H.T @ d / sigma_o**2
preconditioned = np.eye(200) + G.T @ G, G.T @ d / sigma_o
left = {}
for name, method, (A, b) in (
    ("CG, not preconditioned", cg_path, plain),
    ("steepest descent, preconditioned", descent_path, preconditioned),
    ("CG, preconditioned", cg_path, preconditioned),
):
    errors = method(A, b, 40) - np.linalg.solve(A, b)
    heights = 0.5 * np.sum(errors @ A * errors, axis=1)
    left[name] = heights[-1]
    plt.semilogy(heights, label=f"{name}: κ = {np.linalg.cond(A):.2g}")
plt.gca().set(xlabel="iteration", ylabel="J above its minimum")
plt.legend()
plt.show()
assert left.pop("CG, preconditioned") < 1e-6 * min(left.values())

# %% [markdown]
# It takes both ideas together. With them, 20 iterations or so solve for 200 unknowns as well as
# anybody needs.

# %% [markdown]
# ### Exercise: 3D-Var without an inverse
#
# Put the parts together. Write the product of the preconditioned Hessian with a vector `v`, from
# `U`, `H` and `sigma_o`, and with products of a matrix and a vector only. Then use it in your
# `conjugate_gradients`, and return the increment $\delta x$ for the departures `d`. The check
# compares that with toyvar's, after the same number of iterations.
#
# Hint: $R^{-1}$ is a division by `sigma_o**2`. Brackets set the order, as in `H @ (U @ v)`. CG
# returns $v$, which is not yet the increment.


# %% tags=["starter"]
def hessian_times(v):
    return ...


def three_d_var(iterations):
    return ...


# %% [markdown] tags=["answer"]
# Each iteration goes from the control variable to the grid, to the observations, and back by the
# transposes. Every variational system has this loop at its heart.


# %% tags=["answer"]
def hessian_times(v):
    return v + U.T @ (H.T @ (H @ (U @ v) / sigma_o**2))


def three_d_var(iterations):
    b = U.T @ (H.T @ d / sigma_o**2)
    return U @ conjugate_gradients(hessian_times, b, iterations)


# %% tags=["check"]
def check_three_d_var():
    v = np.cos(np.arange(200.0))
    observed = U.T @ H.T @ H @ U @ v
    mistakes = {
        "The identity's part, v itself, is missing.": observed / sigma_o**2,
        "R holds the square of sigma_o.": v + observed / sigma_o,
        "Divide by the variance: the Hessian has the inverse of R.": v + observed * sigma_o**2,
        "The inverse of R is missing.": v + observed,
    }
    expect("The Hessian's product", hessian_times(v.copy()), v + observed / sigma_o**2, mistakes)
    done(conjugate_gradients(hessian_times, v, 1))
    obs = toyvar.observations({"x": d}, sigma_o, location=points / 200)
    for count in (3, 10):
        right = toyvar.analyse(background, B, [obs], iterations=count, reduction=0).increment.data
        mistakes = {
            "That is v. The increment is U v.": np.linalg.solve(U, right),
            "The right-hand side needs the inverse of R too.": right * sigma_o**2,
        }
        expect(f"The increment after {count} iterations", three_d_var(count), right, mistakes)


check_three_d_var()

# %% [markdown]
# ## What makes it slow
#
# toyvar's usual minimizer is called `DRPCG`, as in JEDI, the assimilation software that several
# weather centres share. It takes the same steps as yours, but is arranged to need only products
# with $B$, and no square root. It stops when the length of the gradient has fallen by a chosen
# factor.
#
# The second part of the Hessian compares the background's errors with the observations'. So
# accurate or dense observations make $\kappa$ large, and we expect them to need more iterations.
# The lines below are `DRPCG`. The dots are `RPLanczos`, which uses the related method of Lanczos,
# on vectors that have one value for each observation. That saves memory when there are far fewer
# observations than unknowns.

# %%
counts = []
for error in (2.0, 0.5, 0.1):
    obs = toyvar.observations({"x": d}, error, location=points / 200)
    lines, dots = (
        toyvar.analyse(background, B, [obs], minimizer=name, reduction=1e-6).convergence
        for name in ("DRPCG", "RPLanczos")
    )
    lines, dots = lines["gradient_norm"].values, dots["gradient_norm"].values
    assert np.allclose(lines[:10], dots[:10])
    counts.append(len(lines))
    (line,) = plt.semilogy(lines / lines[0], label=f"observation error {error}")
    plt.semilogy(dots / dots[0], ".", color=line.get_color())
plt.gca().set(xlabel="iteration", ylabel="length of the gradient, over its first")
plt.legend()
plt.show()
assert counts[2] > 3 * counts[0]

# %% [markdown]
# The dots lie on the lines, because both methods search the same directions. Theory gives a
# guarantee for them. Measure the error $e$ of a guess by $\sqrt{e^T A e}$. After $k$ iterations, it
# is at most
#
# $$2 \left( \frac{\sqrt\kappa - 1}{\sqrt\kappa + 1} \right)^k$$
#
# times what it was at the start. Steepest descent has a similar bound, with $\kappa$ in place of
# $\sqrt\kappa$.

# %% [markdown]
# ### Exercise: a budget of iterations
#
# A forecast must be out on time, so a centre has to know how many iterations to allow. Return the
# least whole number $k$ for which the bound is no more than `reduction`. How does it grow when
# $\kappa$ grows a hundredfold?
#
# Hint: Take logarithms of both sides, and round up with `np.ceil`. A loop that counts will do as
# well.


# %% tags=["starter"]
def iterations_needed(kappa, reduction):
    return ...


# %% [markdown] tags=["answer"]
# It grows only tenfold, as $\sqrt\kappa$ does. The number of unknowns does not appear at all, which
# is why a hundred iterations or so can serve for a billion of them.


# %% tags=["answer"]
def iterations_needed(kappa, reduction):
    factor = (np.sqrt(kappa) - 1) / (np.sqrt(kappa) + 1)
    return int(np.ceil(np.log(reduction / 2) / np.log(factor)))


print([iterations_needed(kappa, 0.01) for kappa in (100, 10_000)])

# %% tags=["check"]
expect(
    "The number for kappa = 100 and a reduction of 0.01",
    iterations_needed(100, 0.01),
    27,
    {
        "Round up: after 26 iterations the bound is still above 0.01.": 26,
        "The bound has a factor of 2 in front.": 23,
        "The bound has the square root of kappa.": 265,
    },
)
expect("The number for kappa = 400 and a reduction of 0.001", iterations_needed(400, 0.001), 76)

# %% [markdown]
# ## Often it is faster than that
#
# The bound knows only the largest and the smallest eigenvalue, but CG profits from all of them. In
# exact arithmetic, it needs no more iterations than the Hessian has *different* eigenvalues. The
# picture shows them for our 120 observations, and for only the first 20.

# %%
for count in (120, 20):
    eigenvalues = np.linalg.eigvalsh(np.eye(200) + G[:count].T @ G[:count])[::-1]
    assert np.allclose(eigenvalues[count:], 1)
    plt.semilogy(np.arange(1, 201), eigenvalues, ".", label=f"{count} observations")
plt.gca().set(xlabel="number, from the largest", ylabel="eigenvalue of the Hessian")
plt.legend()
plt.show()

# %% [markdown]
# Each eigenvalue above 1 belongs to a pattern about which the observations say something. In all
# the other directions the bowl is still the round one of $J_b$. CG never needs to go there, because
# the first residual has no part in those directions.

# %% [markdown]
# ### Exercise: few observations, few iterations
#
# Predict the number of iterations that preconditioned CG needs to reach the exact minimum, on our
# ring, with $\sigma_o = 0.1$:
#
# - for five observations at the neighbouring points 0, 1, 2, 4 and 7;
# - for five observations at the points 0, 40, 80, 120 and 160.
#
# Then test yourself with `toyvar.analyse`, whose `convergence["inner"]` counts the iterations.
#
# Hint: The eigenvalues above 1 are 1 plus those of $H B H^T / \sigma_o^2$. What is that 5 × 5
# matrix, if the points are too far apart to be correlated?

# %% tags=["starter"]
when_close = ...
when_far_apart = ...

# %% [markdown] tags=["answer"]
# Five, and one. Five observations lift five eigenvalues above 1, and for close points these all
# differ. For distant points $H B H^T$ is the identity, so all five are equal. The condition number
# is then 101, and yet a single step is enough.


# %% tags=["answer"]
def count_iterations(places):
    five = toyvar.observations({"x": d[:5]}, 0.1, location=np.array(places) / 200)
    return int(toyvar.analyse(background, B, [five]).convergence["inner"].max())


when_close = count_iterations([0, 1, 2, 4, 7])
when_far_apart = count_iterations([0, 40, 80, 120, 160])
print(when_close, when_far_apart)

# %% tags=["check"]
done(when_close, when_far_apart)
expect("when_close", when_close, 5, {"The eigenvalue 1 needs no iteration of its own.": 6})
expect("when_far_apart", when_far_apart, 1, {"How many of the five eigenvalues differ?": 5})

# %% [markdown]
# ## What you have learnt
#
# - To minimize a quadratic cost is to solve a linear system, and CG does so with products alone.
# - The control variable, with $\delta x = Uv$, removes $B^{-1}$ and makes the bowl much rounder.
# - The number of iterations depends on the Hessian's eigenvalues, and not on the size of the state.
#   Accurate, dense observations need the most.
