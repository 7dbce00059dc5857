"""Each loss agrees with its own derivatives, and Python's with C's."""

import numpy as np
import pytest

from pyhog import _losses
from pyhog._binding.arrays import as_matrix
from pyhog._sources.rows import Rows

pytestmark = pytest.mark.parametrize(
    "loss", [*map(_losses.named, _losses.NAMES)], ids=_losses.NAMES
)

Z, Y = np.linspace(-6, 6, 30), np.resize([1.0, 1, -1], 30)


def test_the_derivatives_are_those_of_the_values(loss):
    for function, derivative in [(loss.values, loss.slopes), (loss.slopes, loss.curvatures)]:
        differences = (function(Z + 1e-5, Y) - function(Z - 1e-5, Y)) / 2e-5
        np.testing.assert_allclose(derivative(Z, Y), differences, rtol=1e-6)


def test_the_conjugate_touches_the_loss(loss):
    slopes = loss.slopes(Z, Y)
    np.testing.assert_allclose(loss.conjugates(slopes, Y), slopes * Z - loss.values(Z, Y))


def test_the_link_gives_the_best_constant(loss):
    assert loss.slopes(np.full(30, loss.link(Y.mean())), Y).sum() == pytest.approx(0, abs=1e-12)


def test_c_has_the_same_loss(loss):
    sums = Rows(as_matrix(np.eye(30)), Y, threads=1, loss=loss).sums(np.append(Z, 0))
    np.testing.assert_allclose(sums.gradient[:-1], loss.slopes(Z, Y))
    assert sums.loss == pytest.approx(loss.values(Z, Y).sum())
    assert sums.curvature == pytest.approx(loss.curvatures(Z, Y).sum())
