# %% [markdown]
# # 9. The ensemble Kalman filter
#
# **Aim:** write an ensemble Kalman filter, watch it lose the truth, and cure it with inflation.
#
# **Time:** about 90 minutes, after lesson 8.
#
# The Kalman filter's covariance is too large to store or to forecast. But in lesson 8 we saw
# another way to hold the same knowledge: a cloud of possible states of the buoy, each carried
# forward by the model. Such a cloud is an **ensemble**, and its $N$ states are the **members**. The
# **ensemble Kalman filter**, or EnKF, uses an ensemble wherever the Kalman filter uses $P$.
#
# ## A covariance from members
#
# We keep the members as the columns of an array $E$, which has $n$ rows for a state of $n$ values.
# The **ensemble mean** $\bar x$ is our best estimate. The members less their mean are the
# **perturbations**, and they are the columns of a matrix $X$. Each is a sample of what our error
# might be, so we estimate $P$ by the **sample covariance**,
#
# $$P \approx \frac{X X^T}{N - 1}.$$
#
# We divide by $N - 1$, and not by $N$, because members lie a little nearer to their own mean than
# to the true one. The root of the mean of this matrix's diagonal is the **spread**. It is the
# ensemble's own estimate of the RMSE of its mean.
#
# The forecast step is now simple: run the model once for each member. It needs no tangent-linear
# model and no adjoint, and the members can run on separate computers. Here are 20 members of
# Lorenz-96. They start near the truth, and no observations correct them. In the code,
# `start.with_data(E)` makes toyvar's fields of an array, with a member for each column.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar

plt.style.use("tableau-colorblind10")
rng = np.random.default_rng(9)
grid = toyvar.ring(40)
model = toyvar.model("L96", grid, tstep="PT6H")
start = toyvar.forecast(model, toyvar.initial_state(model, "perturbed rest"), "P100D")


def forecast(E):
    """Return one state, or each column of an ensemble, six hours later."""
    return toyvar.forecast(model, start.with_data(E), "PT6H").data


truth = [forecast(start.data)]
for _ in range(799):
    truth.append(forecast(truth[-1]))
truth, days = np.array(truth), np.arange(1, 801) / 4  # 800 times, by 40 points

plume = [truth[0][:, None] + 0.2 * rng.standard_normal((40, 20))]
for _ in range(59):
    plume.append(forecast(plume[-1]))
plume = np.array(plume)  # times, points, members
plt.plot(days[:60], plume[:, 0], color="C0", linewidth=0.6)[0].set_label("members")
plt.plot(days[:60], truth[:60, 0], "k", linewidth=2, label="truth")
plt.gca().set(xlabel="day", ylabel="x at point 0")
plt.legend()
plt.show()

# %% [markdown]
# The members stay together for some days, and then fan out. The width of the fan tells us how far
# to trust the forecast at each time.

# %% [markdown]
# ### Exercise: the sample covariance
#
# Write `sample_covariance(E)` for an array of shape $(n, N)$, without `np.cov`.
#
# Hint: `E.mean(axis=1, keepdims=True)` is the mean as a column, which you can subtract from `E`.


# %% tags=["starter"]
def sample_covariance(E):
    return ...


# %% [markdown] tags=["answer"]
# We form this matrix only because our ring is small. A large system keeps $X$, and multiplies by
# $X^T$ and $X$ in turn.


# %% tags=["answer"]
def sample_covariance(E):
    X = E - E.mean(axis=1, keepdims=True)
    return X @ X.T / (E.shape[1] - 1)


# %% tags=["check"]
from toyvar.course.exercises import done, expect

E0 = 3 + np.random.default_rng(1).standard_normal((4, 6))
X0, Z0 = E0 - E0.mean(axis=1, keepdims=True), E0 - E0.mean(axis=0)
mistakes = {
    "Divide by N - 1, not by N.": np.cov(E0, bias=True),
    "N is the number of columns, not of rows.": X0 @ X0.T / 3,
    "Subtract the ensemble mean first.": E0 @ E0.T / 5,
    "Take the mean over the members, which is axis 1.": Z0 @ Z0.T / 5,
    "The transpose belongs on the second X.": X0.T @ X0 / 5,
}
expect("The covariance", sample_covariance(E0.copy()), np.cov(E0), mistakes)

# %% [markdown]
# ## The analysis step
#
# From the sample covariance we get the gain, $K = P H^T (H P H^T + R)^{-1}$. Now we need new
# members, whose mean is the analysis and whose covariance is $P^a = (I - KH) P$.
#
# The obvious way is to analyse every member with the same observations. That gives the right mean,
# but it draws all the members toward one reading, as if that reading had no error. They end up too
# close together. The cure is to give each member $j$ its own **perturbed observations**:
#
# $$x_j \leftarrow x_j + K \, (y + \epsilon_j - H x_j).$$
#
# Each $\epsilon_j$ is a random draw with the covariance $R$. The members then differ for both of
# the reasons that make an analysis wrong: the background's error, and the observations' error.
#
# We test this on one number, with $\sigma_b = \sigma_o = 1$ and a reading of 2. The gain is 1/2,
# and Bayes's rule says that the posterior has a mean of 1 and a variance of 1/2.

# %%
prior = rng.standard_normal(20_000)
same = prior + 0.5 * (2 - prior)
perturbed = prior + 0.5 * (2 + rng.standard_normal(20_000) - prior)

x = np.linspace(-2, 4, 81)
for label, sample in (("the same observation", same), ("perturbed observations", perturbed)):
    plt.hist(sample, x, density=True, alpha=0.6, label=f"{label}: variance {sample.var():.2f}")
plt.plot(x, np.exp(-((x - 1) ** 2)) / np.sqrt(np.pi), "k", label="Bayes's rule: variance 0.50")
plt.gca().set(xlabel="x after the analysis", ylabel="probability density", ylim=(0, 1.1))
plt.legend()
plt.show()
assert abs(perturbed.var() - 0.5) < 0.03 and same.var() < 0.3

# %% [markdown]
# ### Exercise: the EnKF's analysis
#
# Write the update with perturbed observations, and return the new members. Take
# `rng.multivariate_normal(np.zeros(len(y)), R, size=N).T` as the draws, which has one column for
# each member. The check uses many members, and compares their mean and covariance with the Kalman
# filter's.
#
# Hint: All members share one gain, so no loop is needed. `y[:, None]` is a column, which NumPy adds
# to every column of an array.


# %% tags=["starter"]
def enkf_update(E, y, H, R, rng):
    return ...


# %% [markdown] tags=["answer"]
# With very many members, this is the Kalman filter's analysis. With few, both the gain and the
# draws have sampling errors.


# %% tags=["answer"]
def enkf_update(E, y, H, R, rng):
    P = sample_covariance(E)
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    draws = rng.multivariate_normal(np.zeros(len(y)), R, size=E.shape[1]).T
    return E + K @ (y[:, None] + draws - H @ E)


# %% tags=["check"]
P0 = np.array([[4, 2, 1], [2, 4, 2], [1, 2, 4.0]])
H0, R0, y0 = np.eye(3)[:2], np.diag([4.0, 2.25]), np.array([9.0, -3.0])
E0 = np.random.default_rng(1).multivariate_normal([1, 2, 3], P0, size=5000).T
P0, x0 = np.cov(E0), E0.mean(axis=1)
K0 = P0 @ H0.T @ np.linalg.inv(H0 @ P0 @ H0.T + R0)
A0 = np.eye(3) - K0 @ H0
found = enkf_update(E0.copy(), y0, H0, R0, np.random.default_rng(2))
done(found)
assert np.shape(found) == E0.shape, "Return the new members, in an array of the same shape as E."
mistakes = {
    "Every member needs its own draw of the observations' error.": A0 @ P0 @ A0.T,
    "Each member's departure is from that member, not from the mean.": P0 + K0 @ R0 @ K0.T,
    "The draws must have the covariance R.": A0 @ P0 @ A0.T + K0 @ R0 @ R0 @ K0.T,
    "The draws must have the covariance R, not I.": A0 @ P0 @ A0.T + K0 @ K0.T,
}
expect("The members' covariance", np.cov(found), A0 @ P0, mistakes, 0.05)
expect("The members' mean", np.mean(found, axis=1), x0 + K0 @ (y0 - H0 @ x0), tolerance=0.03)

# %% [markdown]
# The random draws can also be avoided. A **square-root filter** moves the mean with the gain, and
# then shrinks the perturbations by a formula, so that their sample covariance is exactly
# $(I - KH) P$. toyvar's `letkf` is such a filter, and you will write it in lesson 10. Here we check
# that it gives the Kalman filter's mean and covariance, which your own update gives on average.

# %%
observed = truth + rng.standard_normal(truth.shape)  # every point, with an error of 1


def toyvar_update(E, y):
    obs = toyvar.observations({"x": y}, error=1.0, location=np.arange(40) / 40)
    return toyvar.letkf(start.with_data(E), obs).data


before = plume[12]
after = toyvar_update(before, observed[12])
P, mean = np.cov(before), before.mean(axis=1)
gain = np.linalg.solve(P + np.eye(40), P).T  # here H and R are both the identity
assert np.allclose(after.mean(axis=1), mean + gain @ (observed[12] - mean))
assert np.allclose(np.cov(after), P - gain @ P)
print("toyvar's members have the Kalman filter's mean and covariance.")

# %% [markdown]
# ## Filter divergence
#
# Now we cycle. The function `run` takes any update. At each time it forecasts the members,
# updates them, and scores them. We give it toyvar's update and 17 members.


# %%
def first_members(count):
    return start.data[:, None] + np.random.default_rng(0).standard_normal((40, count))


def run(update, members):
    """Cycle an ensemble, and return the RMSE of its mean and its spread at each time."""
    E, error, spread = first_members(members), [], []
    for true_state, y in zip(truth, observed, strict=True):
        E = update(forecast(E), y)
        error.append(np.sqrt(np.mean((E.mean(axis=1) - true_state) ** 2)))
        spread.append(np.sqrt(np.mean(E.var(axis=1, ddof=1))))
    return np.array(error), np.array(spread)


TICKS = [0.1, 0.2, 0.5, 1, 2, 5]


def draw(error, spread):
    plt.semilogy(days, error, label="RMSE of the mean")
    plt.semilogy(days, spread, label="spread")
    plt.axhline(1, color="gray", linestyle=":", label="error of the observations")
    plt.gca().set(xlabel="day", ylabel="RMSE and spread (log scale)", ylim=(0.08, 8))
    plt.yticks(TICKS, TICKS)
    plt.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    plt.show()
    print(f"the last 50 days: RMSE {error[-200:].mean():.2f}, spread {spread[-200:].mean():.2f}")


lost_error, lost_spread = run(toyvar_update, members=17)
draw(lost_error, lost_spread)
assert lost_error[-200:].mean() > 2 and lost_spread[-200:].mean() < 0.3

# %% [markdown]
# The filter has failed. Its error is several times that of the observations, so it would do better
# to copy them. Worse, it does not know: the spread stays small. This is **filter divergence**.
#
# It begins with sampling error. The gain from 17 members is not quite the right one, so the
# analysis is a little worse than it could be. But the update shrinks the perturbations as if the
# gain were perfect. So the spread comes out a little smaller than the real error. In the next cycle
# the filter trusts its background too much, and gives the observations too little weight. The
# error grows, the spread does not, and in the end the observations are all but ignored. An error of
# the model would make this worse, since all the members share it, and their spread cannot show it.

# %% [markdown]
# ### Exercise: divergence without a truth
#
# A real system has no truth to warn it, but it has the departures $d = y - H \bar x_b$. Each is an
# observation's error less the background's. So if the filter is honest, the mean of $d^2$ is the
# sum of two variances: that of the observations, and that of the members.
#
# Write a function that returns the mean of $d^2$, divided by what the filter expects it to be.
# Every point is observed, so $H = I$. `E` holds the members before the analysis.
#
# Hint: Both sides are means over the points. NumPy's `var` divides by $N$, unless you give it
# `ddof=1`.


# %% tags=["starter"]
def departure_ratio(E, y, sigma_o):
    return ...


# %% [markdown] tags=["answer"]
# The ratio is near 1 in a healthy filter. In the lost one, with an error of about 4, it is about
# $(4^2 + 1) / (0.2^2 + 1)$, or 16. Lesson 15 gets more out of the departures.


# %% tags=["answer"]
def departure_ratio(E, y, sigma_o):
    departures = y - E.mean(axis=1)
    return np.mean(departures**2) / (E.var(axis=1, ddof=1).mean() + sigma_o**2)


# %% tags=["check"]
E0 = np.random.default_rng(1).standard_normal((40, 5))
y0 = 1 + np.random.default_rng(2).standard_normal(40)
d0, v0 = y0 - E0.mean(axis=1), E0.var(axis=1, ddof=1).mean()
seen = np.mean(d0**2)
mistakes = {
    "Add the observations' variance to what is expected.": seen / v0,
    "Add the members' variance to what is expected.": seen / 0.25,
    "sigma_o is a standard deviation, so square it.": seen / (v0 + 0.5),
    "The members' variance divides by N - 1, so give ddof=1.": seen / (0.8 * v0 + 0.25),
    "It is upside down.": (v0 + 0.25) / seen,
    "Take the mean square of d. Its variance would hide a bias.": d0.var() / (v0 + 0.25),
}
expect("The ratio", departure_ratio(E0.copy(), y0, 0.5), seen / (v0 + 0.25), mistakes)

# %% [markdown]
# ## Inflation
#
# If the spread is always a little too small, we can make it a little larger. **Multiplicative
# inflation** moves each member away from the mean by a factor $\lambda$, once in every cycle:
#
# $$x_j \leftarrow \bar x + \lambda \, (x_j - \bar x).$$
#
# The mean stays as it was, and the covariance grows by $\lambda^2$. (Some authors call $\lambda^2$
# the inflation, so check before you compare numbers.) We run the same filter on the same
# observations, with $\lambda = 1.08$.


# %%
def inflated_update(E, y):
    return toyvar.inflate(start.with_data(toyvar_update(E, y)), 1.08).data


cured_error, cured_spread = run(inflated_update, members=17)
draw(cured_error, cured_spread)
assert cured_error[-200:].mean() < 0.5

# %% [markdown]
# Eight percent has made the difference between a useless filter and one that is nearly as good as
# the extended Kalman filter of lesson 8. The spread is now a little above the error, which is the
# safe side.
#
# How much inflation is best? We try several factors, and score the last 50 days of each run. To
# save time we let `toyvar.cycle` run the loop. Its support radius, which lesson 10 explains, is so
# large here that it has no effect.

# %%
hours, location = np.meshgrid(24 * days, np.arange(40) / 40, indexing="ij")
reports = toyvar.observations(
    {"x": observed.ravel()}, error=1.0, location=location.ravel(), hours=hours.ravel()
)
ensemble = start.with_data(first_members(17))
settings = {"model": model, "window": "PT6H", "method": "LETKF", "support_radius": 1e6}

factors, errors, spreads = [1.0, 1.002, 1.01, 1.03, 1.05, 1.08, 1.2, 1.4], [], []
for factor in factors:
    settings["inflation"] = {"multiplicative": factor}
    steps = toyvar.cycle(ensemble.mean(), None, [reports], ensemble=ensemble, **settings)
    last = list(steps)[-200:]
    errors.append(np.mean(([step.analysis.data for step in last] - truth[-200:]) ** 2) ** 0.5)
    spreads.append(np.mean([step.ensemble.data.var(axis=1, ddof=1) for step in last]) ** 0.5)

plt.semilogy(factors, errors, "o-", label="RMSE of the mean")
plt.semilogy(factors, spreads, "s--", label="spread")
plt.yticks(TICKS, TICKS)
plt.minorticks_off()
plt.gca().set(xlabel="inflation factor", ylabel="RMSE and spread (log scale)")
plt.legend()
plt.show()
assert max(errors[1:3]) > 1 and 1.4 * min(errors) < errors[-1] < 1

# %% [markdown]
# The two sides are very different. With too much inflation, the filter trusts its forecast too
# little and follows the noise of the observations, so the error rises gently. With too little, it
# diverges. The best factor lies close to that cliff, and where the cliff is depends on luck and on
# the length of the run. So in practice we choose a little more inflation than seems best.
#
# The later lessons use another form of inflation, **relaxation to prior spread**, which toyvar
# calls `rtps`. At each point, it gives back a share of the spread that the analysis took away: with
# `rtps: 0.3`, three tenths of it. So it inflates most where the observations are dense, and not at
# all where there are none.

# %% [markdown]
# ### Exercise: inflating the members
#
# Write `inflate(E, factor)` in NumPy. The check compares it with `toyvar.inflate`.
#
# Hint: The members' mean must be the same afterwards. What is it, then, that you may multiply?


# %% tags=["starter"]
def inflate(E, factor):
    return ...


# %% [markdown] tags=["answer"]
# Only the perturbations are multiplied. To multiply the whole members would change the estimate.


# %% tags=["answer"]
def inflate(E, factor):
    mean = E.mean(axis=1, keepdims=True)
    return mean + factor * (E - mean)


# %% tags=["check"]
E0 = 3 + np.random.default_rng(1).standard_normal((40, 5))
x0 = E0.mean(axis=1, keepdims=True)
mistakes = {
    "It moves the mean too. Multiply only the perturbations.": 1.5 * E0,
    "Add the mean again.": 1.5 * (E0 - x0),
    "The factor itself multiplies the perturbations, not its root.": x0 + 1.5**0.5 * (E0 - x0),
    "Take the mean over the members, which is axis 1.": E0.mean(0) + 1.5 * (E0 - E0.mean(0)),
}
right = toyvar.inflate(start.with_data(E0), 1.5)
expect("The ensemble", inflate(E0.copy(), 1.5), right, mistakes)

# %% [markdown]
# ### Exercise: tuning your own EnKF
#
# Now cycle your own filter. Write `my_update`, which calls your `enkf_update` and then your
# `inflate`. Here $H$ and $R$ are both `np.eye(40)`. Try it with
# `draw(*run(my_update, members=40))`, first with no inflation. Then find a factor that keeps the
# RMSE of the last 50 days below 0.3.
#
# Hint: Perturbed observations add sampling error of their own, so this filter needs more members
# than toyvar's. Try factors between 1.0 and 1.2.


# %% tags=["starter"]
def my_update(E, y):
    return ...


# %% [markdown] tags=["answer"]
# With no inflation it diverges, even with 40 members. Factors from about 1.06 to 1.12 give an RMSE
# near 0.25, where 3D-Var has 0.4. The whole filter is a dozen lines, and none of them needs a $B$
# or an adjoint.


# %% tags=["answer"]
def my_update(E, y):
    return inflate(enkf_update(E, y, np.eye(40), np.eye(40), rng), 1.08)


draw(*run(my_update, members=40))

# %% tags=["check"]
found = my_update(plume[12].copy(), observed[12])
done(found)
assert np.shape(found) == (40, 20), "Return the new members, in an array of the same shape as E."
error0, spread0 = (series[-200:].mean() for series in run(my_update, members=40))
advice = "The spread is too small: inflate more." if spread0 < error0 else "Inflate less."
assert error0 < 0.3, f"The RMSE is {error0:.2f}, and the spread is {spread0:.2f}. {advice}"

# %% [markdown]
# ## What you have learnt
#
# - The EnKF takes the Kalman filter's covariance from an ensemble, and forecasts it by running the
#   model once for each member.
# - The update must leave the right spread. Perturbed observations do that on average, and a
#   square-root filter does it exactly.
# - Sampling error makes the spread too small, and the filter can then diverge without knowing it.
#   The departures reveal that, and inflation prevents it.
#
# We used 17 to 40 members for 40 values. A weather centre has about 100 for a billion values. The
# next lesson shows how that can work.
