# %% [markdown]
# # 0. From a weighted mean to data assimilation
#
# **Aim:** build a data assimilation system from nothing, and see that toyvar gives the same
# numbers.
#
# **Time:** about 60 minutes. You need only NumPy and linear algebra. Run each cell in turn, with
# Shift+Enter.
#
# A weather forecast must start from the state of the atmosphere now. We have two sources for it,
# and both are wrong: the last forecast, and some measurements. *Data assimilation* combines them
# into an estimate that is better than either.
#
# ## One number
#
# The forecast for this room is $x_b = 20$ °C. It is called the **background**. A thermometer reads
# $y = 23$ °C. That is the **observation**. We do not know their errors, but we know how large such
# errors usually are: the standard deviations are $\sigma_b = 2$ and $\sigma_o = 1$.
#
# Give each possible temperature $x$ a **cost**: its squared distance from each source, measured in
# that source's errors.
#
# $$J(x) = \underbrace{\frac{(x - x_b)^2}{2\sigma_b^2}}_{J_b}
#        + \underbrace{\frac{(y - x)^2}{2\sigma_o^2}}_{J_o}$$
#
# The $x$ of least cost is the **analysis**, $x_a$. If the errors are Gaussian and independent, it
# is the most probable temperature. Setting $dJ/dx = 0$ gives a weighted mean:
#
# $$x_a = x_b + k \, (y - x_b), \qquad k = \frac{\sigma_b^2}{\sigma_b^2 + \sigma_o^2}.$$
#
# Here $k = 4/5$, so we expect $x_a = 22.4$. Move the slider to trust the background more or less.
# (`explore` draws the picture, and gives each listed argument a slider.)

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar.course import explore

plt.style.use("tableau-colorblind10")


def one_number(sigma_b=2, sigma_o=1):
    x = np.linspace(17, 26, 300)
    Jb, Jo = 0.5 * ((x - 20) / sigma_b) ** 2, 0.5 * ((23 - x) / sigma_o) ** 2
    analysis = 20 + sigma_b**2 / (sigma_b**2 + sigma_o**2) * (23 - 20)
    plt.plot(x, Jb, "--", label="$J_b$: distance from the background")
    plt.plot(x, Jo, ":", label="$J_o$: distance from the observation")
    plt.plot(x, Jb + Jo, "k", label="$J$: their sum")
    plt.axvline(analysis, color="gray", label=f"analysis: {analysis:.2f} °C")
    plt.gca().set(xlabel="temperature (°C)", ylabel="cost", ylim=(0, (Jb + Jo).min() + 6))
    plt.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


explore(one_number, sigma_b=[0.5, 1, 2, 4, 8], sigma_o=[0.5, 1, 2, 4, 8])

# %% [markdown]
# Only the ratio $\sigma_b / \sigma_o$ moves the analysis. $J$ is also narrower than either of its
# parts: the analysis is more certain than either source.
#
# ## Two numbers
#
# Now there are two rooms, and only the first has a thermometer. Can it tell us about the second?
# Yes, if a forecast that is too cold in one room tends to be too cold in the other. Matrices hold
# such knowledge.
#
# | symbol | name | here |
# |---|---|---|
# | $x$ | the state | the two temperatures |
# | $B$ | the covariance of the background's errors | see below |
# | $H$ | the observation operator: $Hx$ is what the instruments would read | $(1 \;\; 0)$ |
# | $R$ | the covariance of the observations' errors | $(\sigma_o^2)$ |
#
# $B$ has $\sigma_b^2$ on its diagonal. Off it is $\rho \sigma_b^2$, where $\rho$ is the correlation
# of the two rooms' errors. The cost is as before, with an inverse matrix in place of each division:
#
# $$J(x) = \tfrac12 (x - x_b)^T B^{-1} (x - x_b) + \tfrac12 (y - Hx)^T R^{-1} (y - Hx).$$
#
# Its gradient is $B^{-1}(x - x_b) - H^T R^{-1} (y - Hx)$, which is zero at
#
# $$x_a = x_b + K (y - H x_b), \qquad K = B H^T (H B H^T + R)^{-1}.$$
#
# $y - H x_b$ is the **departure**, $K$ is the **gain**, and the correction $x_a - x_b$ is the
# **increment**. The picture has the contours of $J$, and the formula's answer on top of them.


# %%
def two_numbers(correlation=0.8):
    xb, y = np.array([20.0, 18.0]), np.array([23.0])
    B = 2**2 * np.array([[1, correlation], [correlation, 1]])
    H, R = np.array([[1.0, 0.0]]), np.array([[1.0]])
    xa = xb + B @ H.T @ np.linalg.solve(H @ B @ H.T + R, y - H @ xb)

    x = np.stack(np.meshgrid(np.linspace(17, 27, 150), np.linspace(13, 23, 150)), axis=-1)
    Jb = 0.5 * ((x - xb) @ np.linalg.inv(B) * (x - xb)).sum(axis=-1)
    J = Jb + 0.5 * (y[0] - x[..., 0]) ** 2 / R[0, 0]
    plt.clabel(plt.contour(x[..., 0], x[..., 1], J, [1, 1.5, 2.5, 4, 6, 9], colors="gray"))
    plt.plot(*xb, "s", label="background")
    plt.axvline(y[0], color="C1", linestyle=":", label="observation")
    plt.plot(*xa, "k*", markersize=12, label=f"analysis: {xa[0]:.1f} and {xa[1]:.1f} °C")
    plt.gca().set(xlabel="first room (°C)", ylabel="second room (°C)", title="The cost J")
    plt.legend(loc="lower left")


explore(two_numbers, correlation=[-0.95, -0.8, -0.4, 0, 0.4, 0.8, 0.95])

# %% [markdown]
# With no correlation, the second room stays at 18 °C. With one, it is corrected too, though nobody
# measured it. **$B$ carries information to where there are no observations.** That is why so much
# of this course is about $B$.
#
# ## Forty numbers, and time
#
# Our atmosphere is the Lorenz-96 model: 40 values round a circle of latitude, with
#
# $$\frac{dx_i}{dt} = (x_{i+1} - x_{i-2}) \, x_{i-1} - x_i + 8.$$
#
# It is chaotic, like the weather: a small error doubles in about two days. One Runge-Kutta step of
# 0.05 stands for six hours.
#
# We run it once, and call that run the **truth**. Every six hours we observe three points in four,
# and add noise. The assimilation sees only those observations, so the truth can tell us afterwards
# how well it did. This is a *twin experiment*.


# %%
def tendency(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def forecast(x, dt=0.05):
    k1 = tendency(x)
    k2 = tendency(x + dt / 2 * k1)
    k3 = tendency(x + dt / 2 * k2)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + dt * k3))


rng = np.random.default_rng(0)
run = [8 + rng.standard_normal(40)]
for _ in range(320):
    run.append(forecast(run[-1]))
first = run[200] + 2 * rng.standard_normal(40)  # a poor guess, once the model has settled
truth = np.array(run[201:])  # 120 times, by 40 points
points = np.flatnonzero(np.arange(40) % 4)  # the 30 that are observed
observed = truth[:, points] + 0.5 * rng.standard_normal((120, 30))

# %% [markdown]
# A real model has a billion values, and nobody can form $K$. So we walk downhill on $J$ instead.
# That is **3D-Var**: "Var" for variational, which means by minimizing, and "3D" for one time.
#
# For the increment $\delta x$, a zero gradient means $A \, \delta x = H^T R^{-1} (y - H x_b)$, with
# $A = B^{-1} + H^T R^{-1} H$. Each step below goes straight downhill, to the lowest point on that
# line. Our $B$ has a correlation that falls with distance, as a bell curve.
#
# Then comes the **cycle**: forecast from the last analysis, take that as the background, analyse,
# and repeat. Here is the whole system, in twenty lines.

# %%
apart = np.abs(np.arange(40)[:, None] - np.arange(40))
B = 0.4**2 * np.exp(-0.5 * (np.minimum(apart, 40 - apart) / 0.5) ** 2)
H, R = np.eye(40)[points], 0.5**2 * np.eye(30)
A = np.linalg.inv(B) + H.T @ np.linalg.inv(R) @ H


def three_d_var(xb, y):
    dx, downhill = np.zeros(40), H.T @ np.linalg.solve(R, y - H @ xb)
    while np.linalg.norm(downhill) > 1e-12:
        step = (downhill @ downhill) / (downhill @ A @ downhill)
        dx, downhill = dx + step * downhill, downhill - step * A @ downhill
    return xb + dx


x, analyses = first, []
for y in observed:
    x = three_d_var(forecast(x), y)
    analyses.append(x)
analyses = np.array(analyses)

# %% [markdown]
# To see what the observations are worth, we also forecast from the same first guess with none. The
# score is the **RMSE**, the root of the mean square of the error over the 40 points.

# %%
free = [forecast(first)]
for _ in range(119):
    free.append(forecast(free[-1]))


def rmse(states):
    return np.sqrt(np.mean((states - truth) ** 2, axis=1))


figure, (top, bottom) = plt.subplots(2, figsize=(7, 6.5), layout="constrained")
top.plot(truth[1], "k", label="truth")
top.plot(forecast(analyses[0]), "--", label="background")
top.plot(points, observed[1], "o", label="observations")
top.plot(analyses[1], color="C4", label="analysis")
top.set(xlabel="grid point", ylabel="x")
top.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), title="The second cycle")
days = np.arange(1, 121) / 4
bottom.plot(days, rmse(free), color="gray", label="no observations")
bottom.plot(days, rmse(analyses), color="C4", label="analysis")
bottom.set(xlabel="day", ylabel="RMSE", ylim=0)
bottom.legend()
plt.show()

# %% [markdown]
# The free forecast loses the truth within days. The cycle stays near it. Its error is below the
# observations' own 0.5, though ten points are never observed.
#
# ## The same in toyvar
#
# toyvar has these parts ready made. `L95` is its name for this model. A `location` is a fraction of
# the way round the ring, and `PT6H` is a period of six hours. We give it the same first guess, $B$
# and observations, and print the largest difference from our own analyses.

# %%
grid = toyvar.ring(40)
model = toyvar.model("L95", grid, tstep="PT6H")
hours, location = np.meshgrid(6 * np.arange(1, 121), points / 40, indexing="ij")
obs = toyvar.observations(
    {"x": observed.ravel()}, error=0.5, location=location.ravel(), hours=hours.ravel()
)
steps = toyvar.cycle(toyvar.fields(grid, x=first), B, [obs], model=model, window="PT6H")
difference = np.abs([step.analysis.data for step in steps] - analyses).max()
assert difference < 1e-6
print(f"largest difference in 120 cycles: {difference:.0e}")

# %% [markdown]
# ## Exercises
#
# 1. For one number, the analysis has the error variance $(1 - k) \, \sigma_b^2$. Check that by
#    drawing many backgrounds and observations round a truth of 0.
# 2. Check that `three_d_var` gives what the formula with $K$ gives.
# 3. Why cycle at all? Analyse each time from a background that is always the long-term mean, 2.3,
#    with $\sigma_b = 3.6$. How large is the RMSE?

# %% [markdown]
# ## Answers
#
# 1. With $k = 0.8$ it is $0.2 \times 4 = 0.8$, which is below both $\sigma_b^2 = 4$ and
#    $\sigma_o^2 = 1$.

# %%
backgrounds, readings = 2 * rng.standard_normal(100_000), rng.standard_normal(100_000)
assert np.isclose(np.var(backgrounds + 0.8 * (readings - backgrounds)), 0.8, rtol=0.02)

# %% [markdown]
# 2. They are two ways to the minimum of one $J$.

# %%
K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R)
assert np.allclose(three_d_var(first, observed[0]), first + K @ (observed[0] - H @ first))

# %% [markdown]
# 3. More than twice as large. A background that is a forecast remembers all earlier observations,
#    and the model has carried them to the points between.

# %%
wide = (3.6 / 0.4) ** 2 * B
forgetful = 2.3 + (observed - 2.3) @ np.linalg.solve(H @ wide @ H.T + R, H @ wide)
without, cycled = rmse(forgetful)[60:].mean(), rmse(analyses)[60:].mean()
assert without > 2 * cycled
print(f"RMSE of the last 15 days: {without:.2f} with no memory, {cycled:.2f} cycled")
