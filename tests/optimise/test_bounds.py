"""`lower`, `upper` and `penalty_weights`, against SciPy and the barrier method."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse as sp

import pyhog
from pyhog._optimise.certificates import projection
from pyhog._optimise.methods.proximal import newton
from tests.optimise import exact
from tests.optimise.test_models import EVERY, problem
from tests.support import chunked

LOWER = np.array([0, 0, -np.inf, -np.inf, -0.02, 0.05, 0, -np.inf])
UPPER = np.array([np.inf, np.inf, 0, 0, 0.02, 1, np.inf, np.inf])
FACTORS = np.array([0, 1, 3, 0, 0.2, 1, 10, 1])


def gap(model, X, y, loss, rest, l1=0.0, l2=0.0, factors=1.0, bounds=((), ())):
    weights, offset = rest["sample_weight"], 0.0 if rest["offset"] is None else rest["offset"]
    lassos, ridges = np.outer([l1, l2], np.broadcast_to(factors, X.shape[1]))
    z = X @ model.coef.T + model.intercept + offset
    value = np.average(exact.losses(z, y, loss), weights=weights)
    value += np.sum(ridges * model.coef**2 / 2 + lassos * np.abs(model.coef))
    assert model.converged
    assert model.objective == pytest.approx(value, rel=1e-9)
    least = exact.least_objective(X, y, weights, ridges, loss, True, offset, lassos, bounds)
    return value / least - 1


@EVERY
@pytest.mark.parametrize("penalties", [{}, {"l1": 0.01, "l2": 0.01}], ids=str)
@pytest.mark.parametrize("source", ["dense", "sparse", "stream"])
def test_bounds_hold_exactly_at_the_optimum(loss, penalties, source):
    X, y, rest = problem(loss, 600, 8, density=0.4 if source == "sparse" else None)
    data = (
        {"X": chunked(2, X, y, *rest.values())} if source == "stream" else {"X": X, "y": y, **rest}
    )
    options = data | penalties | exact.arguments(loss) | {"lower": LOWER, "upper": UPPER}
    if loss == "multinomial":
        with pytest.raises(ValueError, match="three or more classes"):
            pyhog.fit(**options)
        return
    model = pyhog.fit(**options)
    np.testing.assert_array_equal(model.coef, model.coef.clip(LOWER, UPPER))
    assert ((model.coef == LOWER) | (model.coef == UPPER)).any()
    assert abs(gap(model, X, y, loss, rest, **penalties, bounds=(LOWER, UPPER))) < 1e-4


@EVERY
@pytest.mark.parametrize("penalties", [{"l1": 0.03}, {"l2": 0.3}], ids=str)
@pytest.mark.parametrize("factors", [FACTORS, FACTORS + 0.1], ids=["some spared", "all penalised"])
def test_penalty_weights(loss, penalties, factors):
    X, y, rest = problem(loss, 600, 8)
    model = pyhog.fit(X, y, **rest, **penalties, penalty_weights=factors, **exact.arguments(loss))
    assert abs(gap(model, X, y, loss, rest, **penalties, factors=factors)) < 1e-4


@pytest.mark.parametrize("matrices", [True, False])
@pytest.mark.parametrize("shape", [(300, 40), (60, 100)], ids=str)
def test_non_negative_least_squares(shape, matrices, monkeypatch):
    for module in [] if matrices else [projection, newton]:
        monkeypatch.setattr(module, "MOST_MATRIX", 0)
    random = np.random.default_rng(0)
    X = random.gamma(1, size=shape) * random.lognormal(0, 2, shape[1])
    y = X[:, :5].sum(axis=1) / X[:, :5].sum(axis=1).std() + random.normal(size=len(X))
    model, (coef, _) = (
        pyhog.fit(X, y, lower=0, intercept=False, tol=1e-10),
        scipy.optimize.nnls(X, y),
    )
    np.testing.assert_array_equal(model.coef == 0, coef == 0)
    np.testing.assert_allclose(X @ model.coef, X @ coef, atol=1e-4)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_a_weight_on_wide_sparse_rows_is_a_change_of_units(penalty):
    X, y, _ = problem("logistic", 3000, 2500, density=0.01)
    factors = np.random.default_rng(1).lognormal(size=2500)
    options = {"loss": "logistic", penalty: 5e-4}
    scaled = X @ sp.diags_array(factors ** (-1 if penalty == "l1" else -0.5))
    model = pyhog.fit(X, y, penalty_weights=factors, **options)
    assert model.objective == pytest.approx(pyhog.fit(scaled, y, **options).objective, 1e-4)


def test_the_adaptive_lasso_keeps_zeros_out():
    X, y, _ = problem("squared", 600, 8)
    first = pyhog.fit(X, y, l1=0.1)
    with np.errstate(divide="ignore"):
        factors = 1 / np.abs(first.coef)
    used, model = first.coef != 0, pyhog.fit(X, y, l1=1e-3, penalty_weights=factors)
    assert 0 < used.sum() < 8
    assert not model.coef[~used].any()
    alone = pyhog.fit(X[:, used] / factors[used], y, l1=1e-3)
    assert model.objective == pytest.approx(alone.objective, 1e-4)


@pytest.mark.parametrize("more", [{}, {"lower": LOWER, "upper": UPPER}], ids=["free", "bounded"])
def test_a_path_starts_with_only_the_spared_columns(more):
    X, y, _ = problem("poisson", 600, 8)
    options = {"loss": "poisson", "penalty_weights": FACTORS, **more}
    path = pyhog.path(X, y, penalties=12, folds=3, **options)
    nearest = np.zeros(8).clip(more.get("lower", -1), more.get("upper", 1))
    moved = [np.abs(each.coef - nearest)[FACTORS > 0].max() for each in path.models[:2]]
    assert moved[0] < 1e-3 < moved[1]
    for model in path.models[::5]:
        assert model.objective == pytest.approx(
            pyhog.fit(X, y, l1=model.l1, **options).objective, 1e-4
        )


def test_a_bound_stops_separation():
    X, y = np.array([[-2.0], [-1], [1], [2]]), [0, 0, 1, 1]
    assert pyhog.fit(X, y, loss="logistic", upper=3).coef.tolist() == [3]
    with pytest.warns(pyhog.ConvergenceWarning, match="separable"):
        pyhog.fit(X, y, loss="logistic", lower=0)


def test_a_constant_column_and_equal_bounds():
    X, y, _ = problem("squared", 200, 3)
    X[:, 0] = 7
    model = pyhog.fit(X, y, lower=[2, 0.5, -9], upper=[3, 0.5, 9], tol=1e-12)
    slope, intercept = np.polyfit(X[:, 2], y - 14 - X[:, 1] / 2, 1)
    np.testing.assert_allclose([*model.coef, model.intercept], [2, 0.5, slope, intercept], 1e-5)


@pytest.fixture
def homes():
    random = np.random.default_rng(0)
    city = random.choice(["Oslo", "Rome", "Lima"], 400, p=[0.5, 0.25, 0.25])
    X = pd.DataFrame({"city": city, "rooms": random.poisson(3, 400), "age": random.random(400)})
    return X, X.rooms - X.age + (city == "Rome") - 2.0 * (city == "Lima") + random.normal(size=400)


def test_terms_by_name(homes, tmp_path):
    lower = {"city=Lima": -1, "city": 1.5, ...: 0}
    model = pyhog.fit(*homes, lower=lower, l2=0, upper=pd.Series({"rooms": 0.5}))
    found = dict(zip(model.names, model.coef, strict=True))
    assert found == {"rooms": 0.5, "age": 0, "city=Lima": -1, "city=Rome": 1.5}
    model = pyhog.fit(*homes, l1=9, lower={"age": 0.1}, penalty_weights={"city": 0})
    model.save(tmp_path / "model")
    notes = pyhog.load(tmp_path / "model").summary()
    assert "Held at a bound: age." in notes
    assert "Not penalised: city=Lima, city=Rome." in notes


def test_errors_unless_a_bound_binds(homes):
    plain, loose = (pyhog.fit(*homes, stderr=True, lower=lower) for lower in (None, {"rooms": 0}))
    np.testing.assert_allclose(loose.stderr, plain.stderr, 1e-3)
    with pytest.raises(ValueError, match="a bound binds, as for age"):
        pyhog.fit(*homes, stderr=True, lower={"age": 0})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": {"age": 2}, "upper": 1}, "lower is 2 for age, and upper is only 1"),
        ({"lower": {"room": 0}}, "'room', which is not a term; did you mean 'rooms'"),
        ({"upper": {"city=Oslo": 0}}, "it is the baseline"),
        ({"upper": {7: 0}}, "key 7, which is not a term; they are city, rooms"),
        ({"lower": [0, 0, 0]}, r"shape \(3,\), and the model has 4 columns"),
        ({"lower": [0, np.nan, 0, 0]}, "lower is nan for age"),
        ({"lower": np.inf}, "lower is inf for rooms"),
        ({"lower": "0"}, "lower must be a number"),
        ({"upper": {"age": None}}, r"upper\['age'\] must be a number"),
        ({"penalty_weights": {"age": -1}}, "penalty_weights is -1 for age"),
        ({"penalty_weights": np.inf, "l2": 1}, "with no l1 it must be at most"),
    ],
)
def test_the_culprit_is_named(homes, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pyhog.fit(*homes, **options)
