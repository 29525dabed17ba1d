# %% [markdown]
# # 4. Building and calibrating a block chain on the sphere
#
# **Aim:** build a $B$ that ties wind to height, and then learn its parameters from samples.
#
# **Time:** about 40 minutes, after tutorial 1.
#
# A real $B$ is far too large to store. But a minimizer only multiplies vectors by it, so it can be
# a chain of cheap operators, or **blocks**:
#
# $$B = K_w K_b \, \Sigma \, C \, \Sigma^T K_b^T K_w^T.$$
#
# Our state is a layer of fluid on the globe, with a height $h$ and winds $u$ and $v$. Errors in the
# wind are simpler in two other variables: the **stream function** for the part that rotates, and
# the **velocity potential** for the part that spreads out. Read the chain from its middle:
#
# | factor | block | what it does |
# |---|---|---|
# | $C$ | `BUMP_NICAS` | correlates nearby points. It falls to zero at the **support radius** |
# | $\Sigma$ | `StdDev` | gives each variable its standard deviation |
# | $K_b$ | `GeostrophicBalance` | adds the height that goes with the stream function |
# | $K_w$ | `BUMP_PsiChiToUV` | makes winds from the stream function and the velocity potential |
#
# The names are those of JEDI, the operational system that toyvar follows. In **geostrophic
# balance**, the Earth's rotation makes the wind blow round a high, and not out of it. The height is
# then $f/g$ times the stream function, where $g$ is gravity and the Coriolis parameter $f$ goes as
# the sine of the latitude.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar import block

plt.style.use("tableau-colorblind10")
mesh = toyvar.mesh(2562)
zero = toyvar.fields(mesh, h=0.0, u=0.0, v=0.0)
stddev = {"stream_function": 2e6, "velocity_potential": 3e5, "h": 5.0}
true = toyvar.chain(
    zero,
    block("BUMP_NICAS", horizontal_radius=5000e3),
    block("StdDev", standard_deviations=stddev),
    block("GeostrophicBalance"),
    block("BUMP_PsiChiToUV"),
)
true

# %% [markdown]
# Two observations of height alone, one in each hemisphere, also change the wind. It turns opposite
# ways round the two highs.

# %%
obs = toyvar.observations({"h": 10.0}, error=5, latitude=[45, -45], longitude=[-60, 60])
toyvar.plot(toyvar.analyse(zero, true, [obs]).increment, "Increment")

# %% [markdown]
# ## Calibration
#
# In practice the parameters are unknown, and are fitted to samples of the error, called
# **members**. That is **calibration**. We draw 60 members from this $B$, and calibrate a chain that
# knows nothing of geostrophy: its balance is a regression of height on the stream function.
# Calibration goes from the outermost block inward: each block is fitted, and the members then pass
# through its inverse. Compare what it finds with the radius and standard deviations above.

# %%
rng = np.random.default_rng(4)
members = zero.with_data(np.column_stack([true.randomize(rng).data for _ in range(60)]))


def calibrated(balance):
    blocks = [block("BUMP_NICAS", calibration={}), block("BUMP_StdDev", calibration={})]
    blocks += [block("BUMP_VerticalBalance", calibration=balance), block("BUMP_PsiChiToUV")]
    return toyvar.chain(zero, *blocks, ensemble=members)


learnt = calibrated({})
learnt.summary()

# %% [markdown]
# What counts is whether the learnt $B$ gives the same analysis. Each dot below is the wind
# increment at one cell, from the same two observations. A perfect fit would lie on the line.

# %%
wanted, found = (toyvar.analyse(zero, b, [obs]).increment["u"][0] for b in (true, learnt))
plt.plot(wanted, found, ".")
plt.axline((0, 0), slope=1, color="gray")
plt.xlabel("increment of u with the true B (m/s)")
plt.ylabel("with the calibrated B (m/s)")
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. The balance was fitted in latitude bands. What happens to the wind with one global regression?
# 2. The support radius is 5000 km. What is the correlation at 1370 km, one Gaussian length?

# %% [markdown]
# ## Answers
#
# 1. The coefficient is $f/g$, which has opposite signs in the two hemispheres. Its global mean is
#    zero, so the wind increment all but vanishes.

# %%
flat = toyvar.analyse(zero, calibrated({"sampling": {"global": True}}), [obs]).increment["u"]
assert np.abs(flat).max() < 0.2 * np.abs(found).max()

# %% [markdown]
# 2. About $e^{-1/2} = 0.61$. A support radius is 3.65 Gaussian lengths.

# %%
impulse = toyvar.fields(mesh, h=np.arange(mesh.size) == mesh.places["latitude"].argmax())
response = toyvar.chain(impulse, block("BUMP_NICAS", horizontal_radius=5000e3)).multiply(impulse)
from_pole = 6371 * np.radians(90 - mesh.places["latitude"])
order = from_pole.argsort()
assert abs(np.interp(1370, from_pole[order], response.data[order]) - 0.61) < 0.06
