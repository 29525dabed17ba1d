# %% [markdown]
# # 6. An imperfect model
#
# **Aim:** recognize a model's error in the departures, and let 4D-Var estimate it, as a parameter
# or as a forcing.
#
# **Time:** about 80 minutes, after lesson 5.

# %% [markdown]
# 4D-Var chooses the start of a window so that the forecast from it passes near the observations.
# Its analysis must obey the model's equations exactly, which is called a **strong constraint**.
# That was harmless so far, because the same model made the truth. No real model is so good. It
# lacks the scales that are smaller than its grid, and it treats clouds and turbulence by rough
# rules, with constants that nobody knows well.
#
# In this twin experiment the truth is Lorenz-96 with the forcing $F = 8$, and our model has
# $F = 6$:
#
# $$\frac{dx_i}{dt} = (x_{i+1} - x_{i-2}) \, x_{i-1} - x_i + F.$$
#
# All 40 points are observed every six hours, with an error of 1. Each window is a day long, and $B$
# is $\sigma_b^2 I$. We cycle for 150 days, and leave the first 50 out of the scores.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar.course import explore

plt.style.use("tableau-colorblind10")
grid, identity = toyvar.ring(40), np.eye(40)


def lorenz(F):
    return toyvar.model("L96", grid, f=F, tstep="PT6H")


start = toyvar.forecast(lorenz(8), toyvar.initial_state(lorenz(8), "perturbed rest"), "P60D")
stations = toyvar.network("x", error=1.0, every="PT6H", location=np.arange(40) / 40)
twin = {"truth": start, "true_model": lorenz(8), "window": "P1D", "cycles": 150, "seed": 6}


def assimilate(F, sigma_b, cost_type="4D-Var", **more):
    settings = {"model": lorenz(F), "cost_type": cost_type, **twin, **more}
    return list(toyvar.cycle(start, sigma_b**2 * identity, [stations], **settings))


def rmse(steps):
    return np.mean([np.sqrt(np.mean((s.analysis - s.truth).data ** 2)) for s in steps[50:]])


runs = {"perfect model": assimilate(8, 0.3), "wrong model": assimilate(6, 0.3)}
for name, steps in runs.items():
    print(f"{name}: RMSE {rmse(steps):.2f}")
assert rmse(runs["wrong model"]) > 2 * rmse(runs["perfect model"])

# %% [markdown]
# The error has more than doubled. A small $\sigma_b$ tells the analysis to trust the forecast, and
# the forecast no longer deserves it.

# %% [markdown]
# ### Exercise: the drift of a wrong model
#
# Start both models from the same state. After six hours, which is 0.05 in the equation's units of
# time, what is the truth minus the wrong forecast, as a mean over the ring? Estimate it from the
# equation, to within 10%. Then confirm it with two forecasts, such as
# `toyvar.forecast(lorenz(6), start, "PT6H").data`.
#
# Hint: At the first moment the two states are equal, so their tendencies differ only in $F$.

# %% tags=["starter"]
drift = ...

# %% [markdown] tags=["answer"]
# It is about $(8 - 6) \times 0.05 = 0.1$. That is only a tenth of an observation's error, but it
# has the same sign at every point and in every step, so it adds up.

# %% tags=["answer"]
drift = (8 - 6) * 0.05
apart = toyvar.forecast(lorenz(8), start, "PT6H") - toyvar.forecast(lorenz(6), start, "PT6H")
print(f"estimated {drift:.3f}, and measured {apart.data.mean():.3f}")

# %% tags=["check"]
from toyvar.course.exercises import done, expect

expect("The drift", drift, 0.1, {"That is the rate. Multiply it by the time.": 2}, tolerance=0.1)

# %% [markdown]
# ## Seeing the error without the truth
#
# In real life there is no RMSE to look at, but there are the departures, observation minus
# background, or O − B for short, which toyvar calls `ombg`. (This B stands for the background, and
# not for the matrix.) With a good model and good instruments they average to zero. One departure is
# mostly noise, but the mean of thousands shows even a small drift.
#
# Too weak a forcing keeps our model too low, so its departures should be positive all through the
# window. An instrument that reads too high would look much the same, and is the subject of lesson
# 7. Here we know that ours are good.


# %%
def mean_departures(steps):
    """The mean O − B at each of the window's four times."""
    seen = [step.observations[0] for step in steps[50:]]
    hours = np.concatenate([24 + obs.hours for obs in seen])  # theirs count from its end
    departures = np.concatenate([obs.ombg for obs in seen])
    return [departures[hours == hour].mean() for hour in (6, 12, 18, 24)]


for name, steps in runs.items():
    plt.plot([6, 12, 18, 24], mean_departures(steps), "o-", label=name)
plt.axhline(0, color="gray")
plt.gca().set(xlabel="hours into the window", ylabel="mean O − B", xticks=[6, 12, 18, 24])
plt.legend()
plt.show()
assert min(mean_departures(runs["wrong model"])) > 0.2
assert np.abs(mean_departures(runs["perfect model"])).max() < 0.08

# %% [markdown]
# ## First remedy: trust the background less
#
# The background is worse than $B$ says, so the simplest remedy is a larger $\sigma_b$. We try
# several.

# %%
tried = {sigma_b: assimilate(6, sigma_b) for sigma_b in (0.5, 0.9, 1.5, 3)}
tried[0.3] = runs["wrong model"]
plt.plot(sorted(tried), [rmse(tried[size]) for size in sorted(tried)], "o-", label="wrong model")
plt.axhline(rmse(runs["perfect model"]), color="gray", label="perfect model")
plt.gca().set(xlabel="$\\sigma_b$", ylabel="analysis RMSE", ylim=0)
plt.legend()
plt.show()
runs["larger B"] = min(tried.values(), key=rmse)
assert 1.3 * rmse(runs["perfect model"]) < rmse(runs["larger B"]) < 0.8 * rmse(tried[0.3])

# %% [markdown]
# That helps, but no $\sigma_b$ comes near the perfect model. A large one keeps the analysis near
# the latest observations, at the price of forgetting the earlier ones. And within each window, the
# analysis must still follow the wrong equations.
#
# ## Second remedy: estimate the parameter
#
# If we know that $F$ is at fault, it can join the unknowns. We give it a background value $F_b$,
# and a standard deviation $\sigma_F$ that says how wrong this may be. The cost gains one term:
#
# $$J(x_0, F) = J_b(x_0) + \frac{(F - F_b)^2}{2 \sigma_F^2} + J_o(x_0, F).$$
#
# No instrument measures $F$. But the forecast depends on it, and so do the departures. All that the
# analysis needs is the derivative of the forecast by $F$, a vector that we call $s$. It does for
# $F$ what the Jacobian $M$ does for the starting state.

# %% [markdown]
# ### Exercise: the sensitivity to the forcing
#
# Compute $s$ for the one-day forecast from `start`, at $F = 6$. There is only one parameter, so no
# adjoint is needed: take the difference of two forecasts with slightly different forcings.
#
# Hint: `toyvar.forecast(lorenz(F), start, "P1D").data` is the forecast as an array. A difference is
# near the derivative only if the change in $F$ is small.

# %% tags=["starter"]
sensitivity = ...  # an array of 40 values

# %% [markdown] tags=["answer"]
# A day is 0.2 units of time, so a unit of forcing adds 0.2 to each value. The model damps a part of
# that, and moves the rest about, so $s$ is smaller on average, and far from the same everywhere.

# %% tags=["answer"]
more, less = (toyvar.forecast(lorenz(F), start, "P1D").data for F in (6.001, 5.999))
sensitivity = (more - less) / 0.002
print(f"mean {sensitivity.mean():.2f}, from {sensitivity.min():.2f} to {sensitivity.max():.2f}")


# %% tags=["check"]
def check_sensitivity():
    def slope(F, length="P1D"):
        high, low = (toyvar.forecast(lorenz(F + e), start, length).data for e in (1e-4, -1e-4))
        return (high - low) / 2e-4

    mistakes = {"Take it at F = 6.": slope(8), "Forecast for a whole day.": slope(6, "PT6H")}
    expect("The sensitivity", sensitivity, slope(6), mistakes, tolerance=0.005)


check_sensitivity()

# %% [markdown]
# Now take one window, with observations of all 40 points at its end only. We put the unknowns in
# one longer vector, $z = (x_0, F)$, which is called an **augmented state**. Its covariance $B_z$
# has $B$ and $\sigma_F^2$ on the diagonal, and zeros elsewhere. The matrix $G$, which says how the
# observed values change with $z$, is $M$ with $s$ as one more column:
#
# $$B_z = \begin{pmatrix} B & 0 \\ 0 & \sigma_F^2 \end{pmatrix}, \qquad
# G = \begin{pmatrix} M & s \end{pmatrix}, \qquad
# \delta z = B_z G^T (G B_z G^T + R)^{-1} d.$$
#
# This is the analysis equation once more. Here are its ingredients, with observations that are
# accurate enough for one window to tell us something.

# %%
rng = np.random.default_rng(6)
y = toyvar.forecast(lorenz(8), start, "P1D").data + 0.2 * rng.standard_normal(40)
d = y - toyvar.forecast(lorenz(6), start, "P1D").data
M = toyvar.linearize(lorenz(6), start, "P1D").todense()
B, R = 0.1**2 * identity, 0.2**2 * identity

# %% [markdown]
# ### Exercise: estimating the forcing
#
# Return the analysis of $F$, from $F_b = 6$, your `sensitivity`, and the `d`, `M`, `B` and `R`
# above. Try a small and a large `sigma_F`. The check compares your value with toyvar's.
#
# Hint: `np.column_stack([M, sensitivity])` is $G$, and `scipy.linalg.block_diag` builds $B_z$. The
# increment of $F$ is the last entry of $\delta z$.


# %% tags=["starter"]
def estimate_F(sigma_F):
    return ...


# %% [markdown] tags=["answer"]
# With a small $\sigma_F$ the forcing hardly moves, and the starting state takes the blame for the
# departures. With a large one, a single window brings it near 8. The analysis shares out the blame
# according to the covariances that we give it.

# %% tags=["answer"]
from scipy.linalg import block_diag


def estimate_F(sigma_F):
    G, Bz = np.column_stack([M, sensitivity]), block_diag(B, sigma_F**2)
    increment = Bz @ G.T @ np.linalg.solve(G @ Bz @ G.T + R, d)
    return 6 + increment[-1]


for sigma_F in (0.05, 0.3, 2):
    print(f"σF = {sigma_F}: F = {estimate_F(sigma_F):.2f}")


# %% tags=["check"]
def check_estimate():
    done(sensitivity)
    obs = toyvar.observations({"x": y}, 0.2, location=np.arange(40) / 40, hours=24)

    def found(sigma_F, B=B):
        given = {"model": lorenz(6), "parameters": {"f": sigma_F}}
        return toyvar.analyse(start, B, [obs], **given).parameters["f"]

    for sigma_F in (0.3, 2):
        mistakes = {
            "That is the increment. Add it to 6.": found(sigma_F) - 6,
            "The covariance needs the square of sigma_F.": found(sigma_F**0.5),
            "The starting state is uncertain too: M and B are missing.": found(sigma_F, 1e-8 * B),
        }
        expect(f"F for sigma_F = {sigma_F}", estimate_F(sigma_F), found(sigma_F), mistakes, 0.002)


check_estimate()

# %% [markdown]
# In a cycle, each window's estimate is the next one's $F_b$, and the forecasts use it. The evidence
# then adds up from day to day, and $\sigma_F$ sets how fast. Move the slider: a small $\sigma_F$ is
# slow and steady, and a large one is quick and noisy.


# %%
def learning(sigma_F=0.1):
    steps = assimilate(6, 0.3, parameters={"f": sigma_F})
    plt.plot([step.parameters["f"] for step in steps], label="estimate")
    plt.axhline(8, color="gray", label="truth")
    plt.gca().set(xlabel="day", ylabel="F", ylim=(5.5, 9.5), title=f"RMSE {rmse(steps):.2f}")
    plt.legend()


explore(learning, sigma_F=[0.02, 0.05, 0.1, 0.2, 0.5])

# %% [markdown]
# ## Third remedy: estimate the error itself
#
# Usually we do not know which part of the model is at fault. **Weak-constraint** 4D-Var then lets
# the analysis depart from the model, at a cost. In its simplest form, it adds an unknown correction
# $q$, with one value at each point. Each of the window's $n$ steps adds an equal share of it:
#
# $$x_k = \mathcal{M}(x_{k-1}) + q / n, \qquad
# J = J_b + \tfrac12 (q - q_b)^T Q^{-1} (q - q_b) + J_o.$$
#
# Here $\mathcal{M}$ is one step of the model. This is an augmented state again, with 40 more
# unknowns in place of one. $q_b$ is the last window's estimate, and the covariance $Q$ says how far
# one window may move it. As $Q$ goes to zero, $q$ stays at zero, and the strong constraint is back.
#
# toyvar calls this cost type `4D-Weak`. We run it, and compare all the remedies.

# %%
runs["weak constraint"] = assimilate(6, 0.3, "4D-Weak", model_error=0.15**2 * identity)
runs["F estimated"] = assimilate(6, 0.3, parameters={"f": 0.1})
scores = {name: rmse(steps) for name, steps in runs.items()}
plt.bar_label(plt.barh(list(scores), list(scores.values())), fmt="%.2f")
plt.gca().invert_yaxis()
plt.margins(x=0.1)
plt.xlabel("analysis RMSE")
plt.show()
assert scores["F estimated"] < scores["weak constraint"] < 0.85 * scores["larger B"]

# %% [markdown]
# The more we know of the error, the nearer we come to the perfect model. The weak constraint has to
# learn 40 numbers from the same observations that gave $F$ alone, so its estimates are noisier. The
# picture shows how they develop. Nobody told it that the error is the same at every point.

# %%
q = np.array([step.model_error[0].data for step in runs["weak constraint"]])  # days by points
plt.plot(q, color="0.8", linewidth=0.5)
plt.plot(q.mean(axis=1), label="mean of the 40 points, which are grey")
plt.gca().set(xlabel="day", ylabel="q")
plt.legend()
plt.show()

# %% [markdown]
# ### Exercise: from the correction to its cause
#
# A model's developers study such corrections to find what is wrong with it. Suppose that you
# suspect the forcing. Which true $F$ does the array `q` point to? Use only the last 50 days, when
# it has settled.
#
# Hint: $q$ is what the correction adds in a whole window, and a day is 0.2 units of time. What
# would an extra forcing add in that time?

# %% tags=["starter"]
implied_F = ...

# %% [markdown] tags=["answer"]
# An extra forcing $\Delta F$ adds $0.2 \, \Delta F$ in a day. The mean of $q$ is near 0.4, so about
# 2 is missing from the model's 6.

# %% tags=["answer"]
implied_F = 6 + q[-50:].mean() / 0.2
print(f"F = {implied_F:.2f}")
assert abs(implied_F - 8) < 0.4

# %% tags=["check"]
expect(
    "F",
    implied_F,
    6 + 5 * q[-50:].mean(),
    {
        "That is what the model lacks. Add its own 6.": 5 * q[-50:].mean(),
        "q is the sum over a window. Divide it by the window's length.": 6 + q[-50:].mean(),
        "q is the sum over the whole window, and not over one step.": 6 + 20 * q[-50:].mean(),
    },
    tolerance=0.02,
)

# %% [markdown]
# ### Exercise: judging the remedies without the truth
#
# Which of the runs `"larger B"`, `"weak constraint"` and `"F estimated"` bring the mean O − B at
# the end of the window back to within 0.1 of zero? Predict it, then look with `mean_departures`,
# and list their names.
#
# Hint: The background is a forecast. Which remedies change the model that makes it?

# %% tags=["starter"]
cured = ...  # a list of names

# %% [markdown] tags=["answer"]
# Only those that correct the model. With a larger $B$, each window starts nearer to the truth, but
# the forecast drifts away again. So the departures show whether the cause has been removed, and
# they need no truth.

# %% tags=["answer"]
cured = []
for name in ("larger B", "weak constraint", "F estimated"):
    at_the_end = mean_departures(runs[name])[-1]
    print(f"{name}: mean O − B of {at_the_end:.2f} after 24 hours")
    if abs(at_the_end) < 0.1:
        cured.append(name)

# %% tags=["check"]
done(cured)
assert isinstance(cured, list | tuple | set), "Give a list of names, each in quotes."
assert "larger B" not in cured, (
    "A larger B leaves the model as it is, so its forecast still drifts."
)
assert "F estimated" in cured, "One is missing. The forecasts use the estimated F too."
assert "weak constraint" in cured, "One is missing. The forecasts add the estimated q too."
assert len(set(cured)) == 2, "List only names from the three in the question."

# %% [markdown]
# ## A warning
#
# Each of these methods blames the departures on whatever we allow it to change. If the real cause
# lies elsewhere, it still finds an answer, and gives no sign that the answer is wrong. To see that,
# we start from the perfect model, with $F = 8$, and estimate $F$ from stations that all read 0.5
# too high. The keys that give them this `true_bias` are explained in lesson 7.

# %%
too_high = [{"predictor": {"name": "constant"}, "coefficient": 0.5}]
faulty = toyvar.network("x", 1.0, every="PT6H", location=np.arange(40) / 40, true_bias=too_high)
settings = {"model": lorenz(8), "cost_type": "4D-Var", "parameters": {"f": 0.1}, **twin}
misled = list(toyvar.cycle(start, 0.3**2 * identity, [faulty], **settings))
wrong_F = np.mean([step.parameters["f"] for step in misled[-50:]])
print(f"F settles at {wrong_F:.1f}")
assert wrong_F > 8.5

# %% [markdown]
# The analysis has spoilt a perfect model, to make it agree with faulty instruments. So estimate a
# model's error only from observations that you trust. The next lesson turns the problem round: it
# trusts the model, and corrects the instruments.
#
# ## What you have learnt
#
# - A model's systematic error shows as a mean in the departures.
# - A larger $B$ limits the harm, but does not remove its cause.
# - Anything that changes the departures can join the unknowns, if we give it a background and a
#   covariance. That may be a parameter, or the model's error itself.
