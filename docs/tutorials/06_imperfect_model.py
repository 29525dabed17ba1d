# %% [markdown]
# # 9. An imperfect model
#
# **Aim:** recognize a model's error in the departures, and let 4D-Var estimate it, as a parameter
# or as a forcing.
#
# **Time:** about 40 minutes, after tutorial 3.
#
# 4D-Var chooses the start of a window so that the forecast from it passes near the observations. It
# takes the model as perfect, which is called a **strong constraint**. No real model is.
#
# In this twin experiment the truth is Lorenz-96 with the forcing $F = 8$, and our model has
# $F = 6$. All 40 points are observed every six hours, with an error of 1. Each window is a day
# long. $B$ is $\sigma_b^2 I$.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar.course import explore

plt.style.use("tableau-colorblind10")
grid, identity = toyvar.ring(40), np.eye(40)
nature = toyvar.model("L95", grid, f=8, tstep="PT6H")
start = toyvar.forecast(nature, toyvar.initial_state(nature, "perturbed rest"), "P60D")
stations = toyvar.network("x", error=1.0, every="PT6H", location=np.arange(40) / 40)
twin = {"truth": start, "true_model": nature, "window": "P1D", "cycles": 150, "seed": 9}


def assimilate(f, sigma_b, cost_type="4D-Var", **more):
    model = toyvar.model("L95", grid, f=f, tstep="PT6H")
    B = sigma_b**2 * identity
    return list(
        toyvar.cycle(start, B, [stations], model=model, cost_type=cost_type, **twin, **more)
    )


def rmse(steps):
    """Of the analyses, after 50 days to settle."""
    return np.mean([np.sqrt(np.mean((s.analysis - s.truth).data ** 2)) for s in steps[50:]])


runs = {"perfect model": assimilate(8, 0.3), "wrong model": assimilate(6, 0.3)}
for name, steps in runs.items():
    print(f"{name}: RMSE {rmse(steps):.2f}")

# %% [markdown]
# ## Seeing the error without the truth
#
# In real life there is no RMSE to look at, but there are the departures, observation minus
# background (O − B). With a good model and good instruments they average to zero. Too weak a
# forcing keeps our model too low, so its departures should be positive all through the window.
# A biased instrument would look much the same (tutorial 6), but we know that ours are good.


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

# %% [markdown]
# ## Three remedies
#
# **Trust the background less.** A larger $\sigma_b$ keeps the analysis near the observations. It
# also lets in more of their noise, and the model stays wrong.
#
# **Estimate the parameter.** If we know that $F$ is at fault, it can join the unknowns. $J$ gains
# the term $\tfrac12 (F - F_b)^2 / \sigma_F^2$, where $F_b$ is the last window's estimate.
#
# **Estimate the error itself.** Usually we do not know what is at fault. *Weak-constraint* 4D-Var
# adds an unknown forcing $q$ to the model, with one value at each point, and spreads it evenly over
# the window's steps. $J$ gains $\tfrac12 (q - q_b)^T Q^{-1} (q - q_b)$. The covariance $Q$ says how
# far one window may move $q$.

# %%
runs["larger B"] = assimilate(6, 0.9)
runs["F estimated"] = assimilate(6, 0.3, parameters={"f": 0.1})
runs["weak constraint"] = assimilate(6, 0.3, "4D-Weak", model_error=0.15**2 * identity)
scores = {name: rmse(steps) for name, steps in runs.items()}
plt.bar_label(plt.barh(list(scores), list(scores.values())), fmt="%.2f")
plt.gca().invert_yaxis()
plt.margins(x=0.1)
plt.xlabel("analysis RMSE")
plt.show()

# %% [markdown]
# The more we know of the error, the nearer we come to the perfect model.
#
# $\sigma_F$ sets how fast the estimate learns. Move the slider: a small one is slow and steady, and
# a large one is quick and noisy.


# %%
def learning(sigma_F=0.1):
    steps = assimilate(6, 0.3, parameters={"f": sigma_F})
    plt.plot([step.parameters["f"] for step in steps], label="estimate")
    plt.axhline(8, color="gray", label="truth")
    plt.gca().set(xlabel="day", ylabel="F", ylim=(5.5, 9.5), title=f"RMSE {rmse(steps):.2f}")
    plt.legend()


explore(learning, sigma_F=[0.02, 0.05, 0.1, 0.2, 0.5])

# %% [markdown]
# ## Exercises
#
# 1. A day is 0.2 of the model's units of time. What should $q$, the forcing's sum over a window,
#    come to? Compare `step.model_error[0]`.
# 2. Which of the remedies bring the mean departure back to zero?

# %% [markdown]
# ## Answers
#
# 1. The model lacks $8 - 6 = 2$ in each unit of time, so $q$ should be near $2 \times 0.2 = 0.4$.

# %%
q = np.mean([step.model_error[0].data for step in runs["weak constraint"][50:]])
assert abs(q - 0.4) < 0.08
print(f"mean q: {q:.2f}")

# %% [markdown]
# 2. Only those that correct the model. With a larger $B$ each window starts nearer to the truth,
#    but the model drifts away again.

# %%
at_the_end = {name: mean_departures(steps)[-1] for name, steps in runs.items()}
assert at_the_end["larger B"] > 0.2
assert abs(at_the_end["F estimated"]) < 0.1 and abs(at_the_end["weak constraint"]) < 0.1
for name, mean in at_the_end.items():
    print(f"{name}: mean O − B of {mean:.2f} after 24 hours")
