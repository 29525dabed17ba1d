# %% [markdown]
# # 5. 4D-Var
#
# **Aim:** build 4D-Var in NumPy, with its outer loops, match it to toyvar's, and see why it beats
# 3D-Var.
#
# **Time:** about 90 minutes, after lesson 4.

# %% [markdown]
# 3D-Var treats all its observations as if they were made at one time. But satellites and aircraft
# report all day long, and a series of reports says more than each of them alone: if the pressure at
# a station falls fast, there must be a storm nearby. **4D-Var** uses such information. It takes a
# span of time, called the **window**, and looks for the *forecast* that passes nearest to all the
# observations in it. The fourth dimension is time.
#
# ## The cost of a forecast
#
# A forecast is fixed by its start, so the unknown is the state $x_0$ at the start of the window.
# The model carries it to the states $x_1, x_2, \dots, x_n$, and each is compared with the
# observations $y_k$ of its own time:
#
# $$J(x_0) = \tfrac12 (x_0 - x_b)^T B^{-1} (x_0 - x_b)
#          + \tfrac12 \sum_{k=1}^{n} (y_k - H x_k)^T R^{-1} (y_k - H x_k).$$
#
# We set up one window of Lorenz-96, a day long, so that $n = 4$. Every second point is observed
# every six hours, with $\sigma_o = 0.5$. The background's errors have $\sigma_b = 1.5$, and are
# uncorrelated. Row `k - 1` of the array `y` holds $y_k$, because there are no observations at the
# start itself.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar

plt.style.use("tableau-colorblind10")


def tendency(x):
    return (np.roll(x, -1, axis=0) - np.roll(x, 2, axis=0)) * np.roll(x, 1, axis=0) - x + 8


def step(x, dt=0.05):
    """Six hours, for one state or for a state in each column."""
    k1 = tendency(x)
    k2 = tendency(x + dt / 2 * k1)
    k3 = tendency(x + dt / 2 * k2)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + dt * k3))


def trajectory(x, steps=4):
    """The state at the start, and after each step."""
    states = [x]
    for _ in range(steps):
        states.append(step(states[-1]))
    return np.array(states)


# A short spin-up, so that round-off cannot grow, and every computer has the same case.
rng = np.random.default_rng(5)
truth = trajectory(trajectory(4 * rng.standard_normal(40), 40)[-1])
points = np.arange(0, 40, 2)
B, H, R = 1.5**2 * np.eye(40), np.eye(40)[points], 0.5**2 * np.eye(20)
xb = truth[0] + 1.5 * rng.standard_normal(40)
y = truth[1:, points] + 0.5 * rng.standard_normal((4, 20))

# %% [markdown]
# First we let toyvar solve it, to see where we are going. Given a `model`, `analyse` does 4D-Var.
# The `outer_loops` are explained below. The picture follows the two points where the background is
# worst, one with a station and one without.

# %%
grid = toyvar.ring(40)
model = toyvar.model("L96", grid, tstep="PT6H")
background = toyvar.fields(grid, x=xb)
hours, location = np.meshgrid([6, 12, 18, 24], points / 40, indexing="ij")
obs = toyvar.observations({"x": y.ravel()}, 0.5, location=location.ravel(), hours=hours.ravel())
solved = toyvar.analyse(background, B, [obs], model=model, outer_loops=6)

before, after = trajectory(xb), trajectory(solved.state.data)
missed = np.mean((before - truth) ** 2, axis=0)
seen, unseen = 2 * missed[::2].argmax(), 2 * missed[1::2].argmax() + 1
figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for panel, point, kind in zip(panels, (seen, unseen), ("observed", "not observed"), strict=True):
    panel.plot(range(0, 25, 6), truth[:, point], "k", label="truth")
    panel.plot(range(0, 25, 6), before[:, point], "C1--", label="background")
    panel.plot(range(0, 25, 6), after[:, point], "C0", label="analysis")
    panel.set(xlabel="hour", ylabel="x", xticks=range(0, 25, 6), title=f"Point {point}, {kind}")
panels[0].errorbar(hours[:, 0], y[:, seen // 2], 0.5, fmt="ko", label="observations")
panels[0].legend()
plt.show()

unobserved = [np.sqrt(np.mean((run - truth)[:, 1::2] ** 2)) for run in (before, after)]
print("RMSE at the points with no station: {:.2f} before, and {:.2f} after".format(*unobserved))
assert unobserved[1] < 0.8 * unobserved[0]

# %% [markdown]
# The analysis is a run of the model, and it passes through the observations' error bars. It is
# better at the points with no station too, although this $B$ is diagonal, with which 3D-Var would
# leave them untouched. The model has done the spreading: a wrong value between two stations soon
# makes the forecast wrong *at* the stations.

# %% [markdown]
# ### Exercise: the cost of 4D-Var
#
# Write $J(x_0)$, from `xb`, `B`, `y`, `H`, `R` and `trajectory`.
#
# Hint: `zip(trajectory(x0)[1:], y)` pairs each state with its observations.
# `v @ np.linalg.solve(B, v)` is $v^T B^{-1} v$.


# %% tags=["starter"]
def cost(x0):
    return ...


# %% [markdown] tags=["answer"]
# Each value of $J$ takes one forecast. At the minimum, $J$ is near half the number of observations,
# 40, as it should be when $B$ and $R$ are right.


# %% tags=["answer"]
def cost(x0):
    J = 0.5 * (x0 - xb) @ np.linalg.solve(B, x0 - xb)
    for x, observed in zip(trajectory(x0)[1:], y, strict=True):
        departure = observed - H @ x
        J += 0.5 * departure @ np.linalg.solve(R, departure)
    return J


print(f"J is {cost(xb):.1f} at the background, and {cost(solved.state.data):.1f} at the analysis")

# %% tags=["check"]
from toyvar.course.exercises import done, expect


def check_cost():
    x0, J = solved.state.data.copy(), solved.cost[-1]["J"]
    Jb = np.sum((x0 - xb) ** 2) / 4.5
    early = 2 * np.sum((y - trajectory(x0)[:-1, points]) ** 2)
    mistakes = {
        "Both terms have a factor of a half.": 2 * J,
        "The background's term is missing.": J - Jb,
        "The background's term counts once, and not at each time.": J + 3 * Jb,
        "y[0] belongs to the state after one step, and not to x0.": Jb + early,
        "Use the inverses of B and R.": Jb * 1.5**4 + (J - Jb) * 0.5**4,
    }
    expect("J at toyvar's analysis", cost(x0), J, mistakes)
    expect("J at the background", cost(xb.copy()), solved.cost[0]["J"])


check_cost()

# %% [markdown]
# ## Its gradient
#
# To walk downhill we need the gradient. Let $M_k$ be the Jacobian of the step from $x_{k-1}$ to
# $x_k$. A small change of $x_0$ changes $x_k$ by $M_k \cdots M_1$ times as much, so the chain rule
# gives
#
# $$\nabla J = B^{-1} (x_0 - x_b) - \sum_{k=1}^{n} M_1^T \cdots M_k^T \, H^T R^{-1} (y_k - H x_k).$$
#
# The adjoint carries each departure back in time, to where its error came from. That looks like $n$
# runs of the adjoint, but they share their steps, so a single run does it. Start at the end of the
# window, with a vector $\lambda = 0$. For $k = n, \dots, 1$, add that time's weighted departures,
# and take one step back:
#
# $$\lambda \leftarrow M_k^T \left( \lambda + H^T R^{-1} (y_k - H x_k) \right).$$
#
# At the start of the window, $\lambda$ is the whole sum.
#
# You wrote the code for $M_k^T$ in lesson 4. With only 40 values we can take a short cut, and get
# each step's matrix by finite differences. Then `jacobian(x).T @ v` does what your `step_ad(x, v)`
# did.


# %%
def jacobian(x):
    """The matrix M of the step that starts from x."""
    nudges = 1e-5 * np.eye(40)
    return (step(x[:, None] + nudges) - step(x[:, None] - nudges)) / 2e-5


# %% [markdown]
# ### Exercise: the gradient of 4D-Var
#
# Write $\nabla J$, with one run forward and one run back. Test it yourself: for a small random
# `dx`, `gradient(xb) @ dx` should be close to `cost(xb + dx) - cost(xb)`.
#
# Hint: With `states = trajectory(x0)`, loop over `k` in 4, 3, 2, 1. The departure uses `y[k - 1]`
# and `states[k]`, and $M_k$ is `jacobian(states[k - 1])`.


# %% tags=["starter"]
def gradient(x0):
    return ...


# %% [markdown] tags=["answer"]
# This is the **gradient test**, the last of the three tests that a variational system must pass. It
# finds mistakes in how the parts are joined, such as an observation that is added at the wrong
# time.


# %% tags=["answer"]
def gradient(x0):
    states, carried = trajectory(x0), np.zeros(40)
    for k in (4, 3, 2, 1):
        carried = carried + H.T @ np.linalg.solve(R, y[k - 1] - H @ states[k])
        carried = jacobian(states[k - 1]).T @ carried
    return np.linalg.solve(B, x0 - xb) - carried


dx = 1e-6 * rng.standard_normal(40)
print(f"predicted {gradient(xb) @ dx:.4e}, and found {cost(xb + dx) - cost(xb):.4e}")


# %% tags=["check"]
def check_gradient():
    x0 = (xb + truth[0]) / 2
    states, of_Jb = trajectory(x0), (x0 - xb) / 1.5**2

    def Jo(x):
        return 2 * np.sum((y - trajectory(x)[1:, points]) ** 2)

    def swept(matrix):
        total = np.zeros(40)
        for k in (4, 3, 2, 1):
            total = matrix(k) @ (total + 4 * (y[k - 1] - states[k, points]) @ H)
        return of_Jb - total

    of_Jo = np.array([Jo(x0 + nudge) - Jo(x0 - nudge) for nudge in 1e-5 * np.eye(40)]) / 2e-5
    mistakes = {
        "The background's term is missing.": of_Jo,
        "The observations' term has a minus sign.": of_Jb - of_Jo,
        "The inverse of R is missing.": of_Jb + of_Jo / 4,
        "Going back needs the Jacobian's transpose.": swept(lambda k: jacobian(states[k - 1])),
        "Take each Jacobian at the start of its step.": swept(lambda k: jacobian(states[k]).T),
    }
    expect("The gradient", gradient(x0.copy()), of_Jb + of_Jo, mistakes, tolerance=1e-5)


check_gradient()

# %% [markdown]
# ## Outer loops
#
# The model is nonlinear, so $J$ is no longer a quadratic bowl, and conjugate gradients need one.
# The remedy is to replace the model by its linear approximation about our best guess so far, $x_g$.
# Stack the observations of all the times in one vector. For a start $x_0$ near the guess, their
# departures are about
#
# $$d - G \, (x_0 - x_g), \qquad
# G = \begin{pmatrix} H M_1 \\ H M_2 M_1 \\ \vdots \end{pmatrix},$$
#
# where $d$ holds the departures of the forecast from $x_g$. That makes $J$ a quadratic again. It is
# the problem of lesson 0, with $G$ in the place of $H$, and its minimum is at
#
# $$x_0 = x_b + B G^T (G B G^T + R)^{-1} \left( d + G \, (x_g - x_b) \right).$$
#
# Here $R$ covers all 80 observations. The last term is there because $d$ is measured from the
# guess, while $J_b$ still measures from the background. We take this minimum as the next guess,
# linearize again, and repeat. Each round is an **outer loop**, and the whole scheme is called
# *incremental 4D-Var*, or the Gauss-Newton method.
#
# A real system never forms $G$. It solves each quadratic by conjugate gradients, which are then
# called the **inner loop**. Each of their iterations runs the tangent-linear model for a product
# with $G$, and the adjoint for one with $G^T$.


# %%
def linear_problem(guess):
    """G, with the shape (80, 40), and the 80 departures d of the forecast from the guess."""
    states, M, rows = trajectory(guess), np.eye(40), []
    for x in states[:-1]:
        M = jacobian(x) @ M
        rows.append(H @ M)
    return np.vstack(rows), (y - states[1:] @ H.T).ravel()


# %% [markdown]
# ### Exercise: 4D-Var with outer loops
#
# Write 4D-Var. Start with the background as the guess, make the given number of outer loops, and
# return the last guess. You may use `np.linalg.solve` for the inner problem. The check compares the
# result with toyvar's, for one, two and three outer loops.
#
# Hint: Call `linear_problem` again in each outer loop. The $R$ of all the times is
# `0.5**2 * np.eye(80)`.


# %% tags=["starter"]
def four_d_var(outer_loops):
    return ...


# %% [markdown] tags=["answer"]
# Your `gradient` shows that the loops lead to the minimum of the true, nonlinear $J$. If each loop
# took the last guess as its background, it would use the same observations again and again, and fit
# their noise.


# %% tags=["answer"]
def four_d_var(outer_loops):
    guess = xb
    for _ in range(outer_loops):
        G, d = linear_problem(guess)
        weights = np.linalg.solve(G @ B @ G.T + 0.5**2 * np.eye(80), d + G @ (guess - xb))
        guess = xb + B @ G.T @ weights
    return guess


for loops in (0, 1, 2, 4, 8):
    print(f"{loops} outer loops: the gradient is {np.linalg.norm(gradient(four_d_var(loops))):.2g}")
print(f"largest difference from toyvar: {np.abs(four_d_var(6) - solved.state.data).max():.0e}")


# %% tags=["check"]
def check_outer_loops():
    done(four_d_var(1))
    one, two, three = (
        toyvar.analyse(background, B, [obs], model=model, outer_loops=count).state.data
        for count in (1, 2, 3)
    )
    mistakes = {"That is the increment. Add it to the background.": one - xb}
    expect("The result of one outer loop", four_d_var(1), one, mistakes, 1e-5)
    G, d = linear_problem(one)
    K = B @ G.T @ np.linalg.inv(G @ B @ G.T + np.eye(80) / 4)
    mistakes = {
        "It has not moved. Linearize again, about the new guess.": one,
        "The background must stay xb in every loop.": one + K @ d,
        "The term G (guess - xb) is missing.": xb + K @ d,
        "Add the correction to xb, and not to the guess.": two + one - xb,
    }
    expect("The result of two outer loops", four_d_var(2), two, mistakes, 1e-5)
    expect("The result of three outer loops", four_d_var(3), three, tolerance=1e-5)


check_outer_loops()

# %% [markdown]
# Are outer loops worth their price? We give toyvar 30 inner iterations in all, and spend them in
# two ways. The lines are the quadratic cost that the inner loops see. The dots are the true $J$,
# which takes a new forecast to find.

# %%
final = {}
for loops, name in ((1, "one outer loop of 30"), (3, "three outer loops of 10")):
    budget = {"outer_loops": loops, "iterations": 30 // loops, "reduction": 0}
    found = toyvar.analyse(background, B, [obs], model=model, **budget)
    record, true_J = found.convergence, [entry["J"] for entry in found.cost]
    spent = record["inner"] + 30 // loops * (record["outer"] - record["outer"][0])
    (line,) = plt.semilogy(spent, record["J"], label=name)
    plt.semilogy(np.linspace(0, 30, loops + 1), true_J, "o", color=line.get_color())
    final[loops] = true_J[-1]
plt.gca().set(xlabel="inner iterations so far", ylabel="J")
plt.legend()
plt.show()
assert final[3] < 0.9 * final[1]

# %% [markdown]
# The single loop believes that it has reached the bottom, but its dot lies above its line. More
# inner iterations only solve the wrong quadratic better. Each new linearization brings the line and
# the dots closer together, and the true $J$ ends lower for the same number of iterations.
#
# ## One observation in 4D-Var
#
# What does 4D-Var do with a single observation, at the end of the window? We put one at point 20,
# 0.1 above the background's forecast. 3D-Var, with our diagonal $B$, can correct only that point.
# 4D-Var corrects the start, and we forecast from there, to compare the two at the observation's
# time. We do so on two different days.

# %%
figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
shapes = []
for panel, day in zip(panels, (0, 5), strict=True):
    start = toyvar.fields(grid, x=trajectory(xb, 4 * day)[-1])
    end = toyvar.forecast(model, start, "P1D")
    one = toyvar.observations({"x": end.data[20] + 0.1}, 0.5, location=20 / 40, hours=24)
    four = toyvar.analyse(start, B, [one], model=model)
    shapes.append((toyvar.forecast(model, four.state, "P1D") - end).data)
    panel.plot(toyvar.analyse(end, B, [one]).increment.data, color="gray", label="3D-Var")
    panel.plot(four.increment.data, "--", label="4D-Var, at the start")
    panel.plot(shapes[-1], ".-", label="4D-Var, at the end")
    panel.set(xlabel="grid point", xlim=(10, 30), xticks=range(10, 31, 5), title=f"Day {day}")
panels[0].set_ylabel("increment")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
plt.show()
assert np.abs(shapes[0] - shapes[1]).max() > 0.01

# %% [markdown]
# 4D-Var spreads the observation, and differently on each day. Lesson 1 explains why. If the error
# at the start has the covariance $B$, and $M$ is the Jacobian of the whole window, the error at the
# end has the covariance $M B M^T$. 4D-Var in effect uses that matrix, which is shaped by the day's
# weather. Such a covariance is called **flow-dependent**.

# %% [markdown]
# ### Exercise: B at the end of the window
#
# Compute $M B M^T$ for the one-day forecast from `xb`. From it, predict the left panel's curve
# "4D-Var, at the end", by the rule of lesson 1 for one observation. The departure is 0.1, at point
# 20, and $\sigma_o = 0.5$.
#
# Hint: $M$ is the product of the four steps' Jacobians. Which of them acts first on a vector, and
# so stands on the right?

# %% tags=["starter"]
evolved = ...  # M B Mᵀ
predicted = ...  # the 40 values of the increment at the end

# %% [markdown] tags=["answer"]
# The prediction fits, apart from a trace of nonlinearity. But 4D-Var forgets this covariance when
# the window ends, and starts the next one from the same fixed $B$. The Kalman filter of lesson 8
# carries it on.

# %% tags=["answer"]
M = np.linalg.multi_dot([jacobian(x) for x in trajectory(xb)[3::-1]])
evolved = M @ B @ M.T
predicted = evolved[:, 20] * 0.1 / (evolved[20, 20] + 0.5**2)
print(f"largest difference from the curve: {np.abs(predicted - shapes[0]).max():.0e}")


# %% tags=["check"]
def check_evolved():
    M = toyvar.linearize(model, background, "P1D").todense()
    backwards = np.linalg.multi_dot([jacobian(x) for x in trajectory(xb)[:4]])
    mistakes = {
        "The transpose belongs on the right.": M.T @ B @ M,
        "The later steps belong on the left of the product.": backwards @ B @ backwards.T,
    }
    expect("M B Mᵀ", evolved, P := M @ B @ M.T, mistakes, 1e-5)
    mistakes = {
        "Divide by the evolved variance plus that of the observation.": 0.1 * P[20] / 2.5,
        "R is the square of 0.5.": 0.1 * P[20] / (P[20, 20] + 0.5),
    }
    expect("The increment", predicted, 0.1 * P[20] / (P[20, 20] + 0.25), mistakes, 1e-4)


check_evolved()

# %% [markdown]
# ## Is it better?
#
# We cycle both methods for 100 days, on the same observations: all 40 points every six hours, with
# an error of 1. A `network` makes them from the truth as the cycle goes. 3D-Var analyses every six
# hours, and 4D-Var once a day. Both are scored at the end of each day, and each may choose its best
# $\sigma_b$.

# %%
stations = toyvar.network("x", error=1.0, every="PT6H", location=np.arange(40) / 40)
twin = {"model": model, "truth": toyvar.fields(grid, x=truth[0]), "seed": 5}
sizes, best = {"3D-Var": [0.3, 0.4, 0.5, 0.7], "4D-Var": [0.2, 0.3, 0.4, 0.5]}, {}
for cost_type, window, daily in (("3D-Var", "PT6H", 4), ("4D-Var", "P1D", 1)):
    method, scores = {"cost_type": cost_type, "window": window, "cycles": 100 * daily}, []
    for sigma_b in sizes[cost_type]:
        steps = toyvar.cycle(twin["truth"], sigma_b**2 * np.eye(40), [stations], **twin, **method)
        errors = np.array([(s.analysis - s.truth).data for s in steps])[daily - 1 :: daily]
        scores.append(np.sqrt(np.mean(errors[20:] ** 2, axis=1)).mean())
    plt.plot(sizes[cost_type], scores, "o-", label=cost_type)
    best[cost_type] = min(scores)
plt.gca().set(xlabel="$\\sigma_b$", ylabel="analysis RMSE", ylim=0)
plt.legend()
plt.show()
assert best["4D-Var"] < 0.85 * best["3D-Var"]

# %% [markdown]
# At its best $\sigma_b$, 4D-Var wins clearly. It pays with an adjoint that must be written and kept
# up to date, and with dozens of model runs in each window. A longer window would use more
# observations at once, but the linear approximation gets worse as errors grow, and $J$ can then
# have several minima. Weather centres use windows of 6 to 12 hours.
#
# ## What you have learnt
#
# - 4D-Var fits a forecast to all the observations of a window, by changing its start.
# - One run of the model and one of the adjoint give the gradient of its cost.
# - Outer loops deal with the nonlinearity, and inner loops solve each quadratic.
# - Within the window, the model turns a fixed $B$ into a flow-dependent one.
