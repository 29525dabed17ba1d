# %% [markdown]
# # 4. The tangent-linear model and the adjoint
#
# **Aim:** write the derivative of a forecast model and its transpose, test both, and use them to
# find what a forecast is sensitive to.
#
# **Time:** about 90 minutes, after lesson 3.

# %% [markdown]
# Suppose that tomorrow's forecast for one place turns out too cold. Which change to today's
# analysis would have mended it? We could change each value of the state in turn, and run the model
# again, but a real state has a billion values. This lesson gets the whole answer from one run
# backwards in time. Lesson 5 builds 4D-Var on it.
#
# The model is Lorenz-96, from lesson 3. Its **tendency**, the rate at which the state changes, is
#
# $$f_i(x) = (x_{i+1} - x_{i-2}) \, x_{i-1} - x_i + 8.$$
#
# In the code, `shift(x, k)` is the array that has $x_{i+k}$ at the place $i$, round the ring. One
# Runge-Kutta `step` stands for six hours.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar

plt.style.use("tableau-colorblind10")
dt = 0.05


def shift(x, k):
    return np.roll(x, -k)


def tendency(x):
    return (shift(x, 1) - shift(x, -2)) * shift(x, -1) - x + 8


def step(x):
    k1 = tendency(x)
    k2 = tendency(x + dt / 2 * k1)
    k3 = tendency(x + dt / 2 * k2)
    k4 = tendency(x + dt * k3)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def trajectory(x, steps):
    """The state at the start, and after each step."""
    states = [x]
    for _ in range(steps):
        states.append(step(states[-1]))
    return np.array(states)


rng = np.random.default_rng(4)
today = trajectory(8 + rng.standard_normal(40), 230)[-1]

# %% [markdown]
# ## Small changes behave linearly
#
# Write $\mathcal{M}(x)$ for the forecast from $x$. If we change the start by a small $\delta x$,
# Taylor's theorem says that
#
# $$\mathcal{M}(x + \delta x) \approx \mathcal{M}(x) + M \, \delta x.$$
#
# $M$ is the **Jacobian**, the matrix of the derivatives of each output by each input. It depends on
# $x$, so it is different every day. To see that the approximation holds, we raise point 20 by
# several amounts, and draw the change in the three-day forecast, divided by the amount. If the
# model acts linearly, the curves coincide, and they are column 20 of $M$.

# %%
responses = {}
for size, style in ((0.01, "-"), (0.1, "o"), (5, "--")):
    changed = trajectory(today + size * np.eye(40)[20], 12) - trajectory(today, 12)
    responses[size] = changed[-1] / size
    plt.plot(responses[size], style, label=f"point 20 raised by {size}")
plt.gca().set(xlabel="grid point", ylabel="change after three days, over the first change")
plt.legend()
plt.show()
misfit = {size: np.linalg.norm(responses[size] - responses[0.01]) for size in (0.1, 5)}
assert misfit[0.1] < 0.1 * np.linalg.norm(responses[0.01]) and misfit[5] > 10 * misfit[0.1]

# %% [markdown]
# The two small changes agree, and the large one does not.
#
# ## The tangent-linear model
#
# A real $M$ is too large to store, but we only need its product with a vector. Code that computes
# $M \, \delta x$ is called the **tangent-linear model**. We write it by differentiating the model's
# code, line by line, with the ordinary rules. A constant drops out. A linear operation, such as a
# sum or a shift, stays as it is. A product $ab$ becomes $\delta a \, b + a \, \delta b$.
#
# Here is a small example, $g_i = x_i \, x_{i+1} + 3$. The tangent-linear code takes two arguments:
# the state `x` at which we differentiate, and the change `dx`. It must be linear in `dx`.


# %%
def example(x):
    return x * shift(x, 1) + 3


def example_tl(x, dx):
    return dx * shift(x, 1) + x * shift(dx, 1)


# %% [markdown]
# ### Exercise: the tangent-linear tendency
#
# Write the tangent-linear code of `tendency`.
#
# Hint: Use the product rule. A shift is linear, so it acts on `dx` as it does on `x`. What is the
# derivative of a constant?


# %% tags=["starter"]
def tendency_tl(x, dx):
    return ...


# %% [markdown] tags=["answer"]
# Every term has `dx` exactly once. The forcing has gone, because it is the same in both forecasts.


# %% tags=["answer"]
def tendency_tl(x, dx):
    return (
        (shift(dx, 1) - shift(dx, -2)) * shift(x, -1)
        + (shift(x, 1) - shift(x, -2)) * shift(dx, -1)
        - dx
    )


# %% tags=["check"]
from toyvar.course.exercises import done, expect


def check_tangent():
    x, dx = np.random.default_rng(40).standard_normal((2, 40))
    right = (tendency(x + dx) - tendency(x - dx)) / 2  # exact for a quadratic
    one_term = (shift(x, 1) - shift(x, -2)) * shift(dx, -1)
    mistakes = {
        "The derivative of the constant 8 is zero.": right + 8,
        "The damping, -x, has a derivative too.": right + dx,
        "The derivative of -x is -dx.": right + dx - x,
        "A product gives two terms. Differentiate its first factor too.": one_term - dx,
        "A product gives two terms. Differentiate its second factor too.": right - one_term,
        "Each term of a product has dx in one factor, and x in the other.": tendency(dx) - 8,
    }
    expect("The tangent-linear tendency", tendency_tl(x, dx), right, mistakes)


check_tangent()

# %% [markdown]
# A slip in such code gives no error message, only wrong numbers, so it must be tested. The **Taylor
# test** looks at what the linear approximation leaves over, for a change $\epsilon \, \delta x$:
#
# $$\| f(x + \epsilon \, \delta x) - f(x) - \epsilon \, f'(x) \, \delta x \|,$$
#
# where $f'(x)$ is the Jacobian of $f$. If the code for $f'(x) \, \delta x$ is right, only terms in
# $\epsilon^2$ and higher are left. The remainder then falls by 100 when $\epsilon$ falls by 10. If
# the code is wrong, a term in $\epsilon$ is left too, and it falls by only 10.

# %% [markdown]
# ### Exercise: the Taylor test
#
# Write that remainder, for any function `f(x)` and its tangent-linear code `f_tl(x, dx)`. Print it
# for `tendency` and your `tendency_tl`, at `today`, with a random `dx` and $\epsilon$ = 0.1, 0.01
# and 0.001. Then put a mistake into the tangent-linear code on purpose, and see the test find it.
#
# Hint: `np.linalg.norm` gives the length of a vector. `rng.standard_normal(40)` gives a random
# `dx`, which must be the same for each $\epsilon$.


# %% tags=["starter"]
def remainder(f, f_tl, x, dx, epsilon):
    return ...


# %% [markdown] tags=["answer"]
# The right code gains two digits in each row, and the one that forgets the damping gains only one.
# So look at how the remainder falls, and not at whether it is small. With a very small $\epsilon$,
# round-off takes over and the fall ends.


# %% tags=["answer"]
def remainder(f, f_tl, x, dx, epsilon):
    return np.linalg.norm(f(x + epsilon * dx) - f(x) - epsilon * f_tl(x, dx))


def faulty_tl(x, dx):
    return tendency_tl(x, dx) + dx


change = rng.standard_normal(40)
for epsilon in (0.1, 0.01, 0.001):
    good, bad = (remainder(tendency, tl, today, change, epsilon) for tl in (tendency_tl, faulty_tl))
    print(f"ε = {epsilon:<6} right: {good:.1e}   faulty: {bad:.1e}")


# %% tags=["check"]
def check_remainder():
    x, dx, norm = np.array([1.0, 2.0]), np.array([3.0, -4.0]), np.linalg.norm
    left, linear = 0.01 * dx**2, 2 * x * dx
    mistakes = {
        "Return the length of the vector.": left,
        "The linear term needs its factor of epsilon.": norm(left - 0.9 * linear),
        "Subtract the linear term.": norm(left + 0.1 * linear),
        "Do not divide by epsilon.": norm(left) / 0.1,
    }
    found = remainder(np.square, lambda x, dx: 2 * x * dx, x, dx, 0.1)
    expect("The remainder for f(x) = x²", found, norm(left), mistakes)


check_remainder()

# %% [markdown]
# ## The adjoint
#
# The tangent-linear model tells what one change at the start does to everything at the end. Our
# question was the reverse: how does one number at the end depend on everything at the start? Let
# that number be $s = w^T \mathcal{M}(x)$, where $w$ might pick out one place. Then
#
# $$\delta s = w^T M \, \delta x = (M^T w)^T \delta x.$$
#
# So the gradient of $s$ by the starting state is $M^T w$, which is a single product with the
# transpose. Code that computes it is called the **adjoint**. It too is written from the code, with
# no matrix. Four rules are enough for us:
#
# | the tangent-linear code | its adjoint |
# |---|---|
# | multiplies by an array, as in `a * dx` | multiplies by the same array: `a * dy` |
# | shifts by `k` | shifts by `-k` |
# | is a sum of terms | is the sum of their adjoints |
# | does one thing, and then another | does their adjoints in the reverse order |
#
# The last rule is $(AB)^T = B^T A^T$. In our example, the term `x * shift(dx, 1)` first shifts and
# then multiplies. So its adjoint first multiplies, and then shifts back. With 40 values we can
# afford to confirm it: applying each code to all the unit vectors gives its matrix.


# %%
def example_ad(x, dy):
    return dy * shift(x, 1) + shift(x * dy, -1)


forward = np.column_stack([example_tl(today, unit) for unit in np.eye(40)])
backward = np.column_stack([example_ad(today, unit) for unit in np.eye(40)])
assert np.allclose(backward, forward.T)
print("The largest difference from the transpose is", np.abs(backward - forward.T).max())

# %% [markdown]
# ### Exercise: the adjoint tendency
#
# Write the adjoint of your `tendency_tl`. The state `x` is only a coefficient here: it is the
# operations on `dx` that are transposed.
#
# Hint: Multiply out the brackets that have `dx`, to get four terms. A term `a * shift(dx, k)` has
# the adjoint `shift(a * dy, -k)`.


# %% tags=["starter"]
def tendency_ad(x, dy):
    return ...


# %% [markdown] tags=["answer"]
# In the tangent-linear code each point gathers from its neighbours. In the adjoint, each point
# hands its value back to those same neighbours, with the same coefficients.


# %% tags=["answer"]
def tendency_ad(x, dy):
    first = shift(x, -1) * dy
    second = (shift(x, 1) - shift(x, -2)) * dy
    return shift(first, -1) - shift(first, 2) + shift(second, 1) - dy


# %% tags=["check"]
def check_adjoint():
    x, dy = np.random.default_rng(41).standard_normal((2, 40))
    F = np.column_stack([(tendency(x + unit) - tendency(x - unit)) / 2 for unit in np.eye(40)])
    a, b = shift(x, -1), shift(x, 1) - shift(x, -2)
    unordered = a * (shift(dy, -1) - shift(dy, 2)) + b * shift(dy, 1) - dy
    unreversed = shift(a * dy, 1) - shift(a * dy, -2) + shift(b * dy, -1) - dy
    mistakes = {
        "That is the tangent-linear code, and not its transpose.": F @ dy,
        "Reverse the order too: first multiply, and then shift the product.": unordered,
        "Each shift of dx by k becomes a shift by -k.": unreversed,
        "The damping is missing. The adjoint of -dx is -dy.": F.T @ dy + dy,
    }
    expect("The adjoint tendency", tendency_ad(x, dy), F.T @ dy, mistakes)


check_adjoint()

# %% [markdown]
# ## Testing an adjoint
#
# A large model's matrix cannot be built, so we need a cheaper test. A transpose obeys
#
# $$(M u)^T v = u^T (M^T v)$$
#
# for all vectors $u$ and $v$. The **dot-product test** computes both sides for one random pair.
# They must agree to round-off, which is about 15 digits. A wrong adjoint has next to no chance of
# that. The test says only that the two codes are each other's transposes, so the Taylor test is
# still needed.
#
# Every linear step of an analysis has an adjoint, and you have met one already: $H^T$. Below is an
# $H$ that interpolates to five stations between the grid's points. Three programmers have each
# written its adjoint.

# %%
places = np.array([3.2, 3.7, 11.4, 25.9, 30.25])
below, share = places.astype(int), places % 1


def interpolate(dx):
    return (1 - share) * dx[below] + share * dx[below + 1]


def adjoint_a(dy):
    dx = np.zeros(40)
    dx[below] += (1 - share) * dy
    dx[below + 1] += share * dy
    return dx


def adjoint_b(dy):
    return np.bincount(below, (1 - share) * dy, 40) + np.bincount(below + 1, share * dy, 40)


def adjoint_c(dy):
    return np.interp(np.arange(40), places, dy)


# %% [markdown]
# ### Exercise: the dot-product test
#
# Write the test. It takes two functions of one vector each, and returns the absolute difference of
# the two sides, divided by the absolute value of the left side. Use it to find which of the three
# adjoints is right. Then try it on your own pair, with `lambda dx: tendency_tl(today, dx)` and the
# same for the adjoint.
#
# Hint: `u` has the size of the input, which is 40 for `interpolate`, and `v` has the size of the
# output, which is 5.


# %% tags=["starter"]
def dot_product_test(tangent, adjoint, u, v):
    return ...


right_adjoint = ...  # "a", "b" or "c"

# %% [markdown] tags=["answer"]
# Only b passes. In a, two stations lie between the same grid points, and NumPy's `+=` with a
# repeated index keeps only one of their shares. In c, the programmer tried to undo the
# interpolation. An adjoint is a transpose, and not an inverse.


# %% tags=["answer"]
def dot_product_test(tangent, adjoint, u, v):
    left, right = tangent(u) @ v, u @ adjoint(v)
    return abs(left - right) / abs(left)


u, v = rng.standard_normal((2, 40))
for name, adjoint in (("a", adjoint_a), ("b", adjoint_b), ("c", adjoint_c)):
    print(f"{name}: {dot_product_test(interpolate, adjoint, u, v[:5]):.0e}")
right_adjoint = "b"

pair = (lambda dx: tendency_tl(today, dx), lambda dy: tendency_ad(today, dy))
print(f"the tendency: {dot_product_test(*pair, u, v):.0e}")


# %% tags=["check"]
def check_dot_product():
    A, u, v = np.array([[1.0, 2, 3], [4, 5, 6]]), np.array([1.0, -2, 0]), np.array([2.0, 1])
    for factor, right in ((1, 0), (1.25, 0.25), (0.75, 0.25)):
        found = dot_product_test(A.dot, (factor * A.T).dot, u, v)
        mistakes = {"Divide by the left side.": 3, "Take absolute values.": -0.25}
        expect(f"The result for {factor} times the true adjoint", found, right, mistakes)
    done(right_adjoint)
    assert right_adjoint != "a", "The test is right, but a fails it: two stations share points."
    assert right_adjoint != "c", "The test is right, but c fails it: it is a kind of inverse."
    assert right_adjoint == "b", 'right_adjoint must be one of the letters "a", "b" and "c".'


check_dot_product()

# %% [markdown]
# ## From the tendency to a whole forecast
#
# The same rules give the adjoint of a Runge-Kutta step, which is written out below. It calls your
# `tendency_ad` for the four stages, last stage first, each at the state that the stage had on the
# way forward.
#
# A forecast is many steps, so its Jacobian is a product, $M = M_n \cdots M_2 M_1$, and
# $M^T = M_1^T M_2^T \cdots M_n^T$. The adjoint therefore runs backwards in time. Each of its steps
# needs the state at which that step began, so we must first run the model forward and store its
# states. They are called the **trajectory**.


# %%
def step_ad(x, dy):
    """The adjoint of the step that starts from x."""
    x2 = x + dt / 2 * tendency(x)
    x3 = x + dt / 2 * tendency(x2)
    x4 = x + dt * tendency(x3)
    a4 = tendency_ad(x4, dt / 6 * dy)
    a3 = tendency_ad(x3, dt / 3 * dy + dt * a4)
    a2 = tendency_ad(x2, dt / 3 * dy + dt / 2 * a3)
    a1 = tendency_ad(x, dt / 6 * dy + dt / 2 * a2)
    return dy + a1 + a2 + a3 + a4


# %% [markdown]
# ### Exercise: the adjoint of a forecast
#
# Return $M^T$ times `dy`, for the forecast of `steps` steps from `x`. The check compares it with
# toyvar's adjoint.
#
# Hint: `trajectory(x, steps)` has `steps + 1` states. No step starts from the last of them. Go
# through the others in reverse.


# %% tags=["starter"]
def forecast_ad(x, dy, steps):
    return ...


# %% [markdown] tags=["answer"]
# One run forward and one run back give the derivatives by all the values of the state. The work is
# that of a few forecasts, whether the state has 40 values or a billion.


# %% tags=["answer"]
def forecast_ad(x, dy, steps):
    for state in reversed(trajectory(x, steps)[:-1]):
        dy = step_ad(state, dy)
    return dy


# %% tags=["check"]
def check_forecast():
    dy, ring = np.cos(np.arange(40.0)), toyvar.ring(40)
    done(tendency_ad(today, dy))
    states = trajectory(today, 4)

    def through(order):
        result = dy
        for k in order:
            result = step_ad(states[k], result)
        return result

    mistakes = {
        "Go through the steps in reverse, from the last to the first.": through([0, 1, 2, 3]),
        "Each step needs the state at its start, and not at its end.": through([4, 3, 2, 1]),
        "No step starts from the last state.": through([4, 3, 2, 1, 0]),
        "Each step needs its own state of the trajectory.": through([0, 0, 0, 0]),
    }
    lorenz = toyvar.model("L96", ring, tstep="PT6H")
    right = toyvar.linearize(lorenz, toyvar.fields(ring, x=today), "P1D").T @ dy
    expect("The adjoint of four steps", forecast_ad(today, dy.copy(), 4), right, mistakes)


check_forecast()

# %% [markdown]
# ## What a forecast is sensitive to
#
# In toyvar, `linearize` gives $M$ for any of its models: `M @ dx` runs the tangent-linear model,
# and `M.T @ dy` runs the adjoint. We use it to answer the opening question. Each row of the picture
# is the gradient of the forecast for point 20 on day 3, by the state at an earlier time. Such a
# gradient is called a **sensitivity**.

# %%
grid = toyvar.ring(40)
model = toyvar.model("L96", grid, tstep="PT6H")
states, sensitivity = trajectory(today, 12), [np.eye(40)[20]]
for k in range(11, -1, -1):
    M = toyvar.linearize(model, toyvar.fields(grid, x=states[k]), f"PT{6 * (12 - k)}H")
    sensitivity.insert(0, M.T @ np.eye(40)[20])

limit = np.abs(sensitivity).max()
plt.pcolormesh(range(40), np.arange(13) / 4, sensitivity, cmap="RdBu_r", vmin=-limit, vmax=limit)
plt.colorbar(label="change at the star, for a unit change here")
plt.plot(20, 3, "k*", markersize=10)
plt.gca().set(xlabel="grid point", ylabel="day")
plt.show()

by_brute_force = [
    (trajectory(today + 1e-6 * unit, 12)[-1, 20] - states[-1, 20]) / 1e-6 for unit in np.eye(40)
]
assert np.allclose(sensitivity[0], by_brute_force, atol=1e-3 * limit)
print(
    f"40 forecasts give the same bottom row, to {np.abs(sensitivity[0] - by_brute_force).max():.0e}"
)

# %% [markdown]
# Read it from the star downwards. The further back we go, the wider is the region that matters.
# Where the colour is strongest, a small error in the analysis does the most harm to this forecast,
# and one more observation could do the most good. Forecasters have used such maps to decide where
# to send aircraft ahead of a storm.
#
# ## What you have learnt
#
# - The tangent-linear model carries a small change forward in time. The Taylor test checks it
#   against the model.
# - The adjoint is its transpose, and carries a gradient backward in time. The dot-product test
#   checks it against the tangent-linear model.
# - One run of the adjoint gives the derivative of one number by the whole starting state.
