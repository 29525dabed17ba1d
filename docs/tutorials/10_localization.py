# %% [markdown]
# # 5. Sampling noise, localization and hybrid weights
#
# **Aim:** see why the covariance of a small ensemble is noisy, and two ways to mend it.
#
# **Time:** about 40 minutes, after tutorial 1.
#
# The errors of a forecast change with the weather, and a fixed, or **static**, $B$ cannot follow
# them. An **ensemble** can: run $N$ forecasts, the **members**, from slightly different starts, and
# take their sample covariance $\tilde B$.
#
# But forecasts are costly, so $N$ is small. Each entry of $\tilde B$ has an error of variance
# $(B_{ij}^2 + B_{ii} B_{jj}) / (N - 1)$, which does not vanish with distance. Far-off points seem
# correlated by chance, and an observation would then change them all. **Localization** multiplies
# each entry by a number $L_{ij}$ that falls from 1 to 0 with distance. The distance at which it
# reaches 0 is its **support radius**.
#
# To judge that, we make up a true $B$ on a ring of 800 points, and draw members from it. Our score
# is the size of the error of a matrix, over the size of the true one.

# %%
import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar import block
from toyvar.course import explore

plt.style.use("tableau-colorblind10")
size, rng = 800, np.random.default_rng(5)
zero = toyvar.fields(toyvar.ring(size), x=0.0)
apart = np.abs(np.subtract.outer(range(size), range(size)))
stddev = 1 + 0.4 * np.sin(2 * np.pi * np.arange(size) / 50)
true = np.outer(stddev, stddev) * np.exp(-0.5 * (np.minimum(apart, size - apart) / 3) ** 2)
values, vectors = np.linalg.eigh(true)
root = vectors * values.clip(0) ** 0.5 @ vectors.T


def draw(count):
    return zero.with_data(root @ rng.standard_normal((size, count)))


def matrix(central, members):
    chain = toyvar.chain(zero, central, ensemble=members)
    return chain.multiply(zero.with_data(np.eye(size))).data, chain.summary()


def error(b):
    return np.linalg.norm(b - true) / np.linalg.norm(true)


# %% [markdown]
# The picture has one row of each matrix. More members lower the noise, but slowly. Too wide a
# radius lets the noise in, and too narrow a one cuts off the true covariance. Find the best radius
# for 5 members, and then for 160.

# %%
pool = root @ np.random.default_rng(0).standard_normal((size, 160))


def localize(members=10, radius=20):
    sample = zero.with_data(pool[:, :members].copy())
    localization = block("spectral correlation", support_radius=radius)
    raw = np.cov(sample.data)
    localized, _ = matrix(block("Ensemble", localization=localization), sample)
    distance = np.arange(-50, 50)
    plt.plot(distance, raw[400, 350:450], "0.7", label=f"raw: error {error(raw):.2f}")
    plt.plot(distance, localized[400, 350:450], label=f"localized: error {error(localized):.2f}")
    plt.plot(distance, true[400, 350:450], "k--", label="true")
    plt.gca().set(xlabel="distance (grid points)", ylabel="covariance", ylim=(-1, 2))
    plt.legend(loc="upper left")


explore(localize, members=[5, 10, 20, 40, 80, 160], radius=[5, 10, 15, 20, 30, 50, 100])

# %% [markdown]
# ## The radius, without the truth
#
# The $L$ with the least expected error is signal over signal plus noise,
#
# $$L_{ij} = \frac{E[B_{ij}^2]}{E[\tilde B_{ij}^2]},$$
#
# where $E$ is the expected value. Both can be estimated from the members alone (Ménétrier et al.,
# 2015). `calibration={}` asks a block to do so. Here it has 15 members.

# %%
members = draw(15)
diagnosed = block("Ensemble", localization=block("BUMP_NICAS", calibration={}))
raw, (localized, found) = np.cov(members.data), matrix(diagnosed, members)
for label, b in (("15 members", raw), ("localized", localized), ("true", true)):
    plt.plot(range(-50, 50), b[400, 350:450], label=label)
plt.xlabel("distance (grid points)")
plt.ylabel("covariance")
plt.legend()
plt.show()

# %% [markdown]
# Since we know the truth here, we can try every radius. The diagnosis, which did not know it, lands
# near the bottom.

# %%
radii = np.geomspace(5, 60, 12)
fixed = [block("Ensemble", localization=block("BUMP_NICAS", horizontal_radius=r)) for r in radii]
plt.plot(radii, [error(matrix(trial, members)[0]) for trial in fixed], ".-", label="brute force")
plt.plot(found["localization radius"]["x"], error(localized), "*", markersize=14, label="diagnosed")
plt.xlabel("support radius (grid points)")
plt.ylabel("relative error of B")
plt.legend()
plt.show()

# %% [markdown]
# ## A hybrid
#
# Localization can only shrink toward zero. A **hybrid**, $\beta_e L \circ \tilde B + \beta_s B_s$,
# shrinks toward a static $B_s$. The sign $\circ$ multiplies entry by entry, and the weights $\beta$
# are calibrated too. Our $B_s$ has the right shape, but not the waves in the variance.

# %%
static = [block("spectral correlation", length_scale=3)]
hybrid = block("Hybrid", components=[(None, static), (None, [diagnosed])], calibration={})
blended, weights = matrix(hybrid, members)
print(
    f"errors: raw {error(raw):.2f}, localized {error(localized):.2f}, hybrid {error(blended):.2f}"
)
weights["weights"]

# %% [markdown]
# ## Exercises
#
# 1. What happens to the radius and the weights with 60 members?
# 2. How many members would the raw covariance need, to be as good as our localized one?

# %% [markdown]
# ## Answers
#
# 1. There is less noise to remove. The localization widens, and the static weight falls.

# %%
larger = draw(60)
assert matrix(diagnosed, larger)[1]["localization radius"]["x"] > found["localization radius"]["x"]
assert matrix(hybrid, larger)[1]["weights"]["static"] < weights["weights"]["static"]

# %% [markdown]
# 2. The raw error falls as $1 / \sqrt{N - 1}$, so it takes several hundred.

# %%
needed = round(1 + 14 * (error(raw) / error(localized)) ** 2)
assert abs(error(np.cov(draw(needed).data)) / error(localized) - 1) < 0.1
needed
