"""Names in a run's results. They stand apart so that the report need not load what writes them."""

ALL = "all"  # stands for the sum of an obs space's quantities
WHOLE = "all"  # the name of the region that has no bounds
STDDEV = "analysis-stddev"  # the dataset
SCORES = {"rmse": "RMSE", "bias": "bias", "acc": "anomaly correlation"}  # of forecasts
TUNED = {
    "inflation": ("inflation",),
    "tuned": ("localization radius", "ensemble weight", "static weight"),
}


def score_name(measure: str, stage: str, variable: str) -> str:
    """Return the name of a series in the dataset `scores`."""
    return f"{measure}_{stage}_{variable}".replace(" ", "_")
