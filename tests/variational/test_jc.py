import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal.windows import chebwin
from scipy.stats import binom

from toyvar.variational.jc import dolph_chebyshev


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize(("steps", "cutoff"), [(2, 3), (8, 4), (16, 3), (24, 12.5)])
def test_the_weights_are_a_dolph_chebyshev_window(steps, cutoff):
    decibels = 20 * np.log10(np.cosh(steps * np.arccosh(1 / np.cos(np.pi / cutoff))))
    window = chebwin(steps + 1, decibels)
    assert_allclose(dolph_chebyshev(steps, cutoff), window / window.sum(), atol=1e-12)


@pytest.mark.parametrize("steps", [2, 16, 2000])
def test_at_a_cutoff_of_two_steps_they_are_binomial(steps):
    assert_allclose(dolph_chebyshev(steps, 2), binom.pmf(range(steps + 1), steps, 0.5), atol=1e-14)
