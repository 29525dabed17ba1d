# %% [markdown]
# # 3. 3D-Var against 4D-Var, and the adjoint
#
# **Aim:** see how an observation corrects the state at an earlier time, and test an adjoint.
#
# **Time:** about 30 minutes, after tutorial 2.
#
# 3D-Var treats all observations as if they were made at one time. **4D-Var** takes a **window** of
# time, and compares each observation $y_k$ with the forecast $x_k$ for its own time. The unknown is
# the increment $\delta x$ at the start of the window.
#
# To walk downhill we must know how that forecast answers to a small change of its start. That is a
# matrix, the Jacobian $M_k$, and code that multiplies by it is the **tangent-linear model**. By the
# chain rule, the gradient is
#
# $$\nabla J = B^{-1} \delta x - \sum_k M_k^T H^T R^{-1} (y_k - H x_k).$$
#
# Code that multiplies by $M^T$ is the **adjoint**. It carries each departure back in time, to where
# its error came from. One backward run gives the whole gradient, where finite differences would
# need a forecast for each value of the state.
#
# A transpose obeys $(M u) \cdot v = u \cdot (M^T v)$ for all $u$ and $v$. We try that with two
# random vectors, on a one-day forecast of Lorenz-96.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar

plt.style.use("tableau-colorblind10")
rng, grid = np.random.default_rng(3), toyvar.ring(40)
model = toyvar.model("L95", grid, tstep="PT6H")
background = toyvar.forecast(model, toyvar.fields(grid, x=8 + rng.standard_normal(40)), "P50D")

M = toyvar.linearize(model, background, "P1D")
dx, dy = rng.standard_normal((2, 40))
M.forward(dx) @ dy, dx @ M.adjoint(dy)

# %% [markdown]
# The two numbers agree. This **dot-product test** is how adjoints are checked.
#
# Now one observation, 0.1 above the forecast at point 20, a day into the window. 3D-Var corrects
# that forecast, with the bell shape of $B$. 4D-Var corrects the start, and we then forecast from
# there, to compare the two at the observation's time.

# %%
B = toyvar.chain(background, toyvar.block("spectral correlation", length_scale=1))
forecast = toyvar.forecast(model, background, "P1D")
obs = toyvar.observations({"x": forecast.data[20] + 0.1}, 0.5, location=0.5, hours=24)
four = toyvar.analyse(background, B, [obs], model=model)
three = toyvar.analyse(forecast, B, [obs])

plt.plot(three.increment.data, label="3D-Var")
plt.plot(four.increment.data, "--", label="4D-Var, at the start")
plt.plot((toyvar.forecast(model, four.state, "P1D") - forecast).data, label="4D-Var, a day later")
plt.xlabel("grid point")
plt.ylabel("increment")
plt.legend()
plt.show()

# %% [markdown]
# At the observation's time, 4D-Var has in effect used $M B M^T$, a covariance shaped by the flow.
#
# ## Exercises
#
# 1. Check the tangent-linear model. How should $\mathcal{M}(x + \epsilon\,dx) - \mathcal{M}(x) -
#    \epsilon M dx$ fall with $\epsilon$?
# 2. Compute the 4D-Var increment by hand, from $B$ and the adjoint.

# %% [markdown]
# ## Answers
#
# 1. As $\epsilon^2$: by 100 for each factor of 10.

# %%
errors = []
for size in (1e-2, 1e-3):
    moved = toyvar.forecast(model, background.with_data(background.data + size * dx), "P1D")
    errors.append(np.linalg.norm((moved - forecast).data - size * M.forward(dx)))
assert 95 < errors[0] / errors[1] < 105

# %% [markdown]
# 2. With $g = M^T H^T$, it is $B g \, d / (g^T B g + \sigma_o^2)$.

# %%
g = M.adjoint(np.eye(40)[20])
spread = B.multiply(background.with_data(g)).data
assert np.allclose(four.increment.data, spread * 0.1 / (g @ spread + 0.25))
