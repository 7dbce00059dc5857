"""Standard errors of the other losses, against statsmodels or the sandwich written out."""

import numpy as np
import pytest
import statsmodels.api as sm

import pyhog
from tests.optimise import exact
from tests.optimise.test_models import problem
from tests.support import chunked, dense, one_hot

LOG = sm.families.links.Log()


def both(model):
    return np.append(model.stderr, model.intercept_stderr)


@pytest.mark.parametrize(
    ("loss", "family"),
    [
        ("poisson", sm.families.Poisson()),
        ("gamma", sm.families.Gamma(LOG)),
        (("tweedie", 1.4), sm.families.Tweedie(LOG, 1.4)),
    ],
)
def test_counts_and_amounts(loss, family):
    X, y, rest = problem(loss, columns=4)
    model = pyhog.fit(X, y, offset=rest["offset"], stderr=True, **exact.arguments(loss))
    theirs = sm.GLM(y, np.c_[X, np.ones(len(y))], family, rest["offset"]).fit(cov_type="HC0")
    np.testing.assert_allclose(both(model), theirs.bse, rtol=1e-3)
    assert (np.abs(np.append(model.coef, model.intercept) - theirs.params) < theirs.bse / 10).all()


@pytest.mark.parametrize("loss", [("huber", 0.7), "squared_hinge"], ids=str)
def test_losses_with_a_kink(loss):
    X, y, _ = problem(loss, columns=4)
    model, A = pyhog.fit(X, y, stderr=True, **exact.arguments(loss)), np.c_[X, np.ones(len(y))]
    slopes, bends = exact.derivatives(model.decision_function(X), y, loss)
    influences = np.linalg.solve(A.T * bends.round() @ A, A.T * slopes)
    np.testing.assert_allclose(both(model), np.linalg.norm(influences, axis=1), rtol=1e-6)


@pytest.mark.parametrize("streamed", [False, True])
def test_three_classes(streamed):
    X, y, _ = problem("multinomial", columns=3)
    X += [0, 100, 0]
    model = pyhog.fit(*[chunked(3, X, y)] if streamed else [X, y], loss="logistic", stderr=True)
    theirs = sm.MNLogit(y, np.c_[X, np.ones(len(y))]).fit(disp=0, cov_type="HC0")
    against_first = np.kron([[-1, 1, 0], [-1, 0, 1]], np.eye(3))
    errors = np.sqrt((against_first @ model.covariance @ against_first.T).diagonal())
    np.testing.assert_allclose(errors, theirs.bse[:3].T.ravel(), rtol=2e-3)
    apart = against_first @ model.coef.ravel() - theirs.params[:3].T.ravel()
    assert (np.abs(apart) < errors / 10).all()
    assert (model.stderr.shape, model.conf_int().shape) == ((3, 3), (3, 3, 2))
    assert "2: x1" in model.summary()


def test_three_classes_with_weights_and_a_penalty():
    X, y, rest = problem("multinomial", 600, 2)
    weights = rest["sample_weight"]
    model = pyhog.fit(X, y, loss="logistic", l2=0.1, sample_weight=weights, stderr=True)
    plain = exact.Problem(X, y, weights, [0.1], "multinomial", True)
    u = np.c_[model.coef, model.intercept].T
    slopes = exact.derivatives(plain.margins(u), y, "multinomial")[0]
    each = (slopes[:, :, None] * plain.A[:, None] + (plain.ridges * u).T).reshape(600, -1)
    inverse = np.linalg.pinv(plain.hessian(plain.gradient_and_curvatures(u)[1]), 1e-10)
    errors = np.linalg.norm(inverse @ each.T * plain.weights, axis=1).reshape(3, 3)
    np.testing.assert_allclose(np.c_[model.stderr, model.intercept_stderr], errors, rtol=1e-6)


def test_three_classes_name_what_has_no_error():
    X, y, _ = problem("multinomial", columns=2)
    rare = (y != 1) & (np.arange(len(y)) % 20 == 0)
    groups = dense(one_hot(np.arange(len(y)) % 2))
    model = pyhog.fit(np.c_[X, rare, groups], y, loss="logistic", stderr=True)
    assert np.isnan(model.stderr).tolist() == [[False, False, True, True, True]] * 3
    assert "no limit to: 0: x2, 1: x2, 2: x2." in model.summary()
    assert "collinear" in model.summary()


def test_the_limit_counts_the_classes():
    with pytest.raises(ValueError, match="5,000 columns over all the classes"):
        pyhog.fit(np.eye(3, 2000), [0, 1, 2], loss="logistic", stderr=True)
