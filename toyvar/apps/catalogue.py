"""The list of applications, from which a configuration's top-level keys choose one."""

from collections.abc import Iterator
from pkgutil import resolve_name

from toyvar.apps.application import Application, best_fit, is_perfect_fit
from toyvar.config.section import Section

_APPLICATIONS = (
    "analysis:SingleAnalysis",
    "cycling.application:Cycling",
    "comparison.application:Comparison",
    "twin_analysis:TwinAnalysis",
    "forecast:Forecast",
    "ensemble_forecast:EnsembleForecast",
    "hofx:HofXApplication",
    "covariance_tools:CovarianceTools",
    "local_ensemble:LocalEnsemble",
    "member_runs:MemberRuns",
    "state_tools:Difference",
    "state_tools:Addition",
    "adjoint_forecast:AdjointForecast",
    "covariance_comparison:CompareCovariances",
    "ensemble_statistics:EnsembleStatistics",
)

# OOPS's other applications, by a key that only they have.
_UNBUILT = {
    "truncation tolerance": "SqrtOfVertLoc, the square root of a vertical localization",
    "max neig output": "SqrtOfVertLoc, the square root of a vertical localization",
    "hybrid weights": "HybridGain",
    "recentered output": "EnsRecenter",
    "assimilation": "ControlPert, the EDA with a control member",
    "templating information": "EnsembleApplication with a template. List the members' files",
    "analysis type": "EnsembleInflation",
    "sample increments": "RescaleEnsPerts",
    "dfi": "Dfi, the digital filter initialization",
    "linear model geometry": "LinearizationError",
    "hybrid linear model": "GenHybridLinearModelCoeffs",
    "output geometry": "ConvertState or ConvertIncrement",
}


def applications() -> Iterator[type[Application]]:
    """Yield each application. It is imported only when its turn comes."""
    return (resolve_name(f"toyvar.apps.{name}") for name in _APPLICATIONS)


def choose(config: Section) -> type[Application]:
    for key in filter(config.get, _UNBUILT):
        raise config.error(key, f"not supported: it belongs to OOPS's application {_UNBUILT[key]}.")
    for application in applications():
        if is_perfect_fit(config, application):  # no later one can do better
            return application
    return best_fit(config, list(applications()))
