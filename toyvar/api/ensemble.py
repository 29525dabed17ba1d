"""The LETKF, and inflation."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from toyvar.api.arguments import as_ensemble, fitted, keywords
from toyvar.api.hofx import observe
from toyvar.api.observations import Observations, listed, tell_if_timed
from toyvar.assemble.build_letkf import build_local_solver
from toyvar.core.communicator import ALONE
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, deviations
from toyvar.ensemble.inflation import Inflation
from toyvar.ensemble.options import UpdateOptions
from toyvar.ensemble.solver import EnsembleObs
from toyvar.models.base import Model

UNLOCALIZED = 1e30  # a support radius at which the taper is 1 everywhere


def letkf(
    ensemble: Fields,
    observations: Observations | Sequence[Observations],
    support_radius: float | None = None,
    *,
    model: Model | None = None,
    vertical_localization: float | Mapping[str, Any] | None = None,
    start: str | datetime | None = None,
) -> Fields:
    """Return the members after the LETKF, which moves their mean too.

    As in OOPS, quality control judges H of the members' mean.

    Args:
        observations: those from a cycle keep its quality control, and its H(x) of the members.
        support_radius: where an observation's weight reaches zero, in metres or in points of the
            ring. With none, nothing is localized.
        model: with one, each observation is compared with the forecasts at its own hour.
        vertical_localization: a support radius in levels, or the keys of that section in a YAML,
            as in {"lengthscale": 0.5, "lengthscale units": "logp"}.
        start: the date of the members, for a model that asks for the time.
    """
    members, spaces = as_ensemble(ensemble, "the ensemble"), listed(observations)
    options = update_options("letkf", "LETKF", support_radius, vertical_localization)
    radius = options.support_radius or UNLOCALIZED
    if model is not None:
        model, members = fitted(model, members)
    observed = []
    observers, simulated, at_mean = observe(members, spaces, model, start, also_mean=True)
    for given, observer, y, hofx in zip(spaces, observers, simulated, at_mean, strict=True):
        found = given.found  # by a cycle
        if model is None and np.array_equal(found.get("members", ()), members.data):
            y = np.moveaxis(found["simulated"], -1, 0)
        else:
            tell_if_timed([given], model, "For H(x) at each time, pass the ensemble unchanged.")
        if found:
            r = observer.weighting(hofx.obs, found["errors"], found["used"])
        else:
            r = observer.departures(hofx, members=y).weighting
        observed.append(EnsembleObs.for_mean(hofx, y, r))
        if "oman" in found:
            observed[-1] = observed[-1]._replace(weighting=r.at(found["oman"]))
    size = members.data.shape[1]
    solver = build_local_solver(members.space, size, observers, lambda: radius, options)
    (updated,) = solver.update([deviations(members).data], observed)
    return members.mean() + members.with_data(updated)


def update_options(function: str, name: Any, radius: Any, vertical: Any) -> UpdateOptions:
    """Return the `update` section that these arguments stand for."""
    if vertical is not None:
        keys = vertical if isinstance(vertical, Mapping) else {"vertical lengthscale": vertical}
        vertical = keywords(function, keys)
    keys = {"name": name, "support radius": radius, "vertical localization": vertical}
    return UpdateOptions.model_validate(keywords(function, keys))


def inflate(
    ensemble: Fields,
    multiplicative: float = 1.0,
    *,
    prior: Fields | None = None,
    rtpp: float = 0.0,
    rtps: float = 0.0,
) -> Fields:
    """Return the members with the same mean, and their perturbations inflated.

    `rtpp` and `rtps` first relax them to the perturbations, or to the spread, of the `prior`.
    """
    members = as_ensemble(ensemble, "the ensemble")
    keys = {"multiplicative": multiplicative, "rtpp": rtpp, "rtps": rtps}
    inflation, before = Inflation.model_validate(keywords("inflate", keys)), members
    if prior is not None:
        before = members.space.matched(as_ensemble(prior, "the prior"))
        if before.members != members.members:
            raise InputError(f"the prior has {before.members} members, not {members.members}.")
    elif inflation.rtpp or inflation.rtps:
        raise InputError("rtpp and rtps need the `prior` ensemble.")
    if isinstance(inflation.multiplicative, str):
        raise InputError("adaptive inflation needs a cycle, whose innovations it follows.")
    relaxed = inflation.relaxed(deviations(before).data, deviations(members).data, ALONE)
    return members.mean() + members.with_data(inflation.multiplicative * relaxed)
