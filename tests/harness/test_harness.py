"""The parts that the commands are made of."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from sklearn.linear_model import LogisticRegression

from harness import document, estimates, machine, optimum, records, synthetic
from harness.problem import Problem
from tests.support import dense, make_data


@pytest.mark.parametrize("density", [1, 0.2, 0.005])
def test_synthetic_data_follows_the_paper(density, monkeypatch):
    made = synthetic.regression(12000, 200, density=density)
    A = dense(made.X)
    assert ((A != 0).sum(axis=1) == 200 * density).all()
    assert scipy.stats.kstest(A[A != 0][:50000], "norm").pvalue > 1e-3
    assert scipy.stats.chisquare((A != 0).sum(axis=0)).pvalue > 1e-3
    truth, residual = np.linalg.lstsq(A, made.y, None)[:2]
    assert residual / len(A) == pytest.approx(1, abs=0.05)
    assert truth.std() == pytest.approx(1, abs=0.15)
    monkeypatch.setattr(machine, "usable_cpus", lambda: 7)
    np.testing.assert_array_equal(synthetic.regression(12000, 200, density=density).y, made.y)


@pytest.mark.parametrize("density", [None, 0.01, 0.3])
def test_the_least_squares_optimum_with_collinear_and_tiny_columns(density):
    X, y = make_data(3000, 30, density=density)
    A = dense(X)
    expected = np.linalg.lstsq(A, y, None)[1][0] / 2 / len(y)
    A = np.column_stack([A * np.logspace(-6, 6, 30), A[:, 0] + A[:, 1], 0 * y])
    found = optimum.minimum(Problem("", A if density is None else scipy.sparse.csr_array(A), y))
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("columns", "density"), [(20, None), (2500, 0.01)])
def test_the_logistic_optimum(columns, density):
    X, y = make_data(1000, columns, "logistic", density)
    problem = Problem("", X, y, "logistic", 1e-3)
    peer = LogisticRegression(C=1, fit_intercept=False, tol=1e-10, max_iter=999).fit(X, y)
    assert optimum.minimum(problem) == pytest.approx(
        optimum.objective(problem, peer.coef_[0]), 1e-10
    )


def test_the_error_of_a_ratio_matches_simulation():
    above, below = np.random.default_rng(0).normal([[[10]], [[4]]], 0.3, (2, 2000, 5))
    ratios = [
        estimates.ratio(estimates.mean(a), estimates.mean(b))
        for a, b in zip(above, below, strict=True)
    ]
    claimed = np.sqrt(np.mean([ratio.error**2 for ratio in ratios]))
    assert claimed == pytest.approx(np.std([ratio.value for ratio in ratios]), rel=0.05)
    assert f"{estimates.mean([3]):.1f}" == "3.0"


def test_text_stays_text():
    table = document.Table(["name", "n"], [["1e5", "007"], ["a|b *c* <i>\n\x1b[0m", "x_avg _y_"]])
    assert "1e5" in document.as_text([table])
    assert "\x1b" not in document.as_text([table])
    markdown = document.as_markdown([table])
    assert all(text in markdown for text in ["007", r"a\|b \*c\* \<i\>\\n", r"x_avg \_y\_"])


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "record.json"
    records.save(path, records.new("sweep"))
    with pytest.raises(ValueError, match="JSON"):
        records.save(path, {"bad": np.nan})
    assert records.load(path, "sweep")["version"] == records.VERSIONS["sweep"]
    assert list(tmp_path.iterdir()) == [path]
