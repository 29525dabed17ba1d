import numpy as np

from toyvar.core.operator import LinearOperator, dot_product_test


class Dense(LinearOperator):
    def __init__(self, forward, adjoint):
        self.shape, self.a, self.b = forward.shape, forward, adjoint

    def forward(self, x):
        return self.a @ x

    def adjoint(self, y):
        return self.b @ y


def test_the_dot_product_test_sees_one_slightly_wrong_entry(rng):
    a = rng.standard_normal((30, 20))
    assert dot_product_test(Dense(a, a.T), rng) < 1e-14
    wrong = a.T.copy()
    wrong[3, 4] *= 1 + 1e-6
    assert dot_product_test(Dense(a, wrong), rng) > 1e-11


def test_it_passes_a_zero_operator(rng):
    assert dot_product_test(Dense(np.zeros((3, 2)), np.zeros((2, 3))), rng) == 0
