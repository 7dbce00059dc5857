"""The binomial and quantile losses, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import pyhog

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(4000, 3))
Z, A = X @ [0.5, -1, 0], sm.add_constant(X, prepend=False)
AMOUNTS = Z + RANDOM.standard_t(3, len(X))
TRIALS = RANDOM.integers(1, 30, len(X))
SHARES = RANDOM.binomial(TRIALS, expit(Z - 1)) / TRIALS


def agree(model, theirs, share):
    errors = np.append(model.stderr, model.intercept_stderr)
    np.testing.assert_allclose(errors, theirs.bse, share)
    assert (np.abs(np.append(model.coef, model.intercept) - theirs.params) < errors / 10).all()


def test_shares():
    model = pyhog.fit(X, SHARES, loss="binomial", sample_weight=TRIALS, stderr=True)
    theirs = sm.GLM(SHARES, A, sm.families.Binomial(), var_weights=TRIALS).fit(cov_type="HC0")
    agree(model, theirs, 1e-3)
    assert 2 * TRIALS.sum() * model.objective == pytest.approx(theirs.deviance, 1e-6)
    np.testing.assert_allclose(model.predict(X), theirs.fittedvalues, 1e-2)


def test_shares_with_no_finite_optimum():
    with pytest.warns(pyhog.ConvergenceWarning, match="separable"):
        pyhog.fit(X, 1.0 * (Z > 0), loss="binomial")
    with pytest.raises(ValueError, match="y is all 1"):
        pyhog.fit(X, np.ones(len(X)), loss="binomial")
    with pytest.raises(ValueError, match=r"y has 2 in row 1.*successes / trials"):
        pyhog.fit(X[:2], [1, 2], loss="binomial")


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.75])
def test_quantiles(quantile):
    model = pyhog.fit(X, AMOUNTS, loss="quantile", quantile=quantile, stderr=True)
    agree(model, sm.QuantReg(AMOUNTS, A).fit(quantile), 0.01)
    assert "Hall-Sheather" in model.summary()
    assert "HC0" not in model.summary()


@pytest.mark.parametrize(
    ("y", "options", "reason"),
    [
        (Z > 0, {"loss": "hinge"}, "hinge loss: its slope jumps"),
        (AMOUNTS, {"loss": "quantile", "stream": True}, "needs the rows in memory"),
        (AMOUNTS, {"loss": "quantile", "quantile": 1e-4}, "more rows beyond the quantile"),
        (AMOUNTS * (TRIALS < 5), {"loss": "quantile"}, "residuals with a density"),
    ],
)
def test_errors_are_refused_with_the_reason(y, options, reason):
    with pytest.raises(ValueError, match=reason):
        pyhog.fit(X, y, stderr=True, **options)
