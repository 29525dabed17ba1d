# %% [markdown]
# # 3D-Var against 4D-Var, and the adjoint
#
# 4D-Var compares each observation with a forecast from the start of the window. With $M_k$ the
# tangent-linear model up to the observation's time, the gradient is
#
# $$\nabla J = B^{-1} \delta x - \sum_k M_k^T H^T R^{-1} (y_k - H x_k).$$
#
# The adjoint $M^T$ carries each departure back in time, to where its error came from.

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
# The two numbers agree, which is the definition of the adjoint. Now one observation, 0.1 above the
# forecast at point 20, a day into the window. 3D-Var takes no account of its time.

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
#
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
