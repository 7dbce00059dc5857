"""`score` against scikit-learn's measures."""

import numpy as np
import pytest
from sklearn import metrics

import pyhog
from tests.auto.tables import curved

FRAME, NEW = curved(300), curved(200, seed=1)
WEIGHTS = np.random.default_rng(0).exponential(size=200)


def test_numbers():
    model, weighed = pyhog.fit(FRAME, "y"), {"sample_weight": WEIGHTS}

    def theirs(predicted):
        return {
            "rmse": metrics.root_mean_squared_error(NEW.y, predicted, **weighed),
            "mae": metrics.mean_absolute_error(NEW.y, predicted, **weighed),
            "r2": metrics.r2_score(NEW.y, predicted, **weighed),
        }

    found = model.score(NEW.assign(w=WEIGHTS), sample_weight="w")
    assert found == model.score(NEW.drop(columns="y"), NEW.y, **weighed)
    mean = np.full(200, np.average(NEW.y, weights=WEIGHTS))
    assert found.pop("intercept_only") == pytest.approx(theirs(mean))
    assert found == pytest.approx(theirs(model.predict(NEW)) | {"rows": 200})


@pytest.mark.parametrize("edges", [[0], [0, 1]])
def test_classes(edges):
    y, new_y = (np.array(list("qpr"))[np.digitize(each.y, edges)] for each in (FRAME, NEW))
    X, new_X = (each[["a", "b"]].to_numpy().round() for each in (FRAME, NEW))
    model, weighed = pyhog.fit(X, y, loss="logistic"), {"sample_weight": WEIGHTS}
    found, chances = model.score(new_X, new_y, **weighed), model.predict_proba(new_X)
    assert found["log_loss"] == pytest.approx(metrics.log_loss(new_y, chances, **weighed))
    assert found["accuracy"] == pytest.approx(
        np.average(model.predict(new_X) == new_y, weights=WEIGHTS)
    )
    shares = np.array([np.average(new_y == each, weights=WEIGHTS) for each in model.classes])
    assert found["intercept_only"]["log_loss"] == pytest.approx(-shares @ np.log(shares))
    assert found["intercept_only"]["accuracy"] == pytest.approx(shares.max())
    if len(edges) == 1:
        assert found["auc"] == pytest.approx(metrics.roc_auc_score(new_y, chances[:, 1], **weighed))
    with pytest.raises(ValueError, match="y has the label 's'"):
        model.score(new_X[:2], ["p", "s"])


def test_counts_keep_their_offset_in_the_baseline():
    frame = FRAME.assign(y=np.exp(FRAME.y).round())
    model = pyhog.fit(frame, formula="y ~ a + offset(log(b))", loss="poisson")
    found, baseline = model.score(frame), frame.b * frame.y.sum() / frame.b.sum()
    deviances = [
        metrics.mean_poisson_deviance(frame.y, each) for each in (model.predict(frame), baseline)
    ]
    assert [found["deviance"], found["intercept_only"]["deviance"]] == pytest.approx(deviances)


def test_a_quantile_and_a_transformed_target():
    found = pyhog.fit(FRAME, "y", loss="quantile", quantile=0.9).score(NEW)
    best = np.full(200, np.quantile(NEW.y, 0.9, method="inverted_cdf"))
    wanted = metrics.mean_pinball_loss(NEW.y, best, alpha=0.9)
    assert found["intercept_only"]["pinball"] == pytest.approx(wanted)
    logged = pyhog.fit(FRAME.assign(y=np.exp(FRAME.y)), formula="log(y) ~ a")
    wanted = metrics.root_mean_squared_error(NEW.y, logged.predict(NEW))
    assert logged.score(NEW.assign(y=np.exp(NEW.y)))["rmse"] == pytest.approx(wanted)


def test_a_file_and_rows_with_no_label(tmp_path):
    model = pyhog.fit(FRAME.assign(y=FRAME.y > 0), "y", loss="logistic")
    new = NEW.assign(y=(NEW.y > 0).astype(object).mask(NEW.index < 7))
    new.to_csv(tmp_path / "new.csv", index=False)
    for rows in (new, pyhog.read(tmp_path / "new.csv", like=model)):
        with pytest.warns(UserWarning, match="Left out 7 rows with no label"):
            found = model.score(rows)
        assert found["accuracy"] == pytest.approx(np.mean((model.predict(NEW) == (NEW.y > 0))[7:]))
    with pytest.raises(TypeError, match="y is needed"):
        pyhog.fit(np.eye(2), [1, 2], l2=1).score(np.eye(2))
