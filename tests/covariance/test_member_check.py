import numpy as np
import pytest
import xarray as xr

import toyvar
from foreign_files import NOON, atmosphere, ioda, observer
from support import block
from toyvar import InputError
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, Space, Variable
from toyvar.covariance.member_check import MemberCheck

SIZE = 600


def checked(members, quantity="", comm=None, numbers=None):
    space = Space(toyvar.ring(SIZE), [Variable("x", quantity=quantity)])
    check = MemberCheck(Fields(space, members[0]))
    for k in numbers or range(len(members)):
        check.add(0, k, f"m{k}.nc", Fields(space, members[k]))
    check.conclude(comm or Communicator())
    return check


def sound(rng, count=6):
    return 280 + 10 * np.sin(np.arange(SIZE) / 50) + rng.standard_normal((count, SIZE))


@pytest.mark.parametrize("quantity", ["", "air temperature"])
@pytest.mark.parametrize("bad", [[0], [4], [1, 2]])
@pytest.mark.parametrize(("factor", "cause"), [(0, "never have been filled"), (50, "blown up")])
def test_a_member_that_cannot_be_meant_is_refused(quantity, bad, factor, cause, rng):
    members = sound(rng)
    members[bad] *= factor
    with pytest.raises(InputError, match=f"x in m{bad[0]}.nc .* {cause}"):
        checked(members, quantity)


@pytest.mark.parametrize("count", [2, 6])
def test_one_impossible_value_is_enough(count, rng):
    members = sound(rng, count)
    members[1, 301] = 900
    with pytest.raises(InputError, match=r"m1.nc is from .* to 900"):
        checked(members, "air temperature")


def test_doubtful_members_get_a_warning(rng, caplog):
    members = sound(rng, 9)
    members[1] += 20
    members[2, 301] = 1e4
    members[5] = members[3]
    checked(members)
    assert caplog.text.count("far from the other") == 2 and "m5.nc is a copy of m3" in caplog.text
    members = rng.standard_normal((6, SIZE))
    members[0] = 0
    checked(members)
    assert "m0.nc is all zero" in caplog.text


@pytest.mark.parametrize("count", [2, 3, 5, 40])
def test_sound_ensembles_get_no_word(count, rng, caplog):
    for _ in range(10):
        noise = rng.standard_normal((count, SIZE))
        checked(sound(rng, count), "air temperature")
        for quantity in ("", "pressure", "specific humidity", "air temperature"):
            checked(1e-3 * noise, quantity)
        checked(np.maximum(noise - 2, 1e-9) * 10 ** rng.uniform(-8, 0, (count, 1)))  # showers
    assert not caplog.text


def test_a_rank_judges_the_members_of_all(rng, caplog):
    members = sound(rng)
    members[4] = members[1]
    other = checked(members, numbers=range(3, 6))

    class Pair(Communicator):
        def gather(self, item):
            return [item, (other.digests, other.sketches)]

    checked(members, comm=Pair(), numbers=range(3))
    assert "m4.nc is a copy of m1.nc" in caplog.text


def experiment(reader, change):
    atmosphere().to_netcdf("state.nc")
    noise = np.random.default_rng(0).standard_normal((5, *atmosphere()["t"].shape))
    members = xr.concat([atmosphere()] * 5, "member")
    members["t"].values += noise
    change(members["t"].values)
    members.to_netcdf("members.nc")
    common = {
        "geometry": {"points from": "state.nc"},
        "time window": {"begin": "2020-03-01T09:00:00Z", "length": "PT6H"},
        "observations": {"observers": [observer(ioda())]},
    }
    if reader == "LETKF":
        background = {"file": "members.nc", "date": NOON}
        return common | {"background": background, "local ensemble DA": {"solver": "LETKF"}}
    b = {"ensemble": {"file": "members.nc"}, "saber central block": block("Ensemble")}
    b |= {"covariance model": "SABER", "iterative ensemble loading": reader == "streamed"}
    background = {"date": NOON, "filename": "state.nc"}
    cost = common | {"cost type": "3D-Var", "background": background, "background error": b}
    return {"cost function": cost, "variational": {"iterations": [{"ninner": 3}]}}


@pytest.mark.parametrize("reader", ["held", "streamed", "LETKF"])
def test_every_reader_checks(reader, caplog):
    for value, cause in ((0, "all 0"), (np.nan, "NaN")):
        with pytest.raises(InputError, match=f"member 3 .*members.nc is {cause}"):
            toyvar.run(experiment(reader, lambda t, value=value: t[2].fill(value)), report=False)
    toyvar.run(experiment(reader, lambda t: np.copyto(t[4], t[1])), report=False)
    assert caplog.text.count("is a copy of member 2") == 1
