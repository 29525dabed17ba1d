# %% [markdown]
# # 19. Your own model, operator and predictor
#
# **Aim:** add three parts of your own to toyvar, test them, and use them in an analysis.
#
# **Time:** about 75 minutes, after lessons 4, 5 and 7. You need to know how to write a Python
# class.
#
# The methods of this course never asked what the model was about. They needed only a way to step a
# state forward, a way to turn a state into what an instrument would read, and the derivatives of
# both. So you can bring a problem of your own, and keep all the rest. In this lesson we follow
# smoke that the wind carries round the ring, and watch it with a sensor that toyvar has never heard
# of.
#
# Each new part is a small class, which builds on one in `toyvar.extend`. The line
# `@...register("name")` above it enters it in a list, so that toyvar can find it by that name, just
# as it finds its own parts. An inner class `Options` lists its settings, with their types and
# defaults.
#
# ## A model
#
# A model needs only one method. `forward` gets the state as a flat array, and returns the state one
# step later. In each step of ours, a share $c$ of the smoke at each point passes to the next point:
#
# $$x_i \leftarrow x_i + c \, (x_{i-1} - x_i).$$
#
# This is the *upwind* scheme for **advection**, which means transport by the wind. The **Courant
# number** $c$ is the distance that the wind covers in one step, in grid points. It must not be
# above 1, or the scheme is unstable.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar import block, extend

plt.style.use("tableau-colorblind10")
rng = np.random.default_rng(19)


@extend.models.register("Advection")
class Advection(extend.Model):
    class Options(extend.ModelOptions):
        courant: float = 0.9

    def forward(self, x):
        return x + self.options.courant * (np.roll(x, 1) - x)


grid, points = toyvar.ring(80), np.arange(80)
model = toyvar.model("Advection", grid, tstep="PT1H", courant=0.8)
puff = toyvar.fields(grid, x=3 * np.exp(-0.5 * ((points - 20) / 4) ** 2))
for hours in (0, 20, 40):
    plt.plot(toyvar.forecast(model, puff, f"PT{hours}H").data, label=f"after {hours} hours")
plt.gca().set(xlabel="grid point", ylabel="smoke")
plt.legend()
plt.show()

# %% [markdown]
# The puff moves 0.8 points in an hour, and the scheme smears it a little as it goes. This model
# already works in 3D-Var and in the ensemble methods, which only ever run it forward.
#
# 4D-Var also needs the tangent-linear model $M$ and its adjoint $M^T$. If you give neither, toyvar
# builds $M$ by **finite differences**: it nudges each value of the state in turn, and sees how the
# step's result changes. So 4D-Var works at once. We start from clear air, and give it one report of
# smoke, at point 40 after 20 hours.

# %%
clear = toyvar.fields(grid, x=0.0)
B = toyvar.chain(clear, block("spectral correlation", length_scale=4))
report = toyvar.observations({"x": 1.0}, error=0.1, location=40 / 80, hours=20)
at_start = toyvar.analyse(clear, B, [report], model=model).state

plt.plot(at_start.data, label="the analysis, at the start")
plt.plot(toyvar.forecast(model, at_start, "PT20H").data, "--", label="its forecast of 20 hours")
plt.plot(40, 1, "k*", markersize=12, label="the report, after 20 hours")
plt.gca().set(xlabel="grid point", ylabel="smoke", ylim=(-0.05, 1.4))
plt.legend(loc="upper right")
plt.show()
assert at_start.data.argmax() == 24

# %% [markdown]
# 4D-Var puts the smoke 16 points upwind, where that air was 20 hours earlier.
#
# Finite differences take two runs of the step for each value of the state, so toyvar allows them
# only up to 1,000 values. A larger model needs two more methods. `forward_tangent(x, dx)` returns
# $M \, dx$ for the step that starts from `x`, and `forward_adjoint(x, dy)` returns $M^T dy$. A
# wrong derivative gives no error message, only a poor analysis. So always make the two tests of
# lesson 4: hold the tangent-linear against a finite difference, and the adjoint against the
# tangent-linear by the dot-product test.

# %% [markdown]
# ### Exercise: smoke that clumps
#
# Particles of smoke collide, clump together and fall out, and do so faster where the smoke is
# thick. Add that to the model. A step now also takes away $k \, x_i^2$, where $x_i$ is the value
# *before* the step, and $k$ is the option `clumping`.
#
# Hint: `super().forward(x)` is the step of `Advection`, and `self.options.clumping` is $k$.


# %% tags=["starter"]
@extend.models.register("Smoke")
class Smoke(Advection):
    class Options(Advection.Options):
        clumping: float = 0.01

    def forward(self, x):
        return ...


# %% [markdown] tags=["answer"]
# The new class inherits the option `courant`. Its step returns a new array, and leaves `x` as it
# was.


# %% tags=["answer"]
@extend.models.register("Smoke")
class Smoke(Advection):
    class Options(Advection.Options):
        clumping: float = 0.01

    def forward(self, x):
        return super().forward(x) - self.options.clumping * x**2


# %% tags=["check"]
from toyvar.course.exercises import expect

x0 = np.random.default_rng(1).uniform(0, 3, 80)
moved = 0.3 * x0 + 0.7 * np.roll(x0, 1)
mistakes = {
    "Square the values from before the step.": moved - 0.05 * moved**2,
    "The smoke is taken away, so subtract the term.": moved + 0.05 * x0**2,
    "Take k from self.options.clumping.": moved - 0.01 * x0**2,
    "The wind must still carry the smoke.": x0 - 0.05 * x0**2,
}
model0 = toyvar.model("Smoke", grid, tstep="PT1H", courant=0.7, clumping=0.05)
expect("The step", model0.forward(x0.copy()), moved - 0.05 * x0**2, mistakes)

# %% [markdown]
# ### Exercise: the derivatives of your model
#
# The model is no longer linear, so its derivatives depend on `x`. Write both. The check compares
# them with the matrix $M$ and its transpose.
#
# Hint: Differentiate the step term by term. Lesson 4 has the adjoints of a shift, and of a
# multiplication point by point.


# %% tags=["starter"]
@extend.models.register("SmokeWithAdjoint")
class SmokeWithAdjoint(Smoke):
    def forward_tangent(self, x, dx):
        return ...

    def forward_adjoint(self, x, dy):
        return ...


# %% [markdown] tags=["answer"]
# The tangent-linear carries a change downwind, and the adjoint carries a sensitivity upwind. Each
# costs about as much as one step, whatever the size of the state.


# %% tags=["answer"]
@extend.models.register("SmokeWithAdjoint")
class SmokeWithAdjoint(Smoke):
    def forward_tangent(self, x, dx):
        c, k = self.options.courant, self.options.clumping
        return dx + c * (np.roll(dx, 1) - dx) - 2 * k * x * dx

    def forward_adjoint(self, x, dy):
        c, k = self.options.courant, self.options.clumping
        return dy + c * (np.roll(dy, -1) - dy) - 2 * k * x * dy


# %% tags=["check"]
x0, v0 = np.random.default_rng(1).uniform(0, 3, (2, 80))
model0 = toyvar.model("SmokeWithAdjoint", grid, tstep="PT1H", courant=0.7, clumping=0.05)
A0 = 0.3 * np.eye(80) + 0.7 * np.roll(np.eye(80), 1, axis=0)
M0 = A0 - np.diag(0.1 * x0)
mistakes = {
    "The derivative of the clumping is missing.": A0 @ v0,
    "The derivative of x² is 2 x.": A0 @ v0 - 0.05 * x0 * v0,
    "The derivative of x² is 2 x dx, with the state x in it.": A0 @ v0 - 0.05 * v0**2,
}
expect("The tangent-linear", model0.forward_tangent(x0.copy(), v0.copy()), M0 @ v0, mistakes)
mistakes = {
    "It is the tangent-linear again. Roll the other way.": M0 @ v0,
    "The derivative of the clumping is missing.": A0.T @ v0,
}
expect("The adjoint", model0.forward_adjoint(x0.copy(), v0.copy()), M0.T @ v0, mistakes)

# %% [markdown]
# ## An observation operator
#
# Few instruments measure a variable of the model directly. Our sensor shines a lamp through the
# air, and reports the share of the light that arrives. Each unit of smoke takes away the same
# fraction of the light, so the reading is
#
# $$H(x) = e^{-a x},$$
#
# where $a$ says how strongly the smoke absorbs. We could turn each reading into an amount of smoke
# before the analysis. But that would distort its error, and noise can even give a negative reading,
# which has no logarithm. It is better to leave the reading as it is, and let $H$ imitate the
# instrument.
#
# An operator names the model's variables that it reads in `inputs`. toyvar interpolates those to
# each observation's place, and hands them over as `columns`. So `columns["x"]` has the shape
# (observations, levels). The operator needs two methods.
#
# | method | returns | shape |
# |---|---|---|
# | `simulate` | the readings $H(x)$ | (observations, channels) |
# | `jacobian` | for each input, the derivative of the readings | (observations, channels, levels) |
#
# A *channel* is one of several values that an instrument reports at one place. We have one level
# and one channel. toyvar makes both the tangent-linear and the adjoint from the Jacobian.
#
# Forty sensors now watch the puff, and the background is clear air. $H$ is far from linear, so we
# need the outer loops of lesson 5.


# %%
@extend.operators.register("Lamp")
class Lamp(extend.ObsOperator):
    class Options(extend.OperatorOptions):
        absorption: float = 0.5

    inputs = ("x",)

    def simulate(self, obs, columns):
        return np.exp(-self.options.absorption * columns["x"])

    def jacobian(self, obs, columns):
        slope = -self.options.absorption * self.simulate(obs, columns)
        return {"x": slope[:, None, :]}


sensors = points[::2]
light = np.exp(-0.5 * puff.data[sensors]) + 0.01 * rng.standard_normal(40)
lamps = toyvar.observations(
    {"x": light}, 0.01, location=sensors / 80, obs_operator={"name": "Lamp"}
)

plt.plot(puff.data, "k", linewidth=3, label="truth")
worst = {}
for loops in (1, 4):
    state = toyvar.analyse(clear, B, [lamps], outer_loops=loops).state
    worst[loops] = np.abs((state - puff).data).max()
    plt.plot(state.data, "--", label=f"analysis, with outer_loops={loops}")
plt.gca().set(xlabel="grid point", ylabel="smoke")
plt.legend()
plt.show()
assert worst[1] > 1 and worst[4] < 0.25

# %% [markdown]
# One outer loop finds only half of the smoke. It uses the slope of $H$ in clear air, but in thick
# smoke the sensor responds much less. Each further loop takes the slope at a better state.

# %% [markdown]
# ### Exercise: a sensor that saturates
#
# Another sensor counts particles, but misses more of them when there are many. It reads
# $H(x) = x / (1 + x / s)$, where $s$ is the option `saturation`. Write its operator. The check uses
# it by itself, and then in an analysis.
#
# Hint: Find $dH/dx$ by the quotient rule. Give it the same shape as `Lamp` does.


# %% tags=["starter"]
@extend.operators.register("Counter")
class Counter(extend.ObsOperator):
    class Options(extend.OperatorOptions):
        saturation: float = 2.0

    inputs = ("x",)

    def simulate(self, obs, columns):
        return ...

    def jacobian(self, obs, columns):
        return {"x": ...}


# %% [markdown] tags=["answer"]
# The derivative falls toward zero as the smoke thickens. So the analysis learns little from this
# sensor in thick smoke, and nobody has to tell it so through $R$.


# %% tags=["answer"]
@extend.operators.register("Counter")
class Counter(extend.ObsOperator):
    class Options(extend.OperatorOptions):
        saturation: float = 2.0

    inputs = ("x",)

    def simulate(self, obs, columns):
        return columns["x"] / (1 + columns["x"] / self.options.saturation)

    def jacobian(self, obs, columns):
        slope = 1 / (1 + columns["x"] / self.options.saturation) ** 2
        return {"x": slope[:, None, :]}


# %% tags=["check"]
x0, keys0 = puff.data[16:22, None], {"name": "Counter", "saturation": 3.0}
counter0 = Counter.__new__(Counter)
counter0.options = Counter.Options(**keys0)
mistakes = {"Take s from self.options.saturation.": x0 / (1 + x0 / 2)}
expect("The reading", counter0.simulate(None, {"x": x0.copy()}), x0 / (1 + x0 / 3), mistakes)
found = counter0.jacobian(None, {"x": x0.copy()})
assert isinstance(found, dict) and "x" in found, 'The Jacobian is a dict, with the key "x".'
slope0 = (1 + x0[:, None] / 3) ** -2
mistakes = {"Add the axis of channels.": slope0[:, 0], "Square the denominator.": slope0**0.5}
expect("The Jacobian", found["x"], slope0, mistakes)
obs0 = toyvar.observations({"x": 1.0}, 0.001, location=0.5, obs_operator=keys0)
state0 = toyvar.analyse(clear, B, [obs0], outer_loops=5).state
expect("The smoke that the analysis finds", state0.data[40], 1.5, tolerance=1e-3)

# %% [markdown]
# ## A predictor of bias
#
# In lesson 7, variational bias correction (VarBC) wrote an instrument's bias as a sum of known
# patterns, the **predictors**, and estimated a coefficient for each. A predictor of your own needs
# one method, `evaluate`, which returns its value for each observation, as a column.
# `obs.numbers(name)` gives anything that is known about the observations, such as their `location`.
#
# Suppose that a satellite sees the smoke everywhere, but that sunlight gives it a bias in the shape
# of one wave round the ring, with an amplitude of 0.8. Ten unbiased stations serve as anchors. We
# analyse once without the predictor, and once with it.


# %%
@extend.predictors.register("wave")
class Wave(extend.Predictor):
    def evaluate(self, obs, columns):
        return np.sin(2 * np.pi * obs.numbers("location"))[:, None]


where = points / 80
seen = puff.data + 0.8 * np.sin(2 * np.pi * where) + 0.1 * rng.standard_normal(80)
measured = puff.data[::8] + 0.03 * rng.standard_normal(10)
anchors = toyvar.observations({"x": measured}, 0.03, location=where[::8])
varbc = {"obs bias": {"variational bc": {"predictors": [{"name": "wave"}]}}}

errors = {}
for label, options in (("no bias correction", None), ("VarBC with our predictor", varbc)):
    satellite = toyvar.observations({"x": seen}, 0.1, location=where, name="sat", options=options)
    analysis = toyvar.analyse(clear, B, [satellite, anchors])
    errors[label] = (analysis.state - puff).data
    plt.plot(errors[label], label=label)
plt.gca().set(xlabel="grid point", ylabel="error of the analysis")
plt.legend()
plt.show()
print(f"the coefficient of the wave: {analysis.bias['sat']['wave'][0]:.2f}")
assert errors["VarBC with our predictor"].std() < 0.3 * errors["no bias correction"].std()

# %% [markdown]
# Without the predictor, the analysis takes the wave for smoke, except close to the anchors. With
# it, the wave goes into the bias, and the coefficient comes out near the true 0.8.

# %% [markdown]
# ### Exercise: a predictor from metadata
#
# Cheap sensors read too high when they are warm. Each reports its own temperature, which we pass to
# `toyvar.observations` as the keyword `warmth`, in °C. Write a predictor that is zero at 20 °C, and
# rises by 1 for each 10 °C. The check gives 80 sensors such a bias, and sees whether VarBC finds
# it.
#
# Hint: `obs.numbers("warmth")` has one value for each observation. Return a column.


# %% tags=["starter"]
@extend.predictors.register("warmth")
class Warmth(extend.Predictor):
    def evaluate(self, obs, columns):
        return ...


# %% [markdown] tags=["answer"]
# It is good practice to centre and scale a predictor like this. It then overlaps little with a
# constant predictor, and the coefficients of different predictors have similar sizes.


# %% tags=["answer"]
@extend.predictors.register("warmth")
class Warmth(extend.Predictor):
    def evaluate(self, obs, columns):
        return (obs.numbers("warmth")[:, None] - 20) / 10


# %% tags=["check"]
from types import SimpleNamespace

t0 = np.random.default_rng(1).uniform(5, 35, 80)
p0, known0 = (t0[:, None] - 20) / 10, {"warmth": t0.copy(), "location": where}
mistakes = {
    "Return a column, with [:, None].": p0[:, 0],
    "It must be zero at 20 °C.": p0 + 2,
    "It must rise by 1 for each 10 °C.": 10 * p0,
}
found = Warmth.__new__(Warmth).evaluate(SimpleNamespace(numbers=known0.__getitem__), {})
expect("The predictor", found, p0, mistakes)
keys0 = {"name": "cheap", "obs_bias": {"variational bc": {"predictors": [{"name": "warmth"}]}}}
obs0 = toyvar.observations({"x": puff.data + 0.5 * p0[:, 0]}, 0.05, **known0, **keys0)
found = toyvar.analyse(clear, B, [obs0]).bias["cheap"]["warmth"][0]
expect("The coefficient", found, 0.5, tolerance=0.05)

# %% [markdown]
# ## From a notebook to an experiment
#
# A class that is registered in a notebook is known only in that notebook. To use it from the
# command line, save it in a file with its imports, and name that file under `plugins` in the YAML.
# Here the class is in `smoke.py`, and this is `forecast.yaml`:
#
# ```yaml
# plugins: [smoke.py]
# geometry: {resol: 80}
# model: {name: Advection, tstep: PT1H, courant: 0.8}
# initial condition: {date: 2000-01-01T00:00:00Z, analytic init: {method: noise}}
# forecast length: P2D
# ```
#
# Each of the class's `Options` is now a key, and toyvar checks its spelling and its type.
# `toyvar run forecast.yaml` runs this file. `toyvar check forecast.yaml --tests` tests the
# derivatives of every model and operator that it names.
#
# ## What you have learnt
#
# - A model needs only its step. A large one also needs its tangent-linear and its adjoint for
#   4D-Var, and both must be tested.
# - An observation operator imitates the instrument, and gives the derivative of its reading.
# - A predictor gives the pattern of a bias, and VarBC finds its size.
#
# A block of $B$ is added in the same way, as lesson 17 shows.
