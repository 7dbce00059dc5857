"""A path's models are those of `fit`, and its scores those of fitting each fold apart."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import ElasticNet, Ridge, lasso_path

import pyhog
from pyhog._binding.arrays import as_matrix
from pyhog._path import folds
from pyhog._sources.rows import Rows
from tests.optimise import exact
from tests.optimise.test_models import EVERY, gap, problem
from tests.support import chunked, make_data


def test_the_lasso_path_is_scikit_learns():
    X, y = make_data(300, 90)
    path = pyhog.path(X, y, penalties=20, folds=0, intercept=False, tol=1e-10)
    penalties, coefs, _ = lasso_path(X, y, alphas=path.penalties, tol=1e-12)
    assert penalties[0] == pytest.approx(np.abs(X.T @ y).max() / 300)
    assert penalties[-1] == pytest.approx(penalties[0] / 1000)
    np.testing.assert_allclose([model.coef for model in path.models], coefs.T, atol=1e-6)
    assert (path.scores, path.best) == (None, None)


@EVERY
def test_it_starts_where_everything_is_just_zero(loss):
    X, y, rest = problem(loss, 600, 6)
    path = pyhog.path(X, y, l1_ratio=0.5, penalties=5, folds=2, **rest, **exact.arguments(loss))
    assert not path.models[0].coef.any()
    below = 0.49 * path.penalties[0]
    assert pyhog.fit(X, y, l1=below, tol=1e-9, **rest, **exact.arguments(loss)).coef.any()
    half = path.penalties[3] / 2
    assert abs(gap(path.models[3], X, y, loss, l1=half, l2=half, **rest)) < 1e-4
    assert path.best is path.models[path.scores.argmin()]


@pytest.mark.parametrize("ratio", [0, 0.5])
def test_scores_are_the_held_out_loss(ratio):
    X, y = make_data(200, 30)
    weights = np.resize([1, 0, 2.5], 200)
    settings = {"l1_ratio": ratio, "penalties": [0.01, 0.3], "sample_weight": weights, "tol": 1e-12}
    path = pyhog.path(X, y, folds=3, **settings)
    numbers = folds._dealt(Rows(as_matrix(X), y, 1, weights=weights), 3, 0)
    assert np.ptp(np.bincount(numbers[weights > 0])) <= 1
    for penalty, score in zip([0.3, 0.01], path.scores, strict=True):
        predicted = np.zeros(200)
        for held in (numbers == fold for fold in range(3)):
            theirs = (
                ElasticNet(penalty, tol=1e-12) if ratio else Ridge(penalty * weights[~held].sum())
            )
            predicted[held] = theirs.fit(X[~held], y[~held], weights[~held]).predict(X[held])
        assert score == pytest.approx(np.average((predicted - y) ** 2 / 2, weights=weights))


def test_a_class_with_one_row_is_never_held_out():
    X, y, _ = problem("multinomial", 100, 3)
    y[0], y[1:3] = 3, 4
    path = pyhog.path(X, y, loss="logistic", penalties=3)
    assert np.isfinite(path.scores).all()
    assert path.best.coef.shape == (5, 3)


def test_folds_do_not_copy_the_rows():
    X, y = make_data(20_000, 60)
    tracemalloc.start()
    pyhog.path(X, y, penalties=3, folds=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


def test_chunks_have_a_path_but_no_folds():
    X, y = make_data(500, 5)
    streamed, held = (
        pyhog.path(chunked(3, X, y), penalties=4, folds=0),
        pyhog.path(X, y, penalties=4, folds=0),
    )
    assert streamed.models[-1].objective == pytest.approx(held.models[-1].objective, rel=1e-4)
    with pytest.raises(ValueError, match="in memory"):
        pyhog.path(chunked(3, X, y))


def test_the_plot_keeps_names_as_text_and_progress_is_shown(capsys):
    X, y = make_data(200, 2)
    frame = pd.DataFrame(X, columns=["$\\bad{$", "_b"])
    path = pyhog.path(frame, y, penalties=[1, 0.1, 0.01, 0.001], progress=True)
    assert "24/24" in capsys.readouterr().err
    figure = path.plot()
    figure.savefig(io.BytesIO())
    assert {text.get_text() for text in figure.axes[0].get_legend().texts} == {"$\\bad{$", "_b"}
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), path.scores)


def test_a_path_says_when_its_best_penalty_is_its_last():
    random = np.random.default_rng(0)
    X, noise = random.standard_normal((60, 30)), random.standard_normal(60)
    assert "less may be better" in repr(pyhog.path(X, X[:, 0], penalties=[0.5, 1e-3]))
    assert "best at 0.5>" in repr(pyhog.path(X, noise, penalties=[0.5, 1e-3]))


def test_fits_that_fall_short_give_one_warning():
    X, y = make_data(300, 20, "logistic")
    with pytest.warns(pyhog.ConvergenceWarning, match="of 18 fits fell short") as caught:
        pyhog.path(X, y, loss="logistic", penalties=3, max_epochs=1, tol=1e-10)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "settings",
    [{"l1_ratio": 2}, {"penalties": 0}, {"penalties": [1, -1]}, {"folds": 1}, {"folds": 50}],
)
def test_bad_input(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        pyhog.path(*make_data(20, 2), **settings)


@pytest.mark.parametrize("ratio", [0, 0.5, 1])
def test_the_grid_follows_the_units_of_y(ratio):
    random = np.random.default_rng(1)
    X = random.normal(size=(900, 12))
    y = 3e8 + X @ random.normal(0, 2e7, 12) + random.normal(0, 1e7, 900)
    path = pyhog.path(X[:300], y[:300], l1_ratio=ratio, penalties=12, folds=3)
    assert np.std(path.best.predict(X[300:]) - y[300:]) < 1.1e7


def test_the_grid_goes_on_while_the_score_improves():
    random = np.random.default_rng(2)
    X = random.normal(size=(200, 3))
    y = X @ [1e6, 2, -1] + random.normal(0, 0.1, 200)
    path = pyhog.path(X, y, penalties=10, folds=3)
    np.testing.assert_allclose(path.best.coef, [1e6, 2, -1], atol=0.03)
    assert len(path.models) == len(path.penalties) == len(path.scores) == 10
    assert [model.l1 for model in path.models] == sorted(path.penalties, reverse=True)


def test_unlike_units_are_warned_of_and_rare_indicators_are_not():
    X, y = make_data(2000, 2)
    frame = pd.DataFrame({"lot": 4000 * X[:, 0], "rooms": X[:, 1], "pool": np.arange(2000) < 3})
    with pytest.warns(UserWarning, match="lot varies .* as much as pool.*standardize"):
        pyhog.path(frame, y, penalties=2, folds=0)
    pyhog.path(frame, y, penalties=2, folds=0, standardize=True)
    pyhog.path(frame[["rooms", "pool"]], y, penalties=2, folds=0)


@pytest.mark.parametrize("counts", [[5], [1, 2]])
@pytest.mark.parametrize("seed", range(4))
def test_every_fold_keeps_a_count(counts, seed):
    X, y = make_data(21, 2)[0], np.r_[counts, np.zeros(21 - len(counts))]
    path = pyhog.path(X, y, loss="poisson", penalties=[1, 0.1], folds=2, seed=seed)
    assert np.isfinite(path.scores).all()
