# %% [markdown]
# # 8. Your own model, block and predictor
#
# **Aim:** add three parts of your own to toyvar, and use them in an analysis.
#
# **Time:** about 40 minutes, after tutorials 3, 4 and 6. You need to know Python's classes.
#
# Each part is a small class. The line `@...register("name")` above it lets toyvar find it by that
# name, and an inner class `Options` lists its settings, with their defaults.
#
# A model needs one method, its step. Ours moves a tracer, such as smoke, round the ring. In each
# step, a share $c$ of what is at one point passes to the next:
#
# $$x_i \leftarrow x_i + c \, (x_{i-1} - x_i).$$

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar import block, extend

plt.style.use("tableau-colorblind10")


@extend.models.register("Advection")
class Advection(extend.Model):
    class Options(extend.ModelOptions):
        courant: float = 0.9

    def forward(self, x):
        return x + self.options.courant * (np.roll(x, 1) - x)


# %% [markdown]
# An **outer block** is a matrix $S$ that turns a covariance $C$ into $S C S^T$. It needs its
# product, its adjoint $S^T$, and a left inverse, which undoes $S$ for calibration. This one knows
# that errors are larger over the ocean, the second half of the ring. It is diagonal, so it is its
# own adjoint.


# %%
@extend.outer_blocks.register("Ocean")
class Ocean(extend.OuterBlock):
    class Options(extend.BlockOptions):
        factor: float = 3.0

    def __init__(self, options, space, context):
        super().__init__(options, space, context)
        at_sea = space.geometry.places["location"] >= 0.5
        self.scale = extend.Fields(space, np.where(at_sea, options.factor, 1.0))

    def multiply(self, increment):
        return increment * self.scale

    multiply_adjoint = multiply

    def left_inverse_multiply(self, increment):
        return increment / self.scale


# %% [markdown]
# A **predictor** is a pattern that a bias may have. It gives one value for each observation, and
# VarBC finds how much of it there is. Ours is one wave round the ring.


# %%
@extend.predictors.register("wave")
class Wave(extend.Predictor):
    def evaluate(self, obs, columns):
        return np.sin(2 * np.pi * obs.numbers("location"))[:, None]


# %% [markdown]
# All three now work wherever toyvar's own do. A satellite has a bias of twice that wave, and
# stations anchor it. So the analysis should find a coefficient near 2, and remove most of the
# background's error, which is largest over the ocean.

# %%
rng, grid = np.random.default_rng(8), toyvar.ring(80)
model, where = toyvar.model("Advection", grid, tstep="PT1H"), grid.places["location"]
background = toyvar.forecast(model, toyvar.fields(grid, x=5 * np.cos(6 * np.pi * where)), "PT6H")
B = toyvar.chain(background, block("spectral correlation", length_scale=2), block("Ocean"))
truth = background + B.randomize(rng)

readings = truth.data + 2 * np.sin(2 * np.pi * where) + 0.2 * rng.standard_normal(80)
varbc = {"obs bias": {"variational bc": {"predictors": [{"name": "wave"}]}}}
satellite = toyvar.observations({"x": readings}, 0.2, location=where, name="sat", options=varbc)
anchors = truth.data[::8] + 0.2 * rng.standard_normal(10)
stations = toyvar.observations({"x": anchors}, 0.2, location=where[::8])
analysis = toyvar.analyse(background, B, [satellite, stations])

plt.plot((background - truth).data, label="background")
plt.plot((analysis.state - truth).data, label="analysis")
plt.xlabel("grid point")
plt.ylabel("error")
plt.legend()
plt.show()
analysis.bias

# %% [markdown]
# To use them in a YAML, save the classes in a file, and list it under `plugins`.
# `toyvar check experiment.yaml --tests` then tests their adjoints.
#
# ## Exercises
#
# 1. Give the model an exact tangent-linear and adjoint, as the methods `forward_tangent(x, dx)` and
#    `forward_adjoint(x, dy)`. Check them with the dot-product test of tutorial 3.
# 2. Observe point 20 after 10 hours. Where should 4D-Var correct the start? Try it.

# %% [markdown]
# ## Answers
#
# 1. The model is linear, so it is its own tangent-linear. Its adjoint rolls the other way.


# %%
@extend.models.register("LinearAdvection")
class LinearAdvection(Advection):
    def forward_tangent(self, x, dx):
        return self.forward(dx)

    def forward_adjoint(self, x, dy):
        return dy + self.options.courant * (np.roll(dy, -1) - dy)


model = toyvar.model("LinearAdvection", grid, tstep="PT1H")
M, (dx, dy) = toyvar.linearize(model, background, "PT10H"), rng.standard_normal((2, 80))
assert np.isclose(M.forward(dx) @ dy, dx @ M.adjoint(dy))

# %% [markdown]
# 2. The tracer moves 0.9 points in an hour. So the correction is 9 points upstream, at point 11.

# %%
later = toyvar.observations({"x": 10.0}, 0.2, location=0.25, hours=10)
assert toyvar.analyse(background, B, [later], model=model).increment.data.argmax() == 11
