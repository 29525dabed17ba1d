# %% [markdown]
# # 8. From Bayes's rule to the Kalman filter
#
# **Aim:** see the analysis as a probability distribution, and write a filter that computes a new
# $B$ for itself in every cycle.
#
# **Time:** about 85 minutes, after lesson 4.
#
# So far we have chosen $B$ by hand, and used it in every cycle. But a forecast is more certain on
# some days than on others, and more certain near a station than far from one. Today we let the
# system work that out. It must then carry two things through time: its best estimate, and how
# uncertain that estimate is.
#
# ## Bayes's rule
#
# We describe what we know about a quantity $x$ by a **probability density** $p(x)$. This is a curve
# with an area of 1 under it, which is high at the values that we believe in. Three curves take part
# in an analysis.
#
# - The **prior**, $p(x)$, is what we know before the observation. It comes from the forecast.
# - The **likelihood**, $p(y \mid x)$, says how probable the reading $y$ would be if the truth were
#   $x$. It describes the instrument. We hold $y$ at what was read, and let $x$ vary.
# - The **posterior**, $p(x \mid y)$, is what we know after the observation.
#
# **Bayes's rule** says that the posterior is the product of the other two, scaled to an area of 1:
#
# $$p(x \mid y) = \frac{p(y \mid x) \, p(x)}{\int p(y \mid x') \, p(x') \, dx'}.$$
#
# So a value of $x$ remains probable only if it agrees with both the forecast and the observation.
#
# Go back to the room of lesson 0, with a forecast of 20 °C and a reading of 23 °C. If both errors
# are Gaussian, the product is a constant times
#
# $$\exp\left(-\frac{(x - x_b)^2}{2\sigma_b^2}\right)
#   \exp\left(-\frac{(y - x)^2}{2\sigma_o^2}\right) = e^{-J(x)}.$$
#
# This is where our cost function comes from: the least cost is the greatest probability. Since $J$
# is a parabola, the posterior is Gaussian too. Its mean is the analysis $x_a$, and its variance
# $\sigma_a^2$ follows from $1 / \sigma_a^2 = 1 / \sigma_b^2 + 1 / \sigma_o^2$. Use the sliders to
# see that the posterior is always the narrowest of the three curves.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import toyvar
from toyvar.course import explore

plt.style.use("tableau-colorblind10")
rng = np.random.default_rng(8)


def three_curves(sigma_b=2, sigma_o=1):
    x = np.linspace(13, 29, 500)
    variance = 1 / (1 / sigma_b**2 + 1 / sigma_o**2)
    mean = variance * (20 / sigma_b**2 + 23 / sigma_o**2)
    plt.plot(x, norm.pdf(x, 20, sigma_b), "--", label="prior")
    plt.plot(x, norm.pdf(23, x, sigma_o), ":", label="likelihood")
    plt.plot(x, norm.pdf(x, mean, variance**0.5), "k", label="posterior")
    plt.title(f"The posterior is {mean:.1f} ± {variance**0.5:.2f} °C")
    plt.gca().set(xlabel="temperature (°C)", ylabel="probability density (1/°C)")
    plt.legend(loc="upper left")


explore(three_curves, sigma_b=[0.5, 1, 2, 4], sigma_o=[0.5, 1, 2, 4])

# %% [markdown]
# ### Exercise: Bayes's rule on a grid
#
# Bayes's rule holds for curves of any shape. Write `posterior`, which gets the prior and the
# likelihood at evenly spaced values `x`, and returns the posterior density at those values.
#
# The cell then tries it on the wind along a valley, where a negative value blows down the valley.
# The forecast is 1 ± 3 m/s. An anemometer reads 4 ± 0.7 m/s, but it measures only the speed, $|x|$.
# Guess the posterior's shape before you run it. Would its mean be a good analysis?
#
# Hint: The area under a curve is the sum of its values times the spacing, `x[1] - x[0]`.


# %% tags=["starter"]
def posterior(x, prior, likelihood):
    return ...


wind = np.linspace(-10, 10, 401)
density = posterior(wind, norm.pdf(wind, 1, 3), norm.pdf(4, np.abs(wind), 0.7))
if density is not ...:
    plt.plot(wind, density)
    plt.gca().set(xlabel="wind (m/s)", ylabel="posterior density (s/m)")
    plt.show()

# %% [markdown] tags=["answer"]
# The posterior has two peaks, since the wind may blow either way, and the prior makes the positive
# one higher. The mean lies between them, at a wind that the anemometer has all but ruled out. A
# mean and a variance describe a Gaussian fully, but they can describe other shapes badly.


# %% tags=["answer"]
def posterior(x, prior, likelihood):
    product = prior * likelihood
    return product / (product.sum() * (x[1] - x[0]))


wind = np.linspace(-10, 10, 401)
density = posterior(wind, norm.pdf(wind, 1, 3), norm.pdf(4, np.abs(wind), 0.7))
plt.plot(wind, density)
plt.gca().set(xlabel="wind (m/s)", ylabel="posterior density (s/m)")
plt.show()

# %% tags=["check"]
from toyvar.course.exercises import done, expect

values = np.linspace(10, 32, 441)
before, reading = norm.pdf(values, 20, 2), norm.pdf(23, values, 1)
after = norm.pdf(values, 22.4, 0.8**0.5)
mistakes = {
    "The product must be scaled, so that the area under it is 1.": before * reading,
    "Its values sum to 1, but it is the area that must be 1. Use the spacing too.": 0.05 * after,
    "Multiply the two curves. Do not add them.": (before + reading) / 2,
}
expect("The posterior", posterior(values, before.copy(), reading.copy()), after, mistakes, 1e-4)

# %% [markdown]
# ## The uncertainty of the analysis
#
# A grid works for one unknown. With 40 unknowns, even ten values of each would make $10^{40}$
# points. So from here on we assume that all densities are Gaussian. Then we need to keep only a
# mean and a covariance matrix.
#
# Call the covariance of the background's error $P^b$. It plays the part of $B$, but it will change
# from cycle to cycle. (The letter is the usual one, and has nothing to do with the predictors of
# lesson 7.) The posterior's mean is the analysis that you know, and its covariance is $P^a$:
#
# $$K = P^b H^T (H P^b H^T + R)^{-1}, \qquad x_a = x_b + K (y - H x_b), \qquad
#   P^a = (I - K H) \, P^b.$$
#
# The last formula is the matrix form of $1 / \sigma_a^2 = 1 / \sigma_b^2 + 1 / \sigma_o^2$, for it
# can also be written as $(P^a)^{-1} = (P^b)^{-1} + H^T R^{-1} H$. Notice that $y$ is not in it. We
# know how much an observation will teach us before we have read it.

# %% [markdown]
# ### Exercise: the Kalman analysis step
#
# Write the function that returns $x_a$ and $P^a$.
#
# Hint: Find $K$ first, with `np.linalg.inv`. Use `@` for every product, and `np.eye(len(xb))`
# for $I$.


# %% tags=["starter"]
def analysis_step(xb, Pb, y, H, R):
    xa = ...
    Pa = ...
    return xa, Pa


# %% [markdown] tags=["answer"]
# The matrix $K H P^b$ that is taken from $P^b$ has no negative variance in any direction, so an
# observation can never make the filter less certain.


# %% tags=["answer"]
def analysis_step(xb, Pb, y, H, R):
    K = Pb @ H.T @ np.linalg.inv(H @ Pb @ H.T + R)
    return xb + K @ (y - H @ xb), (np.eye(len(xb)) - K @ H) @ Pb


# %% tags=["check"]
draws = np.random.default_rng(1).standard_normal
x0, y0, H0, root = draws(4), draws(2), draws((2, 4)), draws((4, 6))
P0, R0 = root @ root.T, np.diag([0.5, 2.0])
P1 = np.linalg.inv(np.linalg.inv(P0) + H0.T @ np.linalg.inv(R0) @ H0)
K0 = P1 @ H0.T @ np.linalg.inv(R0)
found = analysis_step(x0.copy(), P0.copy(), y0, H0, R0)
done(found)
assert isinstance(found, tuple | list) and len(found) == 2, "Return two things: xa, and Pa."
mistakes = {
    "That is the increment. Add the background to it.": K0 @ (y0 - H0 @ x0),
    "The gain multiplies the departure y - H xb, not y.": x0 + K0 @ y0,
    "R is missing from the gain.": x0 + P0 @ H0.T @ np.linalg.solve(H0 @ P0 @ H0.T, y0 - H0 @ x0),
}
expect("xa", found[0], x0 + K0 @ (y0 - H0 @ x0), mistakes)
mistakes = {
    "It is still Pb.": P0,
    "Use the identity matrix, not the number 1.": (1 - K0 @ H0) @ P0,
    "Use @ for the product of matrices, not *.": (np.eye(4) - K0 @ H0) * P0,
    "Pb must stand on the right of I - K H.": P0 @ (np.eye(4) - K0 @ H0),
}
expect("Pa", found[1], P1, mistakes)

# %% [markdown]
# ## The uncertainty of the forecast
#
# Next, the model carries the analysis to the time of the next observations. Suppose that it is
# linear, so that the next background is $x_b = M x_a$. The analysis's error $e_a$ is carried in the
# same way, and the model adds an error $\eta$ of its own, which has the covariance $Q$:
#
# $$e_b = M e_a + \eta.$$
#
# Take a buoy that drifts in a current. Its state is its position and its velocity, and in each hour
# the position grows by the velocity. We draw 2,000 possible errors of the analysis, in which the
# two are independent, and carry each one forward.

# %%
drift = np.array([[1.0, 1.0], [0.0, 1.0]])  # M for one hour
cloud = np.array([[1.0], [0.5]]) * rng.standard_normal((2, 2000))
figure, panels = plt.subplots(1, 3, figsize=(9, 3), sharex=True, sharey=True, layout="constrained")
for panel, hours in zip(panels, (0, 2, 6), strict=True):
    carried = np.linalg.matrix_power(drift, hours) @ cloud
    correlation = np.corrcoef(carried)[0, 1]
    panel.plot(*carried, ".", markersize=2)
    panel.set(xlabel="error of position (km)", title=f"{hours} h: correlation {correlation:.2f}")
panels[0].set_ylabel("error of velocity (km/h)")
plt.show()
assert correlation > 0.9

# %% [markdown]
# The cloud grows, and it also tilts. A buoy that is faster than we think ends up farther on than we
# think. So **the model creates correlations**. After six hours, an observation of the position
# alone will correct the velocity too, and nobody had to put that into a $B$ by hand.

# %% [markdown]
# ### Exercise: the Kalman forecast step
#
# We do not need the 2,000 draws. A covariance is $\mathbb{E}[e e^T]$, where $\mathbb{E}$ is the
# **expected value**: the mean over very many draws. Put $e_b = M e_a + \eta$ into
# $P^b = \mathbb{E}[e_b e_b^T]$, take $e_a$ and $\eta$ to be independent, and find $P^b$ in terms of
# $M$, $P^a$ and $Q$. Then write it as a function.
#
# Hint: Multiply out, and remember that $(M e)^T = e^T M^T$. A constant matrix can be moved outside
# $\mathbb{E}$. What is the mean of a product of two independent errors?


# %% tags=["starter"]
def forecast_covariance(Pa, M, Q):
    return ...


# %% [markdown] tags=["answer"]
# $P^b = M P^a M^T + Q$. The first term is the old error, which the model has moved and stretched.
# The second is the new error that the model made on the way.


# %% tags=["answer"]
def forecast_covariance(Pa, M, Q):
    return M @ Pa @ M.T + Q


# %% tags=["check"]
M0, P0, Q0 = (
    np.array([[1, 2.0], [-0.5, 0.9]]),
    np.array([[1, 0.2], [0.2, 0.5]]),
    np.diag([0.1, 0.3]),
)
mistakes = {
    "The model's own error, Q, is missing.": M0 @ P0 @ M0.T,
    "A covariance holds the error twice, so M must appear twice.": M0 @ P0 + Q0,
    "Multiply matrices with @. The sign * works entry by entry.": M0 * P0 * M0.T + Q0,
    "The M on the right must be transposed.": M0 @ P0 @ M0 + Q0,
    "The transpose belongs on the right.": M0.T @ P0 @ M0 + Q0,
    "The model's error is added after the step, so M does not act on Q.": M0 @ (P0 + Q0) @ M0.T,
}
expect("Pb", forecast_covariance(P0.copy(), M0, Q0), M0 @ P0 @ M0.T + Q0, mistakes)

# %% [markdown]
# ## The filter
#
# The **Kalman filter** takes these two steps in turn, and each posterior is carried forward to be
# the next prior. In this field, a *filter* is any method that estimates the present state from the
# observations so far. If the model and $H$ are linear, and the errors are Gaussian with the stated
# covariances, the Kalman filter is Bayes's rule exactly. No method has a smaller mean square error.
#
# Lorenz-96 is not linear. But a small error is carried by the tangent-linear model of lesson 4. So
# we forecast the state with the full model, and the covariance with the tangent-linear $M$ along
# that forecast. This is the **extended Kalman filter**. The linearization is a small error of its
# own, which we allow for with a small $Q$.
#
# A `network` observes the truth at all 40 points every six hours, with an error of 1. Given the
# `method` `"Kalman filter"`, `toyvar.cycle` takes its second argument as the first cycle's $P^b$,
# and `model_error` as $Q$. The filter's rival is 3D-Var with $B = 0.5^2 I$, which is about the best
# multiple of $I$ for this network.

# %%
grid = toyvar.ring(40)
model = toyvar.model("L96", grid, tstep="PT6H")
start = toyvar.forecast(model, toyvar.initial_state(model, "perturbed rest"), "P100D")
first = start + rng.standard_normal(40)
stations = toyvar.network("x", error=1.0, every="PT6H", location=np.arange(40) / 40)
twin = {"model": model, "window": "PT6H", "cycles": 400, "truth": start, "seed": 8}

settings = {"method": "Kalman filter", "model_error": 0.001 * np.eye(40)}
kalman = list(toyvar.cycle(first, np.eye(40), [stations], **settings, **twin))
static = list(toyvar.cycle(first, 0.5**2 * np.eye(40), [stations], **twin))

kalman_errors = np.array([(step.analysis - step.truth).data for step in kalman])  # times, points
static_errors = np.array([(step.analysis - step.truth).data for step in static])
claimed = np.array([step.spread.data for step in kalman])  # the root of the diagonal of Pa


def rms(values, axis=None):
    return np.sqrt(np.mean(values**2, axis=axis))


days = np.arange(1, 401) / 4
plt.plot(days, rms(static_errors, axis=1), color="C1", label="error of 3D-Var")
plt.plot(days, rms(kalman_errors, axis=1), color="C0", label="error of the Kalman filter")
plt.plot(days, rms(claimed, axis=1), "k--", label="what the filter claims its error to be")
plt.gca().set(xlabel="day", ylabel="analysis RMSE", ylim=(0, 0.9))
plt.legend()
plt.show()
print(f"after day 25: 3D-Var {rms(static_errors[100:]):.2f}, filter {rms(kalman_errors[100:]):.2f}")
assert rms(kalman_errors[100:]) < 0.7 * rms(static_errors[100:])

# %% [markdown]
# With the same model and the same observations, the filter has about half the error of
# 3D-Var. It also tells us how large its error is, and it does so without seeing the truth.

# %% [markdown]
# ### Exercise: the extended Kalman filter
#
# Put your two steps together. `advance(x)` is given, and returns the six-hour forecast from `x` and
# the matrix $M$ along it. Your filter starts from a background and its covariance. For each row of
# `observed` it makes an analysis, keeps it, and forecasts to the next time. The check compares
# your analyses with toyvar's.
#
# Hint: This is the loop of lesson 0, but it carries a covariance as well as a state. From which
# state must the forecast start?


# %% tags=["starter"]
def advance(x):
    state = toyvar.fields(grid, x=x)
    M = toyvar.linearize(model, state, "PT6H").todense()
    return toyvar.forecast(model, state, "PT6H").data, M


def kalman_filter(xb, Pb, observed, H, R, Q):
    analyses = []
    for y in observed:
        xa, Pa = ..., ...
        analyses.append(xa)
        xb, Pb = ..., ...
    return analyses


# %% [markdown] tags=["answer"]
# This is the cycle of lesson 0 with one more line, which forecasts the covariance. The pair `xb`
# and `Pb` is all that the filter remembers of the earlier observations.


# %% tags=["answer"]
def advance(x):
    state = toyvar.fields(grid, x=x)
    M = toyvar.linearize(model, state, "PT6H").todense()
    return toyvar.forecast(model, state, "PT6H").data, M


def kalman_filter(xb, Pb, observed, H, R, Q):
    analyses = []
    for y in observed:
        xa, Pa = analysis_step(xb, Pb, y, H, R)
        analyses.append(xa)
        xb, M = advance(xa)
        Pb = forecast_covariance(Pa, M, Q)
    return analyses


# %% tags=["check"]
I0, readings = np.eye(40), [step.observations[0].values for step in kalman[:20]]
found = kalman_filter(kalman[0].background.data.copy(), I0.copy(), readings, I0, I0, 0.001 * I0)
done(found)
assert np.shape(found) == (20, 40), "Return one analysis for each row of `observed`."
right = np.array([step.analysis.data for step in kalman[:20]])
mistakes = {"It is the background. Keep the analysis.": kalman[0].background.data}
expect("The first analysis", found[0], right[0], mistakes)
assert np.allclose(found, right, atol=1e-5), (
    "The first analysis is right, but the later ones are not. Forecast from xa, take M along that "
    "forecast, and make the next Pb from Pa and Q."
)

# %% [markdown]
# ## Errors of the day
#
# Why is the filter so much better? The left picture shows the standard deviation that it claims, at
# each point and time. Every point is observed in the same way, yet the uncertainty comes in
# patches, which grow where the flow is unstable and then move with it. A covariance that follows
# the weather like this is called **flow-dependent**.
#
# The right picture tests the claims. We sort all points and times into five groups, by the claimed
# standard deviation, and measure the real error in each group.

# %%
groups = np.array_split(np.argsort(claimed[100:].ravel()), 5)
said = [rms(claimed[100:].ravel()[group]) for group in groups]
real = [rms(kalman_errors[100:].ravel()[group]) for group in groups]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
picture = left.pcolormesh(np.arange(40), days[200:280], claimed[200:280])
figure.colorbar(picture, label="claimed standard deviation")
left.set(xlabel="grid point", ylabel="day")
right.plot([0.1, 0.4], [0.1, 0.4], "k:", label="a perfect claim")
right.plot(said, real, "o-", label="the five groups")
right.set(xlabel="claimed standard deviation", ylabel="real RMS error")
right.legend()
plt.show()
assert real[-1] > 1.5 * real[0]

# %% [markdown]
# The errors really are larger where the filter expects them to be. It gives the observations more
# weight there, and less where the forecast is already good. A fixed $B$ cannot do that.

# %% [markdown]
# ### Exercise: the price of the Kalman filter
#
# Why does no weather centre run this filter? A global model has about $n = 10^9$ values. How many
# bytes does the whole matrix $P$ take, at 8 bytes for each number? Suppose that one run of the
# tangent-linear model, which multiplies one vector by $M$, takes a minute. How many years does the
# one product $M P$ take?
#
# Hint: $P$ has $n$ columns, and $M$ must be applied to each of them.

# %% tags=["starter"]
bytes_for_P = ...
years_for_MP = ...

# %% [markdown] tags=["answer"]
# $P$ takes eight million terabytes, and the product takes about 1,900 years. The result is needed
# within the hour. Even our ring costs 40 linear runs in each cycle.

# %% tags=["answer"]
bytes_for_P = 8 * 1e9**2
years_for_MP = 1e9 / (60 * 24 * 365)

# %% tags=["check"]
done(bytes_for_P, years_for_MP)
mistakes = {"P has n times n entries.": 8e9, "Each entry takes 8 bytes.": 1e18}
mistakes["Count the whole matrix, though it is symmetric."] = 4e18
expect("The number of bytes", bytes_for_P, 8e18, mistakes, 0.01)
mistakes = {"That is in days.": 1e9 / 1440, "Count M P alone, not the second product.": 3805}
expect("The number of years", years_for_MP, 1902, mistakes, 0.06)

# %% [markdown]
# ## What you have learnt
#
# - An analysis is Bayes's rule. With Gaussian errors, the posterior is proportional to $e^{-J}$.
# - The Kalman filter carries a covariance with the state. Observations shrink it, and the model
#   stretches it and creates correlations.
# - Such a flow-dependent covariance gives much better analyses than a fixed one, but it is far too
#   large to compute for a real model. The next lesson replaces it by a small cloud of forecasts,
#   like that of the buoy.
