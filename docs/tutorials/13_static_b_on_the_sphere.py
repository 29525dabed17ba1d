# %% [markdown]
# # 13. Lab: a static B on the sphere, one factor at a time
#
# **Aim:** build the static $B$ of a global weather model, see what each of its factors does to an
# increment, estimate its parameters from samples, and compare it with covariances that follow the
# flow.
#
# **Time:** about 110 minutes, after lesson 12.
#
# A global model has some hundred million values, so its $B$ could never be stored. But a minimizer
# only multiplies vectors by $B$, and so $B$ can be a product of cheap operators. We build the one
# that is used with MPAS, a global weather model, in the assimilation system JEDI:
#
# $$B = K_1 K_2 \, \Sigma \, C \, \Sigma^T K_2^T K_1^T.$$
#
# Our atmosphere is one layer of fluid on the globe, as in the **shallow-water model**. Its state is
# the height $h$ of the layer, the eastward wind $u$ and the northward wind $v$. The height plays
# the part of pressure: where the fluid is piled up, there is a high.
#
# The errors of these three variables are related, and that is the difficulty. The plan is to find
# other variables whose errors are unrelated, to describe each of those alone, and then to transform
# back. That takes two ideas from meteorology.
#
# ## The wind as rotation and divergence
#
# The errors of $u$ and $v$ are awkward to describe. An eddy in the wrong place changes both at
# once, and east and north lose their meaning at the poles. Fortunately, any wind on the globe is
# the sum of two simple parts, and each part comes from one scalar field.
#
# - The **rotational** wind goes round, and piles up no fluid anywhere. It blows along the contours
#   of the **stream function** $\psi$, which you met in the QG model.
# - The **divergent** wind flows out of some places and into others, and does not spin. It blows
#   straight up the slope of the **velocity potential** $\chi$ (chi).
#
# With $x$ the distance to the east and $y$ the distance to the north,
#
# $$u = -\frac{\partial \psi}{\partial y} + \frac{\partial \chi}{\partial x}, \qquad
#   v = \frac{\partial \psi}{\partial x} + \frac{\partial \chi}{\partial y}.$$
#
# Here is the same bump, first as a stream function and then as a velocity potential. In large
# weather systems, the rotational wind is much the stronger of the two.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar import block
from toyvar.course import show_report, unfinished

plt.style.use("tableau-colorblind10")
km = np.linspace(-3000, 3000, 17)
bump = np.exp(-(km**2 + km[:, None] ** 2) / (2 * 1200**2))
d_dy, d_dx = np.gradient(bump, km, km)
parts = {"A bump in ψ: rotation": (-d_dy, d_dx), "A bump in χ: convergence": (d_dx, d_dy)}
figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
for ax, (title, wind) in zip(axes, parts.items(), strict=True):
    ax.contourf(km, km, bump, 10, cmap="Reds", alpha=0.6)
    ax.quiver(km, km, *wind, pivot="middle")
    ax.set(title=title, xlabel="x (km)", aspect="equal")
axes[0].set_ylabel("y (km)")
plt.show()

# %% [markdown]
# ## Geostrophic balance
#
# Gravity pushes the fluid from a high towards a low. But the Earth rotates, and so anything that
# moves is also pushed sideways, to its right in the northern hemisphere and to its left in the
# southern one. This is the **Coriolis force**. For each kilogram it is the speed times the
# **Coriolis parameter**
#
# $$f = 2 \Omega \sin(\text{latitude}),$$
#
# where $\Omega = 7.292 \times 10^{-5}$ s⁻¹ is the Earth's rate of rotation. Within about a day, a
# large flow settles into a state in which the two forces cancel. The wind then blows round a high,
# and not out of it. This is **geostrophic balance**. With $g = 9.81$ m/s² for gravity,
#
# $$f u = -g \frac{\partial h}{\partial y}, \qquad f v = g \frac{\partial h}{\partial x}.$$
#
# Compare this with the rotational wind above. If $f$ changes little across a weather system, the
# two agree when the height varies as $(f / g) \, \psi$. The truth and the forecast are both nearly
# in balance, so their difference, the error, is too. We therefore split the error of the height:
#
# $$h = \frac{f}{g} \, \psi + h_u.$$
#
# The first term is the **balanced** part, which follows from $\psi$. The rest, $h_u$, is the
# **unbalanced** part. An increment that ignores this balance is largely wasted, because the model
# sheds its unbalanced part as fast waves.
#
# We now have the variables that we wanted. The errors of $\psi$, $\chi$ and $h_u$ are taken to be
# uncorrelated with one another, and they are called the **control variables**. They are a first
# step towards the control variable $v$ of lesson 2, whose entries are all uncorrelated.
#
# ## The four factors
#
# Read the formula for $B$ from its middle outward. In toyvar each factor is a **block**, and the
# whole product is a **chain**. $C$ is its *central* block. The others are *outer* blocks, which act
# on both sides of it. The names $K_1$ and $K_2$ are those that MPAS uses, and have nothing to do
# with the gain.
#
# | factor | block | what it does |
# |---|---|---|
# | $C$ | `BUMP_NICAS` | correlates nearby points, for each control variable alone |
# | $\Sigma$ | `StdDev` | multiplies each control variable by its standard deviation |
# | $K_2$ | `GeostrophicBalance` | adds the balanced part to $h_u$, which gives $h$ |
# | $K_1$ | `BUMP_PsiChiToUV` | makes $u$ and $v$ from the slopes of $\psi$ and $\chi$ |
#
# BUMP is JEDI's library for covariances, and NICAS is its way to compute a bell-shaped correlation
# cheaply. That correlation reaches zero at the **support radius**. It looks like a Gaussian
# $\exp(-r^2 / 2 \ell^2)$ whose length $\ell$ is the radius divided by 3.65.
#
# MPAS has more variables, in the same design. Its $K_2$ adds balanced parts to the temperature, the
# surface pressure and $\chi$. Humidity is a further control variable, which takes no part in the
# balance. Its $C$ also correlates the levels.
#
# To see what each factor does, we multiply by an **impulse**: a field that is 1 in the height at
# one cell, and 0 everywhere else. This is called a **Dirac test**. The result is a column of the
# covariance, and so it has the shape of the increment from one observation of the height there. The
# mesh has 2,562 cells, about 480 km apart. Each row of the picture has one factor more.

# %%
mesh = toyvar.mesh(2562)
latitude, longitude = mesh.places["latitude"], (mesh.places["longitude"] + 180) % 360 - 180
control = toyvar.fields(mesh, stream_function=0.0, velocity_potential=0.0, h=0.0)
state = toyvar.fields(mesh, h=0.0, u=0.0, v=0.0)

stddevs = {"stream_function": 2e6, "velocity_potential": 3e5, "h": 8.0}  # m²/s, m²/s and m
C = block("BUMP_NICAS", horizontal_radius=5000e3)
Sigma = block("StdDev", standard_deviations=stddevs)
K2, K1 = block("GeostrophicBalance"), block("BUMP_PsiChiToUV")
B = toyvar.chain(state, C, Sigma, K2, K1)


def impulse(zeros, name, lat, lon):
    """Return fields that are 1 in one variable, at the cell nearest a place."""
    fields = zeros.copy()
    fields[name][0, np.argmin(np.hypot(latitude - lat, longitude - lon))] = 1
    return fields


def draw(ax, fields, name, label, arrows=False, view=(-60, 60, 0, 85)):
    """Draw a map of one variable, and perhaps the wind."""
    most = np.abs(fields[name]).max() or 1
    levels = np.linspace(-1.3 * most, 1.3 * most, 28)
    shades = ax.tricontourf(longitude, latitude, fields[name][0], levels, cmap="RdBu_r")
    plt.colorbar(shades, label=label, ticks=[-most, 0, most], format="%.3g")
    if arrows:
        u, v = fields["u"][0], fields["v"][0]
        speed = np.hypot(u, v)
        shown = speed > 0.2 * speed.max()
        size = {"scale": speed.max() / 8, "scale_units": "x", "width": 0.0025, "pivot": "middle"}
        ax.quiver(longitude[shown], latitude[shown], u[shown], v[shown], **size)
    ax.axis(view)
    ax.set(xlabel="longitude (°)", ylabel="latitude (°)")


stages = {"C": [C], "C and Σ": [C, Sigma], "C, Σ and K₂": [C, Sigma, K2]}
figure, axes = plt.subplots(4, 2, figsize=(10, 11), layout="constrained")
for (left, right), (title, blocks) in zip(axes, stages.items(), strict=False):
    column = toyvar.chain(control, *blocks) @ impulse(control, "h", 45, 0)
    kind = "correlation" if title == "C" else "covariance"
    draw(left, column, "h", kind if title == "C" else f"{kind} (m²)")
    draw(right, column, "stream_function", kind if title == "C" else f"{kind} (m³/s)")
    left.set_title(f"{title}: height")
    right.set_title(f"{title}: stream function")
    assert column["stream_function"].any() == (K2 in blocks)
column = B @ impulse(state, "h", 45, 0)
draw(axes[3, 0], column, "h", "covariance (m²)", arrows=True)
draw(axes[3, 1], column, "u", "covariance (m²/s)")
axes[3, 0].set_title("All of B: height and wind")
axes[3, 1].set_title("All of B: eastward wind")
plt.show()

# %% [markdown]
# 1. $C$ spreads the impulse into a bump with a peak of 1. It looks wide in the north only because
#    the map stretches the high latitudes. The stream function is untouched.
# 2. $\Sigma$ changes only the size. It acts twice, so the peak is the variance of $h_u$, 8² m².
# 3. $K_2$ links the variables. $K_2^T$ passes the impulse from the height to $\psi$, where $C$
#    spreads it, and $K_2$ brings it back as balanced height. So $\psi$ now has a bump, and that of
#    the height is much taller.
# 4. $K_1$ turns the bump in $\psi$ into a wind that goes clockwise round the high.
#
# An observation of the height alone will thus correct the wind too.

# %% [markdown]
# ### Exercise: the size of the wind's error
#
# Nobody has a feeling for 2 × 10⁶ m²/s, but $\Sigma$ and $C$ together imply an error of the wind.
# If a field has the standard deviation $\sigma$ and a Gaussian correlation of length $\ell$, then
# its derivative along any direction has the standard deviation $\sigma / \ell$. Write
# `wind_stddev(sigma_psi, sigma_chi, radius)`, which gives the standard deviation of $u$ in m/s for
# a support radius in metres. What happens to it if you halve the radius?
#
# Hint: $u$ is the sum of two derivatives that are uncorrelated, so their variances add.


# %% tags=["starter"]
def wind_stddev(sigma_psi, sigma_chi, radius):
    return ...


# %% [markdown] tags=["answer"]
# The wind's error is about 1.5 m/s, nearly all of it rotational. toyvar's is a little smaller, as
# differences on a coarse mesh miss some of the slope. Half the radius gives twice the error. So
# whoever tunes the radius of this $B$ also changes how far it trusts the background's wind.


# %% tags=["answer"]
def wind_stddev(sigma_psi, sigma_chi, radius):
    return np.hypot(sigma_psi, sigma_chi) / (radius / 3.65)


formula, measured = (
    wind_stddev(2e6, 3e5, 5000e3),
    (B @ impulse(state, "u", 45, 0))["u"].max() ** 0.5,
)
print(f"The formula gives {formula:.2f} m/s, and the diagonal of B gives {measured:.2f} m/s.")
assert 0.8 < measured / formula < 1.1

# %% tags=["check"]
from toyvar.course.exercises import done, expect

mistakes = {
    "The Gaussian length is the radius divided by 3.65.": 5 / 3,
    "Add the variances, and not the standard deviations.": 7 * 3.65 / 3,
    "The divergent wind is missing.": 4 * 3.65 / 3,
    "That is the variance.": (5 * 3.65 / 3) ** 2,
}
expect("The standard deviation", wind_stddev(4e6, 3e6, 3e6), 5 * 3.65 / 3, mistakes, 0.01)

# %% [markdown]
# ## Three observations
#
# The balance depends on the latitude. Here is a real analysis of three observations, each of which
# finds the height 10 m above the background. One is at 45°N, one on the equator, and one at 45°S.

# %%
places = {"latitude": [45, 0, -45], "longitude": [-110, 0, 110]}
heights = toyvar.observations({"h": 10.0}, error=5, **places)
increment = toyvar.analyse(state, B, [heights]).increment
figure, ax = plt.subplots(figsize=(11, 4.8), layout="constrained")
draw(ax, increment, "h", "increment of h (m)", arrows=True, view=(-180, 180, -85, 85))
ax.plot(places["longitude"], places["latitude"], "*", color="gold", markersize=10)
plt.show()

speed = np.hypot(increment["u"][0], increment["v"][0])
fastest = [speed[np.abs(longitude - lon) < 55].max() for lon in places["longitude"]]
print("The fastest wind round each observation, in m/s:", np.round(fastest, 2))
assert fastest[1] < 0.5 * fastest[0]

# %% [markdown]
# The wind turns clockwise round the northern high, and anticlockwise round the southern one, since
# $f$ changes its sign. On the equator $f$ is zero, and the height says almost nothing about the
# wind. That is why direct observations of the wind are so valuable in the tropics.

# %% [markdown]
# ### Exercise: the balanced share of the height
#
# Write `balanced_share(latitude, sigma_psi, sigma_hu)`. For an array of latitudes in degrees, it
# returns the share of the variance of $h$ that is balanced, from 0 to 1. For our $B$, at what
# latitude is that share one half?
#
# Hint: In $h = (f/g)\,\psi + h_u$ the two terms are uncorrelated. Find the variance of each.
# `np.sin` takes radians.


# %% tags=["starter"]
def balanced_share(latitude, sigma_psi, sigma_hu):
    return ...


# %% [markdown] tags=["answer"]
# The share is one half near 16°, and nearly 0.9 at 45°. The variance of $h$ thus grows towards the
# poles, although every number in $\Sigma$ is the same all over the globe.


# %% tags=["answer"]
def balanced_share(latitude, sigma_psi, sigma_hu):
    f = 2 * 7.292e-5 * np.sin(np.radians(latitude))
    balanced = (f / 9.81 * sigma_psi) ** 2
    return balanced / (balanced + sigma_hu**2)


print(balanced_share(np.array([0, 16, 45, 90]), 2e6, 8.0).round(2))

# %% tags=["check"]
trial = np.array([-60.0, 0.0, 10.0, 30.0, 80.0])
part = 14.866 * np.sin(np.radians(trial))
mistakes = {
    "Turn the degrees into radians.": 1 - 36 / ((14.866 * np.sin(trial)) ** 2 + 36),
    "That is the unbalanced share.": 36 / (part**2 + 36),
    "f is twice Ω times the sine.": part**2 / (part**2 + 144),
    "Compare variances, and not standard deviations.": part / (part + 6),
    "Compare the variances.": abs(part) / (abs(part) + 6),
}
expect(
    "The share", balanced_share(trial.copy(), 1e6, 6.0), part**2 / (part**2 + 36), mistakes, 0.01
)

# %% [markdown]
# ### Exercise: a Dirac test in YAML
#
# Does an observation of the wind correct the height? Sketch the height that you expect round an
# impulse in $u$ at 45°N and 0°E. Then complete this experiment, so that it makes that Dirac test
# with our $B$. Compare the maps in its report with your sketch.
#
# Hint: The outer blocks are listed from the innermost outward, as in `toyvar.chain`. In the
# northern hemisphere, a wind in balance has the high on its right.

# %% tags=["starter"]
experiment = """
geometry: {cells: 2562}
background error:
  variables: [h, u, v]
  saber central block: {saber block name: BUMP_NICAS, horizontal radius: 5000.0e3}
  saber outer blocks:
  - saber block name: ...
    standard deviations: {stream_function: 2.0e6, velocity_potential: 3.0e5, h: 8.0}
  - saber block name: ...
  - saber block name: ...
dirac: {lat: [45], lon: [0], variable: [...]}
"""
dirac = ...
if not unfinished(experiment):
    Path("wind-impulse.yaml").write_text(experiment)
    dirac = toyvar.run("wind-impulse.yaml", "runs/wind-impulse", overwrite=True)
    show_report(dirac)

# %% [markdown] tags=["answer"]
# A stronger westerly wind comes with a high to its south and a low to its north. The wind goes
# round both, and so it returns as an easterly further out. $B$ is symmetric: if the height corrects
# the wind, then the wind corrects the height.

# %% tags=["answer"]
experiment = """
geometry: {cells: 2562}
background error:
  variables: [h, u, v]
  saber central block: {saber block name: BUMP_NICAS, horizontal radius: 5000.0e3}
  saber outer blocks:
  - saber block name: StdDev
    standard deviations: {stream_function: 2.0e6, velocity_potential: 3.0e5, h: 8.0}
  - saber block name: GeostrophicBalance
  - saber block name: BUMP_PsiChiToUV
dirac: {lat: [45], lon: [0], variable: [u]}
"""
Path("wind-impulse.yaml").write_text(experiment)
dirac = toyvar.run("wind-impulse.yaml", "runs/wind-impulse", overwrite=True)
show_report(dirac)

# %% tags=["check"]
done(dirac)
found = np.ravel(dirac["dirac"]["h"])
assert found.any(), "The height does not respond. Which block links it to the stream function?"
right, of_h, of_v = ((B @ impulse(state, name, 45, 0))["h"][0] for name in "uhv")
mistakes = {"The impulse is in h.": of_h, "The impulse is in v.": of_v}
expect("The response of the height", found, right, mistakes, 0.02)

# %% [markdown]
# ## Calibration
#
# So far we have chosen the radius and the standard deviations, and taken the balance from theory. A
# weather centre estimates them all from **samples** of the background's error. That is called
# **calibration**, or training. The true errors are unknown, so the samples are stand-ins: the
# differences between the members of an ensemble, or between two forecasts for the same time. There
# are far too few samples to estimate every entry of $B$, but there are enough for the few
# parameters of a chain.
#
# The samples are of $h$, $u$ and $v$, so calibration starts at the outside and works inward. Each
# factor is estimated, and then undone, which leaves the samples that the next factor needs.
#
# 1. Undo $K_1$: find the $\psi$ and $\chi$ of each sample's wind. Nothing is estimated here.
# 2. Estimate $K_2$ by **regression**: find the coefficient $a$ for which $a \psi$ is nearest to
#    $h$, in the mean square. Then subtract $a \psi$, which leaves $h_u$. MPAS does this too, in
#    place of assuming $f / g$. Its block is `BUMP_VerticalBalance`, so named because with many
#    levels it relates whole columns.
# 3. Estimate $\Sigma$ from the variance of each control variable, and divide by it.
# 4. Estimate the radius of $C$ from how the correlation of what is left falls with distance.

# %% [markdown]
# ### Exercise: a regression in a band of latitude
#
# The coefficient that minimizes $\sum (h - a \psi)^2$ is $a = \sum h \psi / \sum \psi^2$. One cell
# has too few samples for a steady estimate, so the sums also run over all cells in a band of
# latitude. Write `regression(psi, h, latitude, south, north)` for the band between those two
# latitudes. `psi` and `h` are arrays of (cells, samples), and their means are already zero.
#
# Hint: `(latitude >= south) & (latitude < north)` picks the rows of the band.


# %% tags=["starter"]
def regression(psi, h, latitude, south, north):
    return ...


# %% [markdown] tags=["answer"]
# In a band round 45°N the samples give back $f / g$, about 10⁻⁵ s/m. What is left, $h - a \psi$, is
# uncorrelated with $\psi$ in the band, which is just what $C$ assumes of the control variables.


# %% tags=["answer"]
def regression(psi, h, latitude, south, north):
    band = (latitude >= south) & (latitude < north)
    return np.sum(h[band] * psi[band]) / np.sum(psi[band] ** 2)


without_winds, stream = toyvar.chain(control, C, Sigma, K2), np.random.default_rng(0)
drawn = [without_winds.randomize(stream) for _ in range(30)]
psi, h = (np.column_stack([one[name][0] for one in drawn]) for name in ("stream_function", "h"))
print(f"From 40°N to 50°N, a = {regression(psi, h, latitude, 40, 50):.2e} s/m.")

# %% tags=["check"]
first, second = np.random.default_rng(2).normal(size=(2, 8, 5))
first, second = first - first.mean(1, keepdims=True), second - second.mean(1, keepdims=True)
second += 2 * first
products, squares = (first * second).sum(axis=1), (first**2).sum(axis=1)
mistakes = {
    "Use only the cells of the band.": products.sum() / squares.sum(),
    "Divide by the sum of ψ², and not of h².": products[4:7].sum() / (second[4:7] ** 2).sum(),
    "Sum over the whole band before you divide.": np.mean(products[4:7] / squares[4:7]),
}
found = regression(first, second, np.arange(-70.0, 80, 20), 0, 60)
expect("The coefficient", found, products[4:7].sum() / squares[4:7].sum(), mistakes)

# %% [markdown]
# Now toyvar does all four steps. To test it, we draw 60 samples from our own $B$, so that we know
# the right answers. The new chain is given no radius, no standard deviation and no theory. A block
# with the key `calibration` estimates its parameters from the samples.

# %%
rng = np.random.default_rng(4)
samples = state.with_data(np.column_stack([B.randomize(rng).data for _ in range(60)]))
inner = [block("BUMP_NICAS", calibration={}), block("BUMP_StdDev", calibration={})]
balance = block("BUMP_VerticalBalance", calibration={"output file": "balance.nc"})
learnt = toyvar.chain(state, *inner, balance, K1, ensemble=samples)
estimates = learnt.summary()
for name, stddev in stddevs.items():
    size, radius = estimates["stddev"][name], estimates["radius"][name] / 1e3
    print(f"{name:18} σ = {size:<8.2g} (truly {stddev:.2g}), radius {radius:.0f} km (truly 5000)")
    assert abs(size / stddev - 1) < 0.2 and abs(radius / 5000 - 1) < 0.25

# %% [markdown]
# The estimates are near the truth. The balance is not one number, so we draw it against latitude.
# To read it, we load the calibrated block from its file, and apply it to $\psi = 1$ everywhere: the
# height that comes out is the coefficient.
#
# It is no surprise if samples from our own $B$ give back $f / g$. So we also make a harder test. We
# disturb a shallow-water flow 60 times, with errors that have no balance at all, and forecast for
# a day. Any balance in those forecasts' differences comes from the model's own physics.


# %%
def coefficients(errors):
    """Return the regression of h on ψ at each cell, as calibrated from these samples."""
    toyvar.chain(state, block("ID"), balance, K1, ensemble=errors)
    stored = block("BUMP_VerticalBalance", read={"file": "balance.nc"})
    ones = toyvar.fields(mesh, stream_function=1.0, velocity_potential=0.0, h=0.0)
    return (toyvar.chain(control, block("ID"), stored) @ ones)["h"][0]


water = toyvar.model("ShallowWater", mesh, hyperdiffusion_time="P4D")
flow = toyvar.initial_state(water, "galewsky")  # a jet stream in the northern hemisphere
unbalanced = toyvar.chain(state, C, Sigma, K1)
noise = state.with_data(np.column_stack([unbalanced.randomize(rng).data for _ in range(60)]))
sources = {
    "drawn from our B": samples,
    "with no balance": noise,
    "with no balance, after a day in the model": toyvar.forecast(water, flow + noise, "P1D"),
}
theory, order = 2 * 7.292e-5 * np.sin(np.radians(latitude)) / 9.81, latitude.argsort()
plt.plot(latitude[order], 1e5 * theory[order], "k--", label="theory: f / g")
slopes = []
for label, errors in sources.items():
    a = coefficients(errors)
    plt.plot(latitude[order], 1e5 * a[order], label=f"samples {label}")
    slopes.append(a @ theory / (theory @ theory))
    print(f"Samples {label}: {slopes[-1]:.2f} times the theory")
plt.gca().set(xlabel="latitude (°)", ylabel="regression of h on ψ (10⁻⁵ s/m)")
plt.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
plt.show()
assert abs(slopes[0] - 1) < 0.15 and abs(slopes[1]) < 0.15 and slopes[2] > 0.6

# %% [markdown]
# The regression finds the sine of the latitude, with opposite signs in the two hemispheres. It
# finds no balance in the disturbances, and a day later it finds about three quarters of $f / g$.
# The model has brought its own errors towards balance, and the calibration has discovered that
# without being told. We should not expect all of $f / g$, since the theory took $f$ as constant
# across a weather system, and these errors are thousands of kilometres wide. That is a reason to
# measure the balance, as MPAS does.

# %% [markdown]
# ### Exercise: one regression for the whole globe
#
# Wider bands have more samples, so why not take the widest? Calibrate a chain `global_B` like
# `learnt`, from the same `samples`, but give its balance
# `calibration={"sampling": {"global": True}}`. Predict what the observations `heights` will now do
# to the wind, and then analyse them.
#
# Hint: Only the third block changes. For the prediction, take the mean of the curve above.

# %% tags=["starter"]
global_B = ...

# %% [markdown] tags=["answer"]
# The two hemispheres cancel, so the one coefficient is almost zero, and the wind is hardly
# corrected. All of the height now counts as unbalanced. Averaging reduces the sampling noise, but
# it is only safe over places that have the same statistics.

# %% tags=["answer"]
one_band = block("BUMP_VerticalBalance", calibration={"sampling": {"global": True}})
global_B = toyvar.chain(state, *inner, one_band, K1, ensemble=samples)
for label, covariance in {"our B": B, "bands": learnt, "one regression": global_B}.items():
    change = toyvar.analyse(state, covariance, [heights]).increment
    print(f"{label:15} changes u by up to {np.abs(change['u']).max():.3f} m/s")

# %% tags=["check"]
done(global_B)
assert hasattr(global_B, "randomize"), "global_B must be a chain, from toyvar.chain."
found, banded = (chain @ impulse(state, "h", 45, 0) for chain in (global_B, learnt))
assert found["h"].max() > 0.2 * banded["h"].max(), "Calibrate the standard deviations too."
assert np.sum(found["h"] > 0.1 * found["h"].max()) > 10, "Calibrate the correlation too."
assert found["u"].any(), "The chain needs its balance, and then K1."
ratio = np.abs(found["u"]).max() / np.abs(banded["u"]).max()
assert ratio < 0.25, "The balance still depends on the latitude. Give it the global sampling."

# %% [markdown]
# ## One observation under four methods
#
# This $B$ is the same on every day. As in lesson 12, we now see what the other methods add to it.
# One observation finds the height 10 m above the background, in the jet stream, at the end of a
# window of 12 hours. For EnVar, the 60 `samples` of $B$ are added to the state at the start, and
# forecast through the window. The hybrid has a static weight of a half.

# %%
background = toyvar.forecast(water, flow, "PT12H")
members = toyvar.forecast(water, flow + samples, "PT12H")
cell = impulse(state, "h", 45, 0)["h"][0].argmax()
reading = {"h": background["h"][0, cell] + 10}
site = {"latitude": latitude[cell], "longitude": longitude[cell]}
now, later = (toyvar.observations(reading, 5, hours=hours, **site) for hours in (0, 12))

ensemble = block("Ensemble", localization=block("BUMP_NICAS", horizontal_radius=8000e3))
hybrid = block("Hybrid", components=[(0.5, [C, Sigma, K2, K1]), (0.5, [ensemble])])
at_start = toyvar.analyse(flow, B, later, model=water).state
increments = {
    "3D-Var": toyvar.analyse(background, B, now).increment,
    "4D-Var": toyvar.forecast(water, at_start, "PT12H") - background,
}
for title, central in {"EnVar": ensemble, "Hybrid": hybrid}.items():
    of_the_day = toyvar.chain(background, central, ensemble=members)
    increments[title] = toyvar.analyse(background, of_the_day, now).increment

# The model keeps its winds on the cells' edges. H gives h, u and v at their centres.
centres = toyvar.observations({"h": 0, "u": 0, "v": 0}, 1, latitude=latitude, longitude=longitude)
for title, change in increments.items():
    increments[title] = state.with_data(toyvar.hofx(change, centres).T.ravel())

figure, axes = plt.subplots(2, 2, figsize=(10, 6), layout="constrained")
likeness = {}
for ax, (title, change) in zip(axes.flat, increments.items(), strict=True):
    draw(ax, change, "h", "increment of h (m)", arrows=True)
    ax.plot(site["longitude"], site["latitude"], "*", color="gold", markersize=10)
    ax.set_title(title)
    likeness[title] = np.corrcoef(change["u"][0], increments["4D-Var"]["u"][0])[0, 1]
    print(f"{title:7} has a correlation of {likeness[title]:.2f} with 4D-Var's increment of u.")
plt.show()
assert likeness["EnVar"] > 0.8 > likeness["3D-Var"]

# %% [markdown]
# All four fit the observation about equally well, but they spread it differently. 3D-Var draws the
# round high that we have seen. In 4D-Var, the jet stream has drawn that high out along itself, and
# there are lows upstream and downstream. EnVar finds much the same shape with no adjoint. It
# should: its members began as draws from $B$, so their covariance is now an estimate of the
# $M B M^T$ that 4D-Var uses. Its localization has weakened the distant lobes. The hybrid lies
# between 3D-Var and EnVar. Each panel has its own scale for the arrows.

# %% [markdown]
# ## What you have learnt
#
# - A large $B$ is a chain of operators. It is simple in the control variables $\psi$, $\chi$ and
#   $h_u$, and the outer factors turn those into the model's variables.
# - $C$ sets the reach of an observation, $\Sigma$ its weight, $K_2$ the link between height and
#   rotation, and $K_1$ the wind.
# - Geostrophic balance changes its sign at the equator, and is of no help there.
# - Calibration estimates the factors from samples, from the outside inward.
# - A static $B$ spreads an observation alike on every day. 4D-Var and EnVar follow the jet.
