"""Uses what the manual of 2cae28f offers to a program, and its own examples leave out.

Each array that it leaves is held to that release's. It must stay as it is.
"""

from datetime import datetime
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import toyvar
from toyvar import block, course, extend

# Parts of one's own, with all that each is given.
updates = []


@extend.models.register("Two Tracers")
class TwoTracers(extend.Model):
    parameters = ("growth_rate",)
    variables = (extend.Variable("a", levels=2, units="K"), extend.Variable("b"))

    class Options(extend.ModelOptions):
        growth_rate: float = 0.1

    def forward(self, x):
        return x + self.options.growth_rate * np.sin(np.roll(x, 1))


@extend.central_blocks.register("Neighbours")
class Neighbours(extend.CentralBlock):
    class Options(extend.BlockOptions):
        share: float = 0.5

    def __init__(self, options, space, context):
        super().__init__(options, space, context)
        self.u = np.eye(space.size) + options.share * np.eye(space.size, k=1)

    def multiply(self, increment):
        return increment.with_data(self.u @ self.u.T @ increment.data)

    @property
    def root_size(self):
        return self.space.size

    def root(self, control):
        return self.space.zeros().with_data(self.u @ control)

    def root_adjoint(self, increment):
        return self.u.T @ increment.data


@extend.outer_blocks.register("Follows The Flow")
class FollowsTheFlow(extend.OuterBlock):
    def update(self, context):
        updates.append(context.times)
        self.scale = 0.5 + 0.1 * np.abs(context.background)

    def multiply(self, increment):
        return increment * self.scale

    multiply_adjoint = multiply

    def left_inverse_multiply(self, increment):
        return increment / self.scale


@extend.outer_blocks.register("From Half")
class FromHalf(extend.OuterBlock):
    def __init__(self, options, space, context):
        super().__init__(options, space, context)
        assert list(self.space.names) == ["x"]
        self.inner = extend.Space(self.space.geometry, [extend.Variable("half")])

    def multiply(self, increment):
        return extend.Fields(self.space, 2 * increment.data)

    def multiply_adjoint(self, increment):
        return extend.Fields(self.inner, 2 * increment.data)

    def left_inverse_multiply(self, increment):
        return extend.Fields(self.inner, increment.data / 2)


@extend.operators.register("Square")
class Square(extend.ObsOperator):
    inputs = ("x",)

    class Options(extend.OperatorOptions):
        factor: float = 1.0

    def __init__(self, options, obs, space):
        super().__init__(options, obs, space)
        self.factor = options.factor

    def simulate(self, obs, columns):
        return self.factor * columns["x"] ** 2

    def jacobian(self, obs, columns):
        return {"x": 2 * self.factor * columns["x"][:, None, :]}


@extend.predictors.register("state")
class State(extend.Predictor):
    inputs = ("x",)

    class Options(extend.PredictorOptions):
        offset: float = 0.0

    def __init__(self, options, operator, space):
        super().__init__(options, operator, space)
        self.offset = options.offset

    def evaluate(self, obs, columns):
        return columns["x"] - self.offset * obs.numbers("location")[:, None]


@extend.filters.register("Far In The East")
class FarInTheEast(extend.Filter):
    class Options(extend.FilterOptions):
        limit: float = 1.0

    def __init__(self, options):
        super().__init__(options)
        self.limit = options.limit

    def fails(self, screening, chosen):
        east = screening.obs.numbers("location")[:, None] >= 0.5
        return east & (np.abs(screening.departures) > self.limit * screening.errors)


rng, grid = np.random.default_rng(0), toyvar.ring(12)
where, areas = grid.places["location"], grid.areas
model = toyvar.model("L95", grid, tstep="PT6H")
truth = toyvar.initial_state(model, "noise", seed=1, mean=3, amplitude=2)
first = truth + 0.5 * rng.standard_normal(grid.size)
members = toyvar.fields(grid, x=first["x"][..., None] + 0.5 * rng.standard_normal((1, 12, 5)))

own_b = toyvar.chain(first, block("Neighbours", share=0.3), block("Follows The Flow"))
own_matrix, own_draw = own_b.todense(), own_b.randomize(rng)
doubled = toyvar.chain(first, block("Neighbours"), block("From Half")).multiply(members)
keys = {
    "obs operator": {"name": "Square", "factor": 0.2},
    "obs bias": {"variational bc": {"predictors": [{"name": "state", "offset": 2}]}},
    "obs filters": [{"filter": "Far In The East", "limit": 0.8}],
}
squares = toyvar.observations(
    {"x": 0.2 * truth.data**2}, 0.5, location=where, name="squares", options=keys
)
squares_of_members = toyvar.hofx(members, squares)
own = toyvar.analyse(first, own_b, [squares], outer_loops=2)
own_state, own_beta = own.state, np.array(own.bias["squares"]["state"])
own_costs = np.array([[cost[k] for k in ("J", "Jb", "Jo", "Jc", "nobs")] for cost in own.cost])
assert own.converged and own.convergence is not None

tracers = toyvar.model("Two Tracers", grid, tstep="PT1H", growth_rate=0.2)
pair = toyvar.fields(grid, a=rng.standard_normal((2, 12)), b=1.0)
later = toyvar.observations({"b": np.full(12, 1.8)}, 0.1, location=where, hours=3)
fitted = toyvar.analyse(
    pair, 0.01 * np.eye(36), [later], model=tracers, parameters={"growth rate": 0.1}
)
growth_rate = float(*fitted.parameters.values())

# Fields and operators.
changed = members.copy()
changed["x"] = 2 * members["x"]
algebra = np.sqrt((changed - first) ** 2 / 3 + 1) * members.mean() + members.member(1)
assert members.members == 5 and members["x"].shape == (1, 12, 5)
as_xarray = toyvar.to_xarray(pair)["a"].values
figure, axes = plt.subplots()
assert toyvar.plot(pair, title="b", ax=axes, variable="b") is figure
B = toyvar.chain(first, block("spectral correlation", length_scale=1))
M = toyvar.linearize(model, first, "PT12H")
combined = (2 * M @ B @ M.T + B).todense()
products = [M.forward(first.data), M.adjoint(first.data), (M @ first).data, B @ first.data]
assert M.shape == B.shape == (12, 12) and isinstance(B.summary(), dict)
sampled = toyvar.chain(first, block("Ensemble"), ensemble=members).todense()

# Analyses.
hours = np.tile([6, 12], 6)
obs = toyvar.observations({"x": truth.data}, np.linspace(0.5, 1, 12), location=where, hours=hours)
through_the_model = toyvar.hofx(first, obs, model=model)
sparse = scipy.sparse.diags_array(np.linspace(1, 2, 12))
from_sparse = toyvar.analyse(first, sparse, [obs], minimizer="DRPLanczos", iterations=30)
wrapped = toyvar.chain(first, aslinearoperator(sparse), block("StdDev", stddev_scale_factor=2))
from_operator = toyvar.analyse(first, wrapped, [obs], reduction=1e-10)
forced = toyvar.analyse(first, B, [obs], model=model, model_error=0.1 * np.eye(12))
forcing = forced.model_error
jumped = toyvar.analyse(first, B, [obs], model=model, model_error=B, subwindow="PT6H")
cheap = toyvar.model("L95", grid, tstep="PT6H", f=7)
cheaply = toyvar.analyse(first, B, [obs], model=model, inner_model=cheap, outer_loops=2)
filtered = toyvar.letkf(members, [obs], support_radius=4, model=model)
inflated = toyvar.inflate(filtered, multiplicative=1.1, prior=members, rtpp=0.2, rtps=0.3)

# Cycles.
robust = {"obs error": {"robust": {"norm": "huber", "threshold": 1.0}}, "obs bias": {"bias": 0.1}}
stations = toyvar.network("x", 0.7, every="PT6H", name="stations", location=where, options=robust)
twin = {"model": model, "window": "PT6H", "cycles": 3, "truth": truth, "seed": 2}
with_members = twin | {"ensemble": members, "inflation": {"multiplicative": 1.05}}
*_, step = toyvar.cycle(
    first, B, [stations], start="2001-02-03", update="LETKF", support_radius=5, **with_members
)
(seen,) = step.observations
assert (step.number, step.time.replace(tzinfo=None)) == (2, datetime(2001, 2, 3, 18))
assert (seen.name, list(seen.variables)) == ("stations", ["x"])
states = [step.background.data, step.analysis.data, step.truth.data, step.ensemble.data]
step_beta = np.array(step.bias["stations"]["constant"])
table = [seen.values, seen.errors, seen.used, seen.ombg, seen.oman, seen.weights]
table += [seen.hours, seen.metadata["location"]]

updates.clear()
flow_dependent = [step.analysis.data for step in toyvar.cycle(first, own_b, [stations], **twin)]
assert len({tuple(times) for times in updates}) >= 3
overlapping = twin | {"window": "PT12H", "shift": "PT6H", "cost_type": "4D-Weak"}
*_, step = toyvar.cycle(first, B, [stations], model_error=B, true_model=cheap, **overlapping)
weak = [step.analysis.data, *(error.data for error in step.model_error)]
*_, step = toyvar.cycle(first, B, [stations], update="EDA", **with_members)
eda = step.ensemble
localized = block("Ensemble", localization={"saber central block": block("ID")})
*_, step = toyvar.cycle(
    first,
    toyvar.chain(first, localized, ensemble=members),
    [stations],
    time_lagged=1,
    support_radius=4,
    **with_members,
)
lagged = step.analysis
simulated = []


def own_analysis(background, ensemble, observations):
    return toyvar.analyse(background, np.cov(ensemble.data) + np.eye(12), observations)


def own_update(ensemble, analysis, observations):
    simulated.append(observations[0].simulated)
    return toyvar.letkf(ensemble, observations, support_radius=4)


*_, step = toyvar.cycle(
    first, None, [stations], analysis=own_analysis, update=own_update, **with_members
)
own_cycle = [step.ensemble.data, np.array(step.bias["stations"]["constant"])]

# Results, and faults.
experiment = {
    "geometry": {"resol": 12},
    "model": {"name": "L95", "tstep": "PT6H"},
    "initial condition": {"date": "2000-01-01T00:00:00Z", "analytic init": {"method": "noise"}},
    "forecast length": "PT6H",
}
toyvar.run(experiment, out="kept", report=False)
toyvar.run(experiment, "kept", {"forecast length": "P1D"}, report=False, overwrite=True)
result = toyvar.Result("kept")
assert result.out.samefile("kept") and result["forecast"].equals(result.datasets["forecast"])
assert all(Path(path).suffix == ".svg" for path in result.save_figures("svg"))
stored = result["forecast"]["x"].values

errors = rng.standard_normal((12, 30))
compared = toyvar.compare_covariances({"B": B, "I": np.eye(12)}, errors, background=first)
assert isinstance(compared, toyvar.CovarianceComparison) and list(compared.ranking) == ["I", "B"]
assert "spectrum" in compared.figures and compared.summary
measures = [compared.dataset[name].values for name in ("stddev_x", "correlation_x", "spectrum_x")]

assert issubclass(toyvar.InputError, toyvar.ToyvarError)
assert issubclass(toyvar.RunError, toyvar.ToyvarError)
assert issubclass(toyvar.ConvergenceWarning, Warning)

course.write_stand_in("stations.csv")
reports = course.read_stations("stations.csv", temperature=None, elevation=None)
report_names = sorted(map(str, reports.variables))
report_values = [reports[name].values for name in report_names if reports[name].dtype == float]
