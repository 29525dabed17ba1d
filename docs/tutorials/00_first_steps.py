# %% [markdown]
# # 0. From a weighted mean to data assimilation
#
# **Aim:** build a data assimilation system from nothing, and see that toyvar gives the same
# numbers.
#
# **Time:** about 90 minutes. You need only NumPy and linear algebra. Run each cell in turn, with
# Shift+Enter. In an exercise, put your own code in place of each `...`, and run the cell to have it
# checked.

# %% [markdown]
# A weather forecast must start from the state of the atmosphere now. We have two sources for it,
# and both are wrong: the last forecast, and some measurements. *Data assimilation* combines them
# into an estimate that is better than either.
#
# ## One number
#
# The forecast for this room is $x_b = 20$ °C. It is called the **background**. A thermometer reads
# $y = 23$ °C. That is the **observation**. We do not know their errors, but we know how large such
# errors usually are: the **standard deviations**, which are the roots of the errors' mean squares,
# are $\sigma_b = 2$ and $\sigma_o = 1$. The square of a standard deviation is a **variance**.
#
# Give each possible temperature $x$ a **cost**: its squared distance from each source, measured in
# that source's errors.
#
# $$J(x) = \underbrace{\frac{(x - x_b)^2}{2\sigma_b^2}}_{J_b}
#        + \underbrace{\frac{(y - x)^2}{2\sigma_o^2}}_{J_o}$$
#
# The $x$ of least cost is the **analysis**, $x_a$. If the errors are independent and **Gaussian**,
# which means that their histogram is a bell curve, it is the most probable temperature, as lesson 8
# will show. The picture finds it by trying many values. Move the sliders to trust each source more
# or less. (`explore` draws the picture, and gives each listed argument a slider.)

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import uniform_filter1d

import toyvar
from toyvar.course import explore

plt.style.use("tableau-colorblind10")


def one_number(sigma_b=2, sigma_o=1):
    x = np.linspace(17, 26, 901)
    Jb, Jo = 0.5 * ((x - 20) / sigma_b) ** 2, 0.5 * ((23 - x) / sigma_o) ** 2
    best = x[np.argmin(Jb + Jo)]
    plt.plot(x, Jb, "--", label="$J_b$: distance from the background")
    plt.plot(x, Jo, ":", label="$J_o$: distance from the observation")
    plt.plot(x, Jb + Jo, "k", label="$J$: their sum")
    plt.axvline(best, color="gray", label=f"analysis: {best:.2f} °C")
    plt.gca().set(xlabel="temperature (°C)", ylabel="cost", ylim=(0, (Jb + Jo).min() + 6))
    plt.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


explore(one_number, sigma_b=[0.5, 1, 2, 4, 8], sigma_o=[0.5, 1, 2, 4, 8])

# %% [markdown]
# The analysis lies between the two sources, and nearer to the more accurate one. Only the ratio
# $\sigma_b / \sigma_o$ moves it. The curve of $J$ is also narrower than either of its parts, which
# means that the analysis is more certain than either source.

# %% [markdown]
# ### Exercise: the weighted mean
#
# Set $dJ/dx = 0$, and solve for $x$ on paper. Then write the result as a function. With the numbers
# above, it should give the picture's 22.4 °C.
#
# Hint: The derivative is $(x - x_b)/\sigma_b^2 - (y - x)/\sigma_o^2$. Collect the terms that have
# $x$ on one side.


# %% tags=["starter"]
def weighted_mean(xb, y, sigma_b, sigma_o):
    return ...


# %% [markdown] tags=["answer"]
# The analysis is $x_b + k \, (y - x_b)$, with the weight
# $k = \sigma_b^2 / (\sigma_b^2 + \sigma_o^2)$. Here $k = 0.8$. The variance of its error is
# $(1 - k)^2 \sigma_b^2 + k^2 \sigma_o^2 = 0.8$, which is less than the background's 4 and the
# observation's 1.


# %% tags=["answer"]
def weighted_mean(xb, y, sigma_b, sigma_o):
    weight = sigma_b**2 / (sigma_b**2 + sigma_o**2)
    return xb + weight * (y - xb)


# %% tags=["check"]
from toyvar.course.exercises import done, expect

expect(
    "The analysis of xb = 10 and y = 23, with sigma_b = 3 and sigma_o = 2,",
    weighted_mean(10.0, 23.0, 3.0, 2.0),
    19,
    {
        "The weights need the variances, which are the squares of the sigmas.": 17.8,
        "The weights are swapped: the more accurate source must get the larger one.": 14,
        "That is only the correction. Add it to the background.": 9,
    },
)

# %% [markdown]
# ## Two numbers
#
# Now there are two rooms, and only the first has a thermometer. Can it tell us about the second?
# Yes, if a forecast that is too cold in one room tends to be too cold in the other. A **covariance
# matrix** holds such knowledge: its entry $(i, j)$ is the mean of error $i$ times error $j$, over
# many forecasts.
#
# | symbol | name | here |
# |---|---|---|
# | $x$ | the state | the two temperatures |
# | $B$ | the covariance of the background's errors | see below |
# | $H$ | the observation operator: $Hx$ is what the instruments would read | $(1 \;\; 0)$ |
# | $R$ | the covariance of the observations' errors | $(\sigma_o^2)$ |
#
# $B$ has $\sigma_b^2$ on its diagonal. Off the diagonal it has $\rho \sigma_b^2$, where $\rho$ is
# the **correlation** of the two rooms' errors, a number from −1 to 1. The cost is as before, with
# an inverse matrix in place of each division:
#
# $$J(x) = \tfrac12 (x - x_b)^T B^{-1} (x - x_b) + \tfrac12 (y - Hx)^T R^{-1} (y - Hx).$$
#
# The picture has the contours of $J$, for a background of 20 °C and 18 °C, and marks the lowest
# point.


# %%
def two_numbers(correlation=0.8):
    xb, B = np.array([20.0, 18.0]), 2**2 * np.array([[1, correlation], [correlation, 1]])
    x = np.stack(np.meshgrid(np.linspace(17, 27, 201), np.linspace(13, 23, 201)), axis=-1)
    Jb = 0.5 * ((x - xb) @ np.linalg.inv(B) * (x - xb)).sum(axis=-1)
    J = Jb + 0.5 * (23 - x[..., 0]) ** 2
    best = x.reshape(-1, 2)[J.argmin()]
    plt.clabel(plt.contour(x[..., 0], x[..., 1], J, [1, 1.5, 2.5, 4, 6, 9], colors="gray"))
    plt.plot(*xb, "s", label="background")
    plt.axvline(23, color="C1", linestyle=":", label="observation")
    plt.plot(*best, "k*", markersize=12, label=f"analysis: {best[0]:.1f} and {best[1]:.1f} °C")
    plt.gca().set(xlabel="first room (°C)", ylabel="second room (°C)", title="The cost J")
    plt.legend(loc="lower left")


explore(two_numbers, correlation=[-0.95, -0.8, -0.4, 0, 0.4, 0.8, 0.95])

# %% [markdown]
# With no correlation, the second room stays at 18 °C. With one, it is corrected too, though nobody
# measured it. **$B$ carries information to where there are no observations.** That is why so much
# of this course is about $B$.
#
# We need not search for the lowest point. The gradient of $J$, the vector of its derivatives by
# each value of $x$, is $B^{-1}(x - x_b) - H^T R^{-1} (y - Hx)$, and it is zero at
#
# $$x_a = x_b + K (y - H x_b), \qquad K = B H^T (H B H^T + R)^{-1}.$$
#
# To confirm that, put $x_a$ into the gradient, and use $I - HK = R \, (H B H^T + R)^{-1}$. The
# parts of this **analysis equation** have names that we will use all week. $y - H x_b$ is the
# **departure**, or innovation: what the observations say that the background did not. The matrix
# $K$ is the **gain**. The correction $x_a - x_b$ is the **increment**.

# %% [markdown]
# ### Exercise: the analysis equation
#
# Write the analysis for any number of values and observations. `xb` has the shape (n,), `y` has
# (p,), `B` has (n, n), `H` has (p, n), and `R` has (p, p).
#
# Hint: `@` multiplies matrices, and `np.linalg.solve(S, d)` gives $S^{-1} d$. Work from the right:
# first the departure, then the solve, then $B H^T$.


# %% tags=["starter"]
def analysis(xb, y, B, H, R):
    return ...


# %% [markdown] tags=["answer"]
# Read from the right, the equation weighs the departures by how far they can be trusted. Then $H^T$
# puts them on the grid, and $B$ spreads them.


# %% tags=["answer"]
def analysis(xb, y, B, H, R):
    return xb + B @ H.T @ np.linalg.solve(H @ B @ H.T + R, y - H @ xb)


# %% tags=["check"]
def check_analysis():
    xb, y = np.array([20.0, 18.0, 15.0]), np.array([23.0, 14.0])
    B = np.array([[4.0, 2.0, 1.0], [2.0, 3.0, 1.5], [1.0, 1.5, 2.0]])
    H, R = np.array([[1.0, 0.0, 0.0], [0.0, 0.5, 0.5]]), np.diag([2.0, 0.5])
    S, d = H @ B @ H.T + R, y - H @ xb
    K = B @ H.T @ np.linalg.inv(S)
    mistakes = {
        "That is the increment. Add it to the background.": K @ d,
        "The departure is y - H xb, and not the reverse.": xb - K @ d,
        "The gain must multiply the departure, and not y.": xb + K @ y,
        "R is missing from the sum.": xb + B @ H.T @ np.linalg.solve(S - R, d),
        "H B Hᵀ + R must be inverted.": xb + B @ H.T @ S @ d,
        "Dividing by a matrix does not invert it.": xb + B @ H.T @ (1 / S) @ d,
    }
    expect("The analysis", analysis(xb.copy(), y, B, H, R), xb + K @ d, mistakes)


check_analysis()

# %% [markdown]
# ## A small atmosphere
#
# Our atmosphere is one of Edward Lorenz's toy models, from 2005. It has 120 values round a circle
# of latitude, which you may think of as temperatures. Its equation has three parts: a product of
# neighbouring values, which moves the waves as a wind would; a damping, $-x$; and a constant
# forcing, 8. The details do not matter today. What matters is that its waves are smooth, and that
# it is **chaotic**, like the weather: any small error grows until the forecast is useless.
#
# `tendency` is the rate at which the state changes. `forecast` follows it for six hours, by one
# step of the Runge-Kutta method, a standard recipe for such equations. We run it for 40 days, and
# call that run the **truth**.


# %%
def smooth(x):
    return uniform_filter1d(x, 3, mode="wrap")  # the mean of each point and its two neighbours


def tendency(x):
    w = smooth(x)
    return smooth(np.roll(w, 3) * np.roll(x, -3)) - np.roll(w, 6) * np.roll(w, 3) - x + 8


def forecast(x, dt=0.05):
    k1 = tendency(x)
    k2 = tendency(x + dt / 2 * k1)
    k3 = tendency(x + dt / 2 * k2)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + dt * k3))


rng = np.random.default_rng(0)
run = [8 + rng.standard_normal(120)]
for _ in range(360):
    run.append(forecast(run[-1]))
truth = np.array(run[201:])  # 160 times by 120 points, after the model has settled
days = np.arange(1, 161) / 4

plt.colorbar(plt.pcolormesh(np.arange(120), days, truth), label="x")
plt.gca().set(xlabel="grid point", ylabel="day", title="The truth")
plt.show()

# %% [markdown]
# Every six hours, 40 stations measure the truth at every third point, with a random error of
# $\sigma_o = 0.5$. The assimilation sees only those observations, so the truth can tell us
# afterwards how well it did. This is a **twin experiment**. Our first guess is the weather of
# another day, which is as wrong as a guess can well be.
#
# For $B$ we take $\sigma_b = 0.4$, and a correlation that falls with distance as a bell curve,
# whose width is the **length scale**. Lesson 1 looks at that choice.

# %%
points = np.arange(0, 120, 3)
observed = truth[:, points] + 0.5 * rng.standard_normal((160, 40))
first = run[100]


def covariance(sigma_b, length_scale):
    apart = np.abs(np.arange(120)[:, None] - np.arange(120))
    return sigma_b**2 * np.exp(-0.5 * (np.minimum(apart, 120 - apart) / length_scale) ** 2)


B = covariance(0.4, 1.5)

# %% [markdown]
# ### Exercise: H and R for the stations
#
# Make the matrix `H`, such that `H @ x` is the state at the stations' `points`, and the matrix `R`.
# The stations' errors are independent of each other.
#
# Hint: Each row of `H` has a single 1, so it is a row of the identity matrix, `np.eye(120)`. `R`
# holds variances.

# %% tags=["starter"]
H = ...
R = ...

# %% [markdown] tags=["answer"]
# $H$ has a row for each observation, and a column for each value of the state. Independent errors
# have no covariance, so $R$ is diagonal.

# %% tags=["answer"]
H = np.eye(120)[points]
R = 0.5**2 * np.eye(40)

# %% tags=["check"]
mistakes = {"It reads the first 40 points. Take the rows `points` instead.": np.eye(40, 120)}
expect("H", H, 1.0 * (points[:, None] == np.arange(120)), mistakes)
expect("R", R, np.eye(40) / 4, {"It must hold the variance, the square of 0.5.": np.eye(40) / 2})

# %% [markdown]
# ## The cycle
#
# A weather centre repeats two steps for ever. It forecasts from the last analysis, which gives the
# next background. Then it corrects that background with the new observations. This is the
# **cycle**. With a fixed $B$, and an analysis that minimizes $J$ at one time, the method is called
# **3D-Var**: "Var" for variational, which means by minimizing, and "3D" for the three dimensions of
# space, without time.
#
# toyvar has these parts ready made, so we let it go first, and you will then match it. `L05` is its
# name for this model. A `location` is a fraction of the way round the ring, and `PT6H` is a period
# of six hours. toyvar keeps a state in an object called *fields*, whose `data` is the NumPy array.
# `toyvar.cycle` gives one *step* for each cycle, which holds that cycle's `background` and
# `analysis`. Its `window` is the time from one analysis to the next.

# %%
grid = toyvar.ring(120)
model = toyvar.model("L05", grid, k=3, f=8, tstep="PT6H")
hours, location = np.meshgrid(24 * days, points / 120, indexing="ij")
obs = toyvar.observations(
    {"x": observed.ravel()}, error=0.5, location=location.ravel(), hours=hours.ravel()
)


def toyvar_analyses(B):
    steps = toyvar.cycle(toyvar.fields(grid, x=first), B, [obs], model=model, window="PT6H")
    return np.array([step.analysis.data for step in steps])


analyses = toyvar_analyses(B)

# %% [markdown]
# ### Exercise: your own cycle
#
# Write the cycle in NumPy, with `forecast` and your own `analysis`, `H` and `R`. Start from
# `first`, which is valid six hours before the first row of `observed`. Return all 160 analyses, in
# an array of the shape (160, 120). The check compares them with toyvar's.
#
# Hint: Loop with `for y in observed:`. In each pass, forecast `x`, replace it by its analysis, and
# append that to a list.


# %% tags=["starter"]
def my_analyses(B):
    return ...


# %% [markdown] tags=["answer"]
# This is a whole data assimilation system. toyvar never forms the gain, and finds the minimum of
# $J$ by the method of lesson 2, yet the two agree to many digits.


# %% tags=["answer"]
def my_analyses(B):
    x, found = first, []
    for y in observed:
        x = analysis(forecast(x), y, B, H, R)
        found.append(x)
    return np.array(found)


print(f"largest difference from toyvar: {np.abs(my_analyses(B) - analyses).max():.0e}")


# %% tags=["check"]
def check_cycle():
    done(H, R)
    done(unmoved := analysis(first, observed[0], B, H, R))
    found = my_analyses(B)
    done(found)
    assert np.shape(found) == (160, 120), f"The shape must be (160, 120), not {np.shape(found)}."
    mistakes = {
        "Forecast before each analysis, and before the first one too.": unmoved,
        "That is the background. Keep the state after the analysis.": forecast(first),
    }
    expect("The first analysis", found[0], analyses[0], mistakes)
    stuck = analysis(forecast(forecast(first)), observed[1], B, H, R)
    mistakes = {"Each forecast must start from the last analysis.": stuck}
    expect("The second analysis", found[1], analyses[1], mistakes)
    expect("The array of analyses", found, analyses, tolerance=1e-4)


check_cycle()

# %% [markdown]
# ## What the observations and B are worth
#
# The usual score is the **RMSE**, the root of the mean square of the error over all the points. We
# compare three runs from the same first guess. One has no observations. One has a diagonal $B$,
# which has no correlations. The third has our bell curve.


# %%
def rmse(states):
    return np.sqrt(np.mean((states - truth) ** 2, axis=1))


free = [forecast(first)]
for _ in range(159):
    free.append(forecast(free[-1]))
diagonal = toyvar_analyses(0.4**2 * np.eye(120))

figure, (top, bottom) = plt.subplots(2, figsize=(7, 7), layout="constrained")
top.plot(truth[0] - free[0], "k", label="truth")
top.plot(points, observed[0] - free[0][points], "ko", label="observations")
bottom.plot(days, rmse(free), color="gray", label="no observations")
for name, states, colour in (("diagonal B", diagonal, "C1"), ("correlated B", analyses, "C0")):
    top.plot(states[0] - free[0], ".-", color=colour, label=name)
    bottom.plot(days, rmse(states), color=colour, label=name)
top.set(xlabel="grid point", ylabel="difference from the background", xlim=(0, 45))
top.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), title="The first analysis")
bottom.axhline(0.5, color="k", linestyle=":", label="error of an observation")
bottom.set(xlabel="day", ylabel="RMSE", ylim=0)
bottom.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
plt.show()

# %% [markdown]
# The upper panel has the first increment, on a part of the ring. The diagonal $B$ corrects only the
# stations' own points, and the correlated one also moves the points between them towards the truth.
# The lower panel shows what comes of that. Without observations the forecast never finds the truth.
# With the correlated $B$, the cycle finds it and stays there. Its error falls below that of the
# observations themselves, though two points in three are never observed. The diagonal $B$ has the
# same observations, and does far worse.
#
# Perhaps the diagonal $B$ only had the wrong size? A fair comparison gives each method its best
# settings, so we try several, and score the last 15 days.

# %%
scores = {}
for sigma_b in (0.2, 0.4, 0.8, 1.6):
    pair = sigma_b**2 * np.eye(120), covariance(sigma_b, 1.5)
    scores[sigma_b] = [rmse(toyvar_analyses(tried))[100:].mean() for tried in pair]
    print(
        "σb = {}: RMSE {:.2f} if diagonal, {:.2f} if correlated".format(sigma_b, *scores[sigma_b])
    )
best_diagonal, best_correlated = np.min(list(scores.values()), axis=0)
assert best_correlated < 0.5 and best_diagonal > 1.5 * best_correlated

# %% [markdown]
# ### Exercise: a system with no memory
#
# Why forecast at all? Analyse each row of `observed` from a background that is always the long-term
# mean, 2.3 at every point. Such a background has a large error, so take `covariance(3.6, 1.5)` as
# its $B$. Guess the RMSE before you compute it.
#
# Hint: Your `analysis` does the work. How does its background differ from that in your cycle?

# %% tags=["starter"]
forgetful = ...  # the 160 analyses, with the shape (160, 120)

# %% [markdown] tags=["answer"]
# It is several times worse than the cycle. A background that is a forecast remembers all the
# earlier observations, so the cycle draws on far more than the latest 40.

# %% tags=["answer"]
climate, wide = np.full(120, 2.3), covariance(3.6, 1.5)
forgetful = np.array([analysis(climate, y, wide, H, R) for y in observed])
without, cycled = rmse(forgetful)[100:].mean(), rmse(analyses)[100:].mean()
print(f"RMSE of the last 15 days: {without:.2f} with no memory, and {cycled:.2f} cycled")
assert without > 2 * cycled


# %% tags=["check"]
def check_no_memory():
    def from_the_mean(B):
        S = B[np.ix_(points, points)] + np.eye(40) / 4
        return 2.3 + (observed - 2.3) @ np.linalg.solve(S, B[points])

    mistakes = {"This background needs the larger B, covariance(3.6, 1.5).": from_the_mean(B)}
    expect("forgetful", forgetful, from_the_mean(covariance(3.6, 1.5)), mistakes)


check_no_memory()

# %% [markdown]
# ## What you have learnt
#
# - The analysis minimizes a cost, which weighs the background and the observations by their errors.
# - The correlations in $B$ carry each observation to the points around it.
# - The cycle carries it forward in time, so an analysis can be more accurate than any observation.
# - A twin experiment measures all this, because it knows the truth.
