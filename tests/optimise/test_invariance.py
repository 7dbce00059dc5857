"""Units, and loss that no coefficient can change, move the answer only as the mathematics says."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logsumexp

import pyhog
from tests.optimise import exact
from tests.optimise.drawn import ALL_LOSSES
from tests.support import chunked

LOSSES = list(dict.fromkeys(ALL_LOSSES))
EVERY = pytest.mark.parametrize("loss", LOSSES, ids=str)
SEEDS, FEW = st.integers(0, 2**32 - 1), settings(max_examples=8)
ROWS = 600


def problem(loss, seed, rows=ROWS):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, 3))
    return random, X, exact.outcomes(X @ [0.8, -0.5, 0.3], loss, random)


def optimum(X, y, loss, *, intercept=True, offset=0.0):
    """The coefficients, by Newton's method in NumPy."""
    found = exact.Problem(X, y, None, np.zeros(1), loss, intercept, offset)
    u = found.with_barriers()[1] if found.has_kink else found.newton(found.start, 200)
    return u[: X.shape[1], 0]


def in_form(form, X, y, offset=None, **options):
    if form == "chunks":
        return pyhog.fit(chunked(3, X, y, None, offset), threads=1, **options)
    X = scipy.sparse.csr_array(X) if form == "sparse" else X
    return pyhog.fit(X, y, offset=offset, threads=1, **options)


FORMS = st.sampled_from(["dense", "sparse", "chunks"])
SLIGHT = st.sampled_from([{}, {"l1": 1e-5}, {"l2": 1e-5}])


@settings(max_examples=30)
@given(SEEDS, st.integers(4, 100), st.sampled_from([1, 30, 200]), FORMS, SLIGHT)
def test_wild_targets_pull_on_huber_as_large_ones_do(seed, digits, count, form, penalty):
    random, X, y = problem("squared", seed)
    sides = random.choice([-1, 1, 1], count)
    y[:count] = 100 * sides
    expected = optimum(X, y, ("huber", 1.35))
    y[:count] = (10.0**digits - 1) * sides
    model = in_form(form, X, y, loss="huber", delta=1.35, **penalty)
    np.testing.assert_allclose(model.coef, expected, atol=0.05)
    residuals = X @ model.coef + model.intercept - y
    assert model.objective == pytest.approx(
        exact.losses(residuals, 0, ("huber", 1.35)).mean(), 1e-3
    )


def test_targets_that_only_look_wild_are_fitted():
    _, X, y = problem("squared", 0)
    X[:, 2] = np.arange(ROWS) < 50
    y += 1e7 * X[:, 2]
    y[100] = -1e12
    model = pyhog.fit(X, y, loss="huber")
    y[:50], y[100] = y[:50] - 1e7, -100
    np.testing.assert_allclose(model.coef - [0, 0, 1e7], optimum(X, y, ("huber", 1)), atol=0.1)


@pytest.mark.parametrize("loss", [each for each in LOSSES if each != "multinomial"], ids=str)
@FEW
@given(seed=SEEDS, digits=st.integers(3, 40), form=FORMS)
def test_an_empty_row_changes_nothing_with_no_intercept(loss, seed, digits, form):
    _, X, y = problem(loss, seed)
    expected, offset = optimum(X[1:], y[1:], loss, intercept=False), np.zeros(ROWS)
    X[0] = 0
    if y.dtype == bool or loss == "binomial":
        y[0], offset[0] = False, 10.0**digits
    else:
        y[0] = 10.0**digits
    model = in_form(form, X, y, offset, intercept=False, **exact.arguments(loss))
    np.testing.assert_allclose(model.coef, expected, atol=0.05)


@pytest.mark.parametrize("loss", ["poisson", ("tweedie", 1.2), ("tweedie", 1.8)], ids=str)
@FEW
@given(seed=SEEDS, floor=st.sampled_from([-690.8, -1e4, -1e30]), form=FORMS, penalty=SLIGHT)
def test_rows_with_no_exposure_and_no_count_change_nothing(loss, seed, floor, form, penalty):
    _, X, y = problem(loss, seed)
    y[:60], offset = 0, np.where(np.arange(ROWS) < 60, floor, 0)
    model = in_form(form, X, y, offset, **exact.arguments(loss), **penalty)
    np.testing.assert_allclose(model.coef, optimum(X[60:], y[60:], loss), atol=0.03)


@pytest.mark.parametrize("loss", ["poisson", "logistic"])
@FEW
@given(seed=SEEDS, floor=st.sampled_from([-690.8, -1e6, -1e30]), form=FORMS, penalty=SLIGHT)
def test_rows_far_out_on_a_straight_part_pull_as_nearer_ones_do(loss, seed, floor, form, penalty):
    _, X, y = problem(loss, seed)
    y[:20], far = 1, np.arange(ROWS) < 20
    found = exact.Problem(X, y, None, np.zeros(1), loss, True, -40.0 * far)
    model = in_form(form, X, y, floor * far, loss=loss, **penalty)
    np.testing.assert_allclose(model.coef, found.newton(0 * found.start, 50)[:3, 0], atol=0.05)


@pytest.mark.parametrize("power", [1.99, 1.9999, 2 - 1e-8])
@pytest.mark.parametrize("penalty", [{}, {"l1": 1e-6}])
def test_tweedie_near_gamma(power, penalty):
    random, X, y = problem("gamma", 1)
    y[random.random(ROWS) < 0.3] = 0
    model = pyhog.fit(X, y, loss="tweedie", power=power, **penalty)
    mean = model.predict(X)
    gradient = np.c_[X, np.ones(ROWS)].T @ (mean ** (1 - power) * (mean - y)) / ROWS
    assert np.abs(gradient).max() < 0.03


@pytest.mark.parametrize("most", [40, 300])
@pytest.mark.parametrize("intercept", [True, False])
def test_an_exposure_given_without_its_log(most, intercept):
    random, X, _ = problem("poisson", 2)
    years = random.uniform(0, most, ROWS)
    y = random.poisson(years / most * np.exp(X @ [0.5, -0.3, 0]))
    A = np.c_[X, np.ones(ROWS)]
    model = pyhog.fit(X if intercept else A, y, loss="poisson", offset=years, intercept=intercept)
    # The gradient is 0 at the optimum, where the mean curvature is the mean count.
    gradient = A.T @ (model.predict(X if intercept else A, offset=years) - y) / y.sum()
    assert np.abs(gradient).max() < 0.05


@FEW
@given(seed=SEEDS, spread=st.sampled_from([1, 30, 200]))
def test_the_intercept_alone_is_right_for_any_offset(seed, spread):
    random, _, y = problem("poisson", seed)
    offset, nothing = spread * random.random(ROWS), np.zeros((ROWS, 1))
    model = pyhog.fit(nothing, y, loss="poisson", offset=offset, max_epochs=1)
    assert model.intercept == pytest.approx(np.log(y.sum()) - logsumexp(offset))
    model = pyhog.fit(nothing, y > 0, loss="logistic", offset=offset, max_epochs=1)
    assert expit(model.intercept + offset).mean() == pytest.approx(np.mean(y > 0), 1e-4)


def rescaled(loss, y, factor):
    """The loss and y in another unit, and the factor that this puts on the margins."""
    if loss == "squared" or loss[0] in ("huber", "quantile"):
        return ("huber", loss[1] * factor) if loss[0] == "huber" else loss, y * factor, factor
    return loss, y * factor if y.dtype == float and loss != "binomial" else y, 1


UNITS = st.integers(-9, 9).map(lambda digits: 10.0**digits)


@EVERY
@FEW
@given(seed=SEEDS, of_y=UNITS, of_x=UNITS)
def test_a_fit_follows_the_units(loss, seed, of_y, of_x):
    _, X, y = problem(loss, seed)
    plain = pyhog.fit(X, y, tol=1e-8, **exact.arguments(loss))
    loss, y, of_margins = rescaled(loss, y, of_y)
    model = pyhog.fit(X * [of_x, 1, 1], y, **exact.arguments(loss))
    np.testing.assert_allclose(model.coef * [of_x, 1, 1] / of_margins, plain.coef, atol=0.05)


@EVERY
@settings(max_examples=3)
@given(seed=SEEDS, of_y=UNITS, of_x=UNITS, ratio=st.sampled_from([0, 1]))
def test_a_path_follows_the_units(loss, seed, of_y, of_x, ratio):
    _, X, y = problem(loss, seed, 150)
    options = {"l1_ratio": ratio, "penalties": 5, "folds": 0, "standardize": True}
    plain = pyhog.path(X, y, **options, **exact.arguments(loss))
    loss, y, of_margins = rescaled(loss, y, of_y)
    path = pyhog.path(X * [of_x, 1, 1], y, **options, **exact.arguments(loss))
    for ours, theirs in zip(path.models, plain.models, strict=True):
        np.testing.assert_allclose(ours.coef * [of_x, 1, 1] / of_margins, theirs.coef, atol=0.06)


@pytest.mark.parametrize("wild", [1e9, 9.97e36])
@pytest.mark.parametrize("ratio", [0, 1])
def test_a_wild_target_does_not_move_a_paths_choice(wild, ratio):
    _, X, y = problem("squared", 3)
    found = []
    for y[7] in (100, wild):
        found.append(pyhog.path(X, y, loss="huber", l1_ratio=ratio, penalties=8, folds=3).best.coef)
    np.testing.assert_allclose(*found, atol=0.03)
    np.testing.assert_allclose(found[1], [0.8, -0.5, 0.3], atol=0.15)


def test_a_wide_lasso_of_counts_that_span_many_decades():
    random = np.random.default_rng(5)
    X = random.normal(size=(100, 800))
    y = random.poisson(np.exp(4 * X[:, 3] - 3 * X[:, 9]))
    model = pyhog.fit(X, y, loss="poisson", l1=0.1)
    assert model.objective < exact.losses(4 * X[:, 3] - 3 * X[:, 9], y, "poisson").mean() + 0.7


def test_labels_that_suit_another_loss_say_so():
    X = problem("squared", 0, 12)[1]
    with pytest.warns(UserWarning, match="loss=.binomial."):
        pyhog.fit(X, np.arange(12) % 4 / 4, loss="logistic", l2=1)
    for labels in (np.array(["no", "yes"] * 6), np.array(["no", "yes"] * 6, object)):
        with pytest.raises((TypeError, ValueError), match="loss='logistic'"):
            pyhog.fit(X, labels)
