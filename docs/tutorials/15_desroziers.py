# %% [markdown]
# # 15. Lab: finding a wrong R with Desroziers's diagnostics
#
# **Aim:** estimate the errors of instruments with no truth, and use the estimates to mend a cycled
# system on the quasi-geostrophic model, and to examine one on the sphere.
#
# **Time:** about 95 minutes, after lessons 8, 12 and 13.
#
# Every analysis needs $R$, and so far we have simply been told it. A real centre is not. The maker
# of an instrument knows its noise in the laboratory, but $R$ must also hold the errors of the
# observation operator, and the small eddies that the instrument sees and the model cannot. We
# cannot measure these errors directly, since we do not know the truth. What we do have, by the
# million, are two kinds of departures:
#
# $$d_b = y - H x_b \quad \text{(called O − B)},
#   \qquad d_a = y - H x_a \quad \text{(called O − A)}.$$
#
# toyvar calls them `ombg` and `oman`. In these names, the letters stand for observation, background
# and analysis, and not for matrices.
#
# ## What the departures know
#
# Write the observation as the truth plus an error $e_o$, and the background as the truth plus an
# error $e_b$. The truth cancels in their difference, so $d_b = e_o - H e_b$. Suppose that the two
# errors have no bias, and are independent of each other. Then their covariances add:
#
# $$\mathbb{E}[d_b d_b^T] = H B H^T + R = S.$$
#
# Here $\mathbb{E}$ is the expected value, and $S$ is just a short name for the sum. So O − B tells
# us the sum, but not how much of it belongs to each part.
#
# The analysis splits each departure in two. It moves toward the observations by
# $H (x_a - x_b) = H K d_b$, which is called A − B, and it leaves the rest as O − A. With the gain
# $K = B H^T S^{-1}$, the two pieces are
#
# $$d_b - d_a = H B H^T S^{-1} d_b, \qquad d_a = R \, S^{-1} d_b.$$
#
# Multiply each on the right by $d_b^T$, and take the expected value. That brings in $S$, which
# cancels $S^{-1}$, and leaves
#
# $$\mathbb{E}[d_a d_b^T] = R, \qquad \mathbb{E}[(d_b - d_a) \, d_b^T] = H B H^T.$$
#
# These are **Desroziers's diagnostics**, after Desroziers, Berre, Chapnik and Poli (2005). They
# cost almost nothing, since every system has both departures already.
#
# We test them by **Monte Carlo**, which means by averaging over many random trials. All 30 points
# of a ring are observed, so $H = I$. The background's errors are smooth. The observations' errors
# are independent, and are larger on the second half of the ring.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import toyvar
from toyvar.course import unfinished

plt.style.use("tableau-colorblind10")
rng = np.random.default_rng(15)
ring = toyvar.fields(toyvar.ring(30), x=0.0)
B = toyvar.chain(ring, toyvar.block("spectral correlation", length_scale=2.5)).todense()
R = np.diag(np.repeat([0.5, 1.5], 15))

trials = 5000
background_errors = rng.multivariate_normal(np.zeros(30), B, size=trials).T
d_b = rng.multivariate_normal(np.zeros(30), R, size=trials).T - background_errors
d_a = d_b - B @ np.linalg.solve(B + R, d_b)

products = {"(O − B)(O − B)ᵀ": d_b, "(A − B)(O − B)ᵀ": d_b - d_a, "(O − A)(O − B)ᵀ": d_a}
figure, panels = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
for panel, (name, left) in zip(panels, products.items(), strict=True):
    picture = panel.imshow(left @ d_b.T / trials, cmap="RdBu_r", vmin=-2.5, vmax=2.5)
    panel.set(title=f"mean of {name}", xlabel="observation", ylabel="observation")
figure.colorbar(picture, label="covariance")
plt.show()
assert np.abs(d_a @ d_b.T / trials - R).max() < 0.2

# %% [markdown]
# The first picture is the sum. The second has its smooth band, which is $B$. The third has its
# sharp diagonal, which is $R$, with the larger errors in the second half.

# %% [markdown]
# ### Exercise: two errors from two departures
#
# In practice we pool all the reports of one instrument, and ask for only one number. Write a
# function that takes flat arrays of O − B and O − A. It returns two standard deviations: that of
# the observations' errors, and that of the background's errors at the same places.
#
# Hint: On the diagonal, each matrix formula is the mean of a plain product of two numbers. That
# mean is a variance.


# %% tags=["starter"]
def desroziers(ombg, oman):
    sigma_o = ...
    sigma_b = ...
    return sigma_o, sigma_b


# %% [markdown] tags=["answer"]
# The RMS of O − B would be too large an estimate of $\sigma_o$, as it holds the background's error
# too. That of O − A would be too small, as the analysis has been drawn toward these very
# observations. The mean of their product lies between the two, and is right.


# %% tags=["answer"]
def desroziers(ombg, oman):
    sigma_o = np.sqrt(np.mean(oman * ombg))
    sigma_b = np.sqrt(np.mean((ombg - oman) * ombg))
    return sigma_o, sigma_b


# %% tags=["check"]
from toyvar.course.exercises import done, expect

b0 = np.random.default_rng(1).standard_normal(20_000)
b0 = 5 * (b0 - b0.mean()) / b0.std()  # sigma_o is 3, and sigma_b is 4
found = desroziers(b0.copy(), 9 / 25 * b0)
done(found)
assert isinstance(found, tuple | list) and len(found) == 2, "Return sigma_o, and then sigma_b."
mistakes = {
    "That is the variance. Take its root.": 9,
    "That is the RMS of O − A. Multiply O − A by O − B.": 1.8,
    "That is the RMS of O − B. Multiply O − A by O − B.": 5,
    "That is sigma_b, which comes second.": 4,
}
expect("sigma_o", found[0], 3, mistakes, 1e-3)
mistakes = {"That is the variance. Take its root.": 16, "Multiply A − B by O − B.": 3.2}
expect("sigma_b", found[1], 4, mistakes, 1e-3)

# %% [markdown]
# ## If the analysis is wrong
#
# You may have noticed that the argument is circular. To get $R$ from the departures, we made the
# analysis with the true $R$. What if it assumes wrong matrices, $\tilde B$ and $\tilde R$? The
# departure $d_b$ is still what the true errors make it. But the analysis splits it by the assumed
# matrices:
#
# $$d_a = \tilde R \, (\tilde B + \tilde R)^{-1} d_b \qquad \text{for } H = I.$$

# %% [markdown]
# ### Exercise: the diagnostic of a wrong analysis
#
# Work out $\mathbb{E}[d_a d_b^T]$ for this analysis, and write it as a function of the four
# matrices. It needs no random numbers. See that it gives $R$ if the assumed matrices are the true
# ones.
#
# Hint: Multiply the formula for $d_a$ on the right by $d_b^T$. Do the real departures $d_b$ depend
# on what the analysis assumes?


# %% tags=["starter"]
def diagnosed_R(B_assumed, R_assumed, B_true, R_true):
    return ...


# %% [markdown] tags=["answer"]
# It is $\tilde R \, (\tilde B + \tilde R)^{-1} (B + R)$. So the assumed $\tilde R$ is scaled by the
# ratio of the real departures' covariance to the expected one. If the departures are larger than
# expected, the estimate is larger than what was assumed, whichever matrix was at fault.


# %% tags=["answer"]
def diagnosed_R(B_assumed, R_assumed, B_true, R_true):
    return R_assumed @ np.linalg.solve(B_assumed + R_assumed, B_true + R_true)


# %% tags=["check"]
Ba, Ra, Bt, Rt = (m @ m.T for m in np.random.default_rng(1).standard_normal((4, 3, 5)))
inverse = np.linalg.inv(Ba + Ra)
mistakes = {
    "The departures have the covariance of the true B plus the true R.": Ra @ inverse @ (Ba + Rt),
    "The analysis knows only the assumed matrices.": Rt @ inverse @ (Bt + Rt),
    "That is the diagnostic of B.": Ba @ inverse @ (Bt + Rt),
    "The departures have the true covariances, not the assumed ones.": Ra,
}
expect("The matrix", diagnosed_R(Ba, Ra, Bt, Rt), Ra @ inverse @ (Bt + Rt), mistakes)

# %% [markdown]
# So the estimate is not exact. But we can **iterate**: analyse again with the estimate as the new
# $\tilde R$, and estimate again. We try that on the ring, with a true $\sigma_o$ of 1, from first
# guesses that are too small and too large. We do it three times: with the right $B$, with one that
# is too small, and with one that has the right variance but no correlations.

# %%
sample = rng.standard_normal((30, trials)) - background_errors  # O − B, with sigma_o = 1


def iterate(B_assumed, sigma_o):
    estimates = [sigma_o]
    for _ in range(8):
        moved = B_assumed @ np.linalg.solve(B_assumed + estimates[-1] ** 2 * np.eye(30), sample)
        estimates.append(np.sqrt(np.vdot(sample - moved, sample) / sample.size))
    return estimates


figure, panels = plt.subplots(1, 3, figsize=(10, 3.3), sharey=True, layout="constrained")
cases = {"the right B": B, "B a tenth of its size": B / 10, "B with no correlations": np.eye(30)}
for panel, (name, assumed) in zip(panels, cases.items(), strict=True):
    for guess in (0.2, 3):
        panel.plot(iterate(assumed, guess), "o-", label=f"first guess {guess}")
    panel.axhline(1, color="k", linestyle=":", label="truth")
    panel.set(title=name, xlabel="iteration")
panels[0].set(ylabel="estimate of σₒ", ylim=0)
panels[0].legend()
plt.show()
assert abs(iterate(B, 0.2)[3] - 1) < 0.05 and iterate(B / 10, 0.2)[-1] > 1.15
assert iterate(np.eye(30), 0.2)[2] < 0.6

# %% [markdown]
# With the right $B$, two or three iterations are enough. The method works because the two errors
# look different. What is smooth in the departures is put down to the background, and what changes
# from one observation to the next is put down to the instrument.
#
# With too small a $B$, the iteration settles on a wrong value, for it blames the instrument for
# some of the background's error. With no correlations in $B$, the two errors look alike. The
# iteration is then slow, and it can only make the sum come out right: it reaches the truth here
# because we gave $B$ the true variance. **The estimate of $R$ is only as good as $B$.**
#
# ## The lab
#
# You have taken over a 3D-Var system on the quasi-geostrophic (QG) channel of lesson 12. It has
# three instruments, which each report the wind at 100 places every 12 hours. Nobody knew their
# errors, so all three were given 6 m/s.
#
# The cell below has the experiment's YAML in two parts: the system, and the observers, which you
# will edit. The function `run` joins them in the file `winds.yaml`, and runs it for 80 cycles. It
# also gives each instrument its real noise, through the key `true error`. Those values are drawn at
# random, so do not print `hidden` until you have finished. In YAML, `*network` repeats the keys
# that stand after `&network`.

# %%
SYSTEM = """
seed: 15
cycling:
  cycles: 80
  burn in: 20
  initial error:
    covariance model: QgError
    horizontal_length_scale: 2.2e6
    vertical_length_scale: 15000.0
    standard_deviation: 1.8e7
nature run:
  initial condition:
    date: 2009-12-01T00:00:00Z
    analytic init: {method: baroclinic-instability}
variational:
  iterations: [{ninner: 100, gradient norm reduction: 1e-2}]
_network: &network {begin: PT12H, obs period: PT12H, obs density: 100, obs error: 6.0}
cost function:
  cost type: 3D-Var
  time window: {begin: 2010-01-01T00:00:00Z, length: PT12H}
  geometry: {nx: 40, ny: 20, depths: [4000.0, 6000.0]}
  model: {name: QG, tstep: PT1H}
  analysis variables: [x]  # the stream function
  background error:
    covariance model: QgError
    horizontal_length_scale: 1.5e6  # m
    vertical_length_scale: 6000.0
    standard_deviation: 5.0e6  # m²/s
  observations:
"""
OBSERVERS = """
    observers:
    - obs space: {name: aircraft, obs type: Wind, generate: *network}
      obs error: {standard deviation: 6.0}
    - obs space: {name: balloons, obs type: Wind, generate: *network}
      obs error: {standard deviation: 6.0}
    - obs space: {name: satellite, obs type: Wind, generate: *network}
      obs error: {standard deviation: 6.0}
"""
names = ["aircraft", "balloons", "satellite"]
hidden = np.random.default_rng(1022).lognormal(np.log(6), 0.7, size=3).tolist()


def run(observers, overrides=None):
    Path("winds.yaml").write_text(SYSTEM + observers, encoding="utf-8")
    noise = {
        f"{n}.true error": {"standard deviation": e} for n, e in zip(names, hidden, strict=True)
    }
    return toyvar.run("winds.yaml", overrides=noise | (overrides or {}), report=False)


inherited = run(OBSERVERS)
print(f"2J/p is {inherited.summary['2J/p']:.2f}")
assert inherited.summary["2J/p"] > 1.5

# %% [markdown]
# toyvar warns that the run is *overconfident*. Its evidence is the $2J/p$ of lesson 3, which is
# twice the cost at the minimum, divided by the number $p$ of observations. That minimum equals
# $\frac12 d_b^T S^{-1} d_b$, with the assumed $S$. If $S$ is right, each observation adds 1/2 to it
# on average, and $2J/p$ is near 1. So something here is worse than we assume. But one number cannot
# say what it is.
#
# The run's summary has the statistics of each instrument, for the eastward wind `Uwind` and the
# northward wind `Vwind`. Among them, `R` and `HBHt` are Desroziers's two estimates, as variances.

# %%
inherited.summary["departures"]["aircraft"]["Uwind"]

# %% [markdown]
# ### Exercise: which instrument is wrong?
#
# Write a function that takes a run's result and an instrument's name, and returns the estimate of
# that instrument's error in m/s, from both components of the wind. Which instrument is trusted too
# much, and which too little?
#
# Hint: The summary's `R` is a variance, and there is one for each component. Variances may be
# averaged, but standard deviations may not.


# %% tags=["starter"]
def estimated_error(result, name):
    return ...


print({name: estimated_error(inherited, name) for name in names})

# %% [markdown] tags=["answer"]
# The satellite is far worse than 6 m/s, so the analysis has been drawing its noise into the state.
# The balloons are better than 6 m/s, so some of their information has been wasted. The aircraft are
# about right.


# %% tags=["answer"]
def estimated_error(result, name):
    components = result.summary["departures"][name].values()
    return np.sqrt(np.mean([component["R"] for component in components]))


print({name: round(float(estimated_error(inherited, name)), 1) for name in names})

# %% tags=["check"]
for name0 in names:
    u0, v0 = (inherited.summary["departures"][name0][key] for key in ("Uwind", "Vwind"))
    mistakes = {
        "That is a variance. Take its root.": (u0["R"] + v0["R"]) / 2,
        "That is what the analysis assumed. Use the entry `R`.": 6.0,
        "Take the mean of the two variances, not their sum.": (u0["R"] + v0["R"]) ** 0.5,
        "Use both components of the wind.": u0["R"] ** 0.5,
    }
    right = ((u0["R"] + v0["R"]) / 2) ** 0.5
    expect(f"The error of the {name0}", estimated_error(inherited, name0), right, mistakes, 2e-3)

# %% [markdown]
# Is it worth mending? Since this is a twin experiment, we can run it once with the hidden values,
# and score both runs against the truth.

# %%
known = {f"{n}.obs error.standard deviation": e for n, e in zip(names, hidden, strict=True)}
ideal = run(OBSERVERS, known)
for label, result in (("6 m/s for all", inherited), ("the true errors", ideal)):
    plt.plot(np.arange(1, 81) / 2, result["scores"]["rmse_analysis_x"] / 1e6, label=label)
plt.gca().set(xlabel="day", ylabel="analysis RMSE of the stream function (10⁶ m²/s)", ylim=0)
plt.legend(title="R assumes")
plt.show()
assert ideal.summary["rmse"]["analysis"]["x"] < 0.75 * inherited.summary["rmse"]["analysis"]["x"]

# %% [markdown]
# The model, $B$ and the observations are the same in both runs. Only three numbers differ. Now
# close that gap, with no help from the truth.

# %% [markdown]
# ### Exercise: mending R
#
# Put your estimates into the YAML, and run it. Then estimate the errors again from the new result,
# and repeat until they change by less than about a tenth. Watch 2J/p as you go.
#
# Hint: It takes two or three rounds. In the first run, the poor instrument spoils the background,
# which makes the good instrument look worse than it is.

# %% tags=["starter"]
MENDED = """
    observers:
    - obs space: {name: aircraft, obs type: Wind, generate: *network}
      obs error: {standard deviation: ...}
    - obs space: {name: balloons, obs type: Wind, generate: *network}
      obs error: {standard deviation: ...}
    - obs space: {name: satellite, obs type: Wind, generate: *network}
      obs error: {standard deviation: ...}
"""
mended = ... if unfinished(MENDED) else run(MENDED)
if mended is not ...:
    print({name: estimated_error(mended, name) for name in names}, mended.summary["2J/p"])

# %% [markdown] tags=["answer"]
# Two rounds give about these values. They are near the hidden ones, 2J/p is near 1, and
# the analysis is about as good as with the true $R$.

# %% tags=["answer"]
MENDED = """
    observers:
    - obs space: {name: aircraft, obs type: Wind, generate: *network}
      obs error: {standard deviation: 5.9}
    - obs space: {name: balloons, obs type: Wind, generate: *network}
      obs error: {standard deviation: 3.0}
    - obs space: {name: satellite, obs type: Wind, generate: *network}
      obs error: {standard deviation: 15.9}
"""
mended = run(MENDED)
print({name: round(float(estimated_error(mended, name)), 1) for name in names})
print("hidden:", np.round(hidden, 1), f"2J/p: {mended.summary['2J/p']:.2f}")
for label, result in (("inherited", inherited), ("mended", mended), ("true R", ideal)):
    print(f"{label}: RMSE {result.summary['rmse']['analysis']['x']:.2g} m²/s")

# %% tags=["check"]
done(mended)
for name0, real in zip(names, hidden, strict=True):
    ratio = mended.summary["departures"][name0]["Uwind"]["assumed R"] ** 0.5 / real
    assert abs(ratio / real - 1) > 0.25, (
        f"For the {name0}, give a standard deviation, not a variance."
    )
    assert 0.75 < ratio < 1.25, (
        f"The error of the {name0} is still too {'high' if ratio > 1 else 'low'}. Estimate it from "
        "the new run, and put that into the YAML."
    )

# %% [markdown]
# ## A trap
#
# The lab went well because its $B$ is about right. Here is the same system with the true $R$, but
# with a $B$ whose standard deviation is a fifth of what it was. We print each estimate divided by
# the true error, so 1 would be right.

# %%
timid = run(OBSERVERS, known | {"background error.standard_deviation": 1.0e6})
ratios = {}
for label, result in (("a sound B", ideal), ("too small a B", timid)):
    variances = [result.summary["departures"][name]["Uwind"]["R"] for name in names]
    ratios[label] = np.sqrt(variances) / hidden
    print(f"{label}: {ratios[label].round(1)}")
assert np.abs(ratios["a sound B"] - 1).max() < 0.2 and ratios["too small a B"].max() > 1.5

# %% [markdown]
# The diagnostic now accuses sound instruments. If we believed it and raised $R$, the analysis would
# heed the observations even less, and the backgrounds would get worse still. So when all the
# instruments seem to have become worse at once, suspect $B$. And check every change of $R$ against
# observations that were not assimilated.
#
# ## On the sphere
#
# One number for each instrument can hide a lot. The departures may be sorted by anything that we
# know of them, and the diagnostic taken for each group. Here 300 stations report the height and the
# wind of lesson 13's shallow water, every six hours for ten days. The analysis assumes an error of
# 10 m for every height, but the real error depends on the latitude. The picture has the departures
# of the heights in the last five days.

# %%
mesh = toyvar.mesh(642)
water = toyvar.model("ShallowWater", mesh, hyperdiffusion_time="P1D")
true_start = toyvar.initial_state(water, "perturbed jets")

sizes = {"stream_function": 5e5, "velocity_potential": 5e4, "h": 2.0}
sphere_B = toyvar.chain(
    true_start,
    toyvar.block("BUMP_NICAS", horizontal_radius=4000e3),
    toyvar.block("StdDev", standard_deviations=sizes),
    toyvar.block("GeostrophicBalance"),
    toyvar.block("BUMP_PsiChiToUV"),
)
cells = rng.choice(642, 300, replace=False)
sites = {key: np.tile(mesh.places[key][cells], 40) for key in ("latitude", "longitude")}
sites["hours"] = np.repeat(6 * np.arange(1, 41), 300)
real_error = np.interp(sites["latitude"], [-40, -20, 20, 40], [10, 20, 20, 5])


def observe(variable, real, assumed):
    blank = toyvar.observations({variable: 0}, 1, **sites)
    exact = toyvar.hofx(true_start, blank, model=water).ravel()  # H(x) along the true forecast
    noisy = exact + real * rng.standard_normal(exact.size)
    return toyvar.observations({variable: noisy}, assumed, name=variable, **sites)


reports = [observe("h", real_error, 10), observe("u", 2, 2), observe("v", 2, 2)]
first = true_start + sphere_B.randomize(rng)
steps = list(toyvar.cycle(first, sphere_B, reports, model=water, window="PT6H"))
heights = [step.observations[0] for step in steps[20:]]
height_ombg = np.concatenate([obs.ombg for obs in heights])
height_oman = np.concatenate([obs.oman for obs in heights])
latitude = np.concatenate([obs.metadata["latitude"] for obs in heights])

plt.plot(latitude, height_ombg, ".", markersize=2)
plt.gca().set(xlabel="latitude (°)", ylabel="O − B of the height (m)")
plt.show()

# %% [markdown]
# ### Exercise: errors by latitude
#
# The tropical departures might be large because the stations are poor, or because the background
# is. Can the diagnostic tell, without seeing `real_error`? Apply your `desroziers` to `height_ombg`
# and `height_oman` in three bands: south of 40°S, within 20° of the equator, and north of 40°N.
# List the three estimates of $\sigma_o$ in that order, and compare them with those of $\sigma_b$.
#
# Hint: `height_ombg[latitude < -40]` has the departures of the first band.

# %% tags=["starter"]
by_band = ...  # three values of sigma_o, in metres

# %% [markdown] tags=["answer"]
# It finds that the stations are at fault. Their errors come out near the real 10, 20 and 5 m, while
# the estimate for the background is only 4 to 5 m in all three bands. One estimate for the whole
# globe would have trusted the tropics too much, and the north too little. Trust the estimate of
# $\sigma_b$ less, since it depends more on the $B$ that was assumed.

# %% tags=["answer"]
by_band = []
bands = {"south": latitude < -40, "tropics": np.abs(latitude) < 20, "north": latitude > 40}
for label, band in bands.items():
    sigma_o, sigma_b = desroziers(height_ombg[band], height_oman[band])
    by_band.append(sigma_o)
    print(f"{label}: σo = {sigma_o:.1f} m, σb = {sigma_b:.1f} m")
assert np.allclose(by_band, [10, 20, 5], rtol=0.2)

# %% tags=["check"]
bands0 = latitude < -40, np.abs(latitude) < 20, latitude > 40
right = np.sqrt([np.mean((height_ombg * height_oman)[band0]) for band0 in bands0])
mistakes = {"Those are variances. Take their roots.": right**2, "Begin in the south.": right[::-1]}
expect("The list of errors", by_band, right, mistakes, 0.002)

# %% [markdown]
# ## What you have learnt
#
# - The mean of (O − A)(O − B) estimates $R$, and that of (A − B)(O − B) estimates $H B H^T$.
#   Neither needs a truth.
# - 2J/p tells you that something is wrong, and Desroziers's estimates tell you for which
#   instrument.
# - The estimates are exact only if the analysis is already right. Iterating mends a wrong $R$, but
#   only as far as $B$ is sound and the departures have no bias.
