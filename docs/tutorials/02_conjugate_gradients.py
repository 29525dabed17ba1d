# %% [markdown]
# # 2. Conjugate gradients, Lanczos and outer loops
#
# **Aim:** see what makes a minimization slow, and why a nonlinear one is done in rounds.
#
# **Time:** about 30 minutes, after tutorial 1.
#
# Tutorial 0 walked straight downhill on the cost $J$. In a long, narrow valley that zigzags.
# **Conjugate gradients** (CG) choose each direction so that it spoils none of the earlier steps.
# The **Lanczos** method reaches the same points by building an orthogonal basis of the gradients.
#
# The valley's shape is the **Hessian**, the matrix of second derivatives: $B^{-1} + H^T R^{-1} H$.
# To **precondition** is to multiply it by a matrix that makes the valley rounder. With $B$ as that
# matrix, $B^{-1}$ is never needed, and the Hessian becomes
#
# $$I + B H^T R^{-1} H.$$
#
# Its eigenvalues are 1 or more. The largest over the smallest is the **condition number** $\kappa$.
# After $k$ steps, the error of CG is at most $2 ((\sqrt\kappa - 1) / (\sqrt\kappa + 1))^k$ of what
# it was. Accurate observations make $\kappa$ large, so we expect them to need more steps.
#
# We make a truth on 200 points, and a background by adding a random draw from $B$. We observe 120
# points, with three sizes of error, and follow the length of the gradient, which is zero at the
# minimum. `DRPCG` is JEDI's name for this CG. `RPLanczos` is Lanczos on vectors that have one value
# for each observation.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar

plt.style.use("tableau-colorblind10")
rng, grid = np.random.default_rng(1), toyvar.ring(200)
model = toyvar.model("L95", grid, tstep="PT6H")
truth = toyvar.forecast(model, toyvar.fields(grid, x=8 + rng.standard_normal(200)), "P50D")
B = toyvar.chain(truth, toyvar.block("spectral correlation", length_scale=1.5))
background = truth + B.randomize(rng)


def observe(state, count, error, hours=0):
    points = rng.choice(200, count, replace=False)
    values = state.data[points] + error * rng.standard_normal(count)
    return toyvar.observations({"x": values}, error, location=points / 200, hours=hours)


for error in (2.0, 0.5, 0.1):
    obs = observe(truth, 120, error)
    cg, lanczos = (
        toyvar.analyse(background, B, [obs], minimizer=name).convergence["gradient_norm"]
        for name in ("DRPCG", "RPLanczos")
    )
    (line,) = plt.semilogy(cg / cg[0], label=f"observation error {error}")
    plt.semilogy(lanczos / lanczos[0], ".", color=line.get_color())
plt.xlabel("iteration")
plt.ylabel("gradient norm, relative")
plt.legend()
plt.show()

# %% [markdown]
# The lines are conjugate gradients in state space, and the dots Lanczos in observation space. They
# search the same spaces, so they take the same steps.
#
# ## Outer loops
#
# An observation that is made a day later must be compared with a forecast from $x$. That is
# 4D-Var, the subject of tutorial 3. The model is nonlinear, so $J$ is no longer a quadratic, and CG
# needs one. So we replace the model by its linear approximation about the latest estimate, minimize
# that quadratic, and repeat. Each round is an **outer loop**, and the steps of CG within it are the
# **inner loop**. Here is the true $J$ after each outer loop.

# %%
later = observe(toyvar.forecast(model, truth, "P1D"), 150, 0.3, hours=24)
costs = [
    cost["J"] for cost in toyvar.analyse(background, B, [later], model=model, outer_loops=5).cost
]
plt.semilogy(costs, "o-")
plt.axhline(150 / 2, color="gray")
plt.xticks(range(6))
plt.xlabel("outer loops done")
plt.ylabel("J")
plt.show()

# %% [markdown]
# With the true $B$ and $R$, the minimum is near half the number of observations: the grey line.
#
# ## Exercises
#
# 1. How many iterations can 5 observations need, however accurate they are?
# 2. Is one outer loop of 60 iterations as good as three of 20?

# %% [markdown]
# ## Answers
#
# 1. Five. The Hessian is the identity plus a matrix of rank 5, and the first gradient lies in its
#    range.

# %%
record = toyvar.analyse(background, B, [observe(truth, 5, 0.01)]).convergence
assert record["inner"].max() <= 5

# %% [markdown]
# 2. No. More inner iterations only solve the wrong quadratic better.

# %%
fixed = {"model": model, "reduction": 0}  # so that every iteration is used
one, three = (
    toyvar.analyse(background, B, [later], outer_loops=n, iterations=60 // n, **fixed).cost[-1]
    for n in (1, 3)
)
assert three["J"] < one["J"]
round(one["J"]), round(three["J"])
