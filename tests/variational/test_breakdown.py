import numpy as np
import pytest

import toyvar
from support import Twin
from toyvar.core.diagonal import Diagonal
from toyvar.covariance.blocks.hybrid import Hybrid
from toyvar.variational.jc import DigitalFilter
from toyvar.variational.jo import Jo

pytestmark = pytest.mark.parametrize(
    "algorithm", ["DRPCG", "RPCG", "DRPLanczos", "RPLanczos", "GMRESR"]
)


@pytest.mark.parametrize(
    ("factor", "cause"), [(-1.0, "negative curvature"), (np.nan, "not finite")]
)
@pytest.mark.parametrize("kind", ["3D-Var", "4D-Var"])
def test_a_faulty_b_names_jb(kind, algorithm, factor, cause, monkeypatch):
    monkeypatch.setattr(Hybrid, "multiply", lambda self, x: x * (100 * factor))
    monkeypatch.setattr(Hybrid, "small_matrix", lambda b, _: 100 * factor * np.eye(b.space.size))
    with pytest.raises(toyvar.RunError, match=f"term Jb .*{cause}"):
        toyvar.run(Twin(kind).config(algorithm))


def test_a_negative_term_is_named(algorithm, monkeypatch):
    def finish(self, parameters):
        self.departures, self.precision = -self.total, Diagonal(-np.ones(self.size))
        self.value = self.cost_of(self.departures)

    monkeypatch.setattr(DigitalFilter, "finish", finish)
    with pytest.raises(toyvar.RunError, match=r"term Jc \(jcdfi\) is -.* at the background"):
        toyvar.run(Twin("4D-Var").config(algorithm))


def test_an_infinite_term_is_named(algorithm):
    twin = Twin("3D-Var")
    config = twin.config(algorithm)
    config["cost function"]["observations"]["observers"][1]["obs bias"]["bias"] = 1e200
    with pytest.raises(toyvar.RunError, match=r"term Jo \(biased\) is inf"):
        toyvar.run(config)


def test_a_wrong_adjoint_stops_the_run(algorithm, monkeypatch):
    monkeypatch.setattr(Jo, "adjoint", lambda self, k, dy, dx: self.hofx.adjoint(k, -dy, dx))
    with pytest.raises(toyvar.RunError, match="negative curvature"):
        toyvar.run(Twin("3D-Var").config(algorithm))
