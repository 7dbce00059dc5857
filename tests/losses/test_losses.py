"""Each loss agrees with the plain formula and its own derivatives, and Python's with C's."""

import numpy as np
import pytest
import scipy.optimize

import pyhog
from pyhog import _losses
from pyhog._binding import passes
from pyhog._binding.arrays import as_matrix
from pyhog._losses.kinked import Rounded
from tests.optimise import exact

LOSSES = ["squared", "logistic", "squared_hinge", "poisson", "gamma"]
LOSSES += [("tweedie", 1.1), ("tweedie", 1.7), ("huber", 2.0), "binomial"]
LOSSES += [("quantile", 0.3), "hinge"]
Z = np.linspace(-6, 6, 30)


@pytest.fixture(params=LOSSES, ids=str)
def case(request):
    settings = exact.arguments(request.param)
    loss = _losses.named(settings.pop("loss"), **settings)
    y = np.resize([1.0, 1, -1] if loss.classifies else [0.3, 40, 2 * (loss.name == "gamma")], 30)
    return loss, np.resize([0, 0.3, 1, 1], 30) if loss.name == "binomial" else y, request.param


def test_the_values_are_the_documented_ones(case):
    loss, y, name = case
    np.testing.assert_allclose(
        loss.values(Z, y), exact.losses(Z, y > 0 if loss.classifies else y, name)
    )


def test_the_derivatives_are_those_of_the_values(case):
    loss, y, _ = case
    for function, derivative in [(loss.values, loss.slopes), (loss.slopes, loss.curvatures)]:
        differences = (function(Z + 1e-5, y) - function(Z - 1e-5, y)) / 2e-5
        np.testing.assert_allclose(derivative(Z, y), differences, rtol=1e-6, atol=1e-8)


def other_tangents(loss, y):
    """Their slopes, and the loss's heights above them."""
    touching = Z + np.resize([0.01, -0.2, 1.5, -3], 30)
    slopes = loss.slopes(touching, y)
    return slopes, loss.values(Z, y) - loss.values(touching, y) - slopes * (Z - touching)


def test_heights_above_other_tangents(case):
    loss, y, _ = case
    slopes, heights = other_tangents(loss, y)
    np.testing.assert_allclose(loss.heights(Z, y, slopes), heights, atol=1e-9)
    np.testing.assert_allclose(loss.heights(Z, y, 0 * Z), loss.values(Z, y), atol=1e-9)


def test_the_link_gives_the_best_constant(case):
    loss, y, _ = case
    if loss.starts_at_mean:
        best = scipy.optimize.brentq(lambda z: loss.slopes(np.full(30, z), y).sum(), -50, 50)
        assert loss.link(y.mean()) == pytest.approx(best)


def in_c(loss, z, y, kernel, **more):
    sums, margins = np.empty(len(z) + 5), np.empty(len(z))
    fields = {"loss": loss.in_c(), "x": np.append(z, 0), "count": len(z), "margins": margins}
    passes.fit_pass(
        "evaluation",
        as_matrix(np.eye(len(z))),
        y,
        {"kernel": kernel},
        fields | {"sums": sums} | more,
    )
    return sums


@pytest.mark.parametrize("kernel", pyhog.kernels())
def test_c_has_the_same_loss(case, kernel):
    loss, y, _ = case
    sums = in_c(loss, Z, y, kernel)
    np.testing.assert_allclose(sums[:30], loss.slopes(Z, y), rtol=1e-12)
    assert sums[31] == pytest.approx(loss.values(Z, y).sum(), rel=1e-13)
    assert sums[32] == pytest.approx(loss.curvatures(Z, y).sum())
    slopes, heights = other_tangents(loss, y)
    for row, weights in enumerate(np.eye(30)):
        assert in_c(loss, Z, y, kernel, weights=weights, tangents=slopes)[-1] >= heights[row] - 1e-9
    assert np.isfinite(in_c(loss, 1e9 * Z, y, kernel)).all()


@pytest.mark.parametrize("sharp", [_losses.named("quantile", quantile=0.3), _losses.named("hinge")])
def test_a_rounded_kink(sharp):
    y, width = np.resize([1.0, 1, -1], 30), 3.0
    case = (loss := Rounded(sharp, width)), y, None
    shortfalls = sharp.values(Z, y) - loss.values(Z, y) / width
    assert 0 <= shortfalls.min() <= shortfalls.max() <= width / 2 + 1e-12
    test_the_derivatives_are_those_of_the_values(case)
    test_heights_above_other_tangents(case)
    for kernel in pyhog.kernels():
        test_c_has_the_same_loss(case, kernel)


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_a_deviance_keeps_its_digits_at_a_near_fit(power):
    y, loss = np.array([3e6]), _losses.named("tweedie", power)
    expected = y[0] ** (2 - power) * 1e-12 / 2
    assert in_c(loss, np.log(y) + 1e-6, y, None)[2] == pytest.approx(expected, rel=1e-5)
