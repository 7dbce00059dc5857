"""A formula's columns, against patsy's and scikit-learn's, from every kind of table."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.feature_extraction.text import TfidfVectorizer

import pyhog
import pyhog.dask
from pyhog._features.terms import distinct, text
from tests.formula.tables import people

FRAME, NEW = people(), people(50, seed=1).query("19 < age < 78 and abs(x) < 2")
WHOLE = "log(paid) ~ s(`miles run`) + bs(age, df=6) + city * use + C(grade):x"
WHOLE += " + offset(log(years)) | firm^lapsed"


@pytest.mark.parametrize(
    "right",
    [
        "x + age + city",
        "city * use * x",
        "0 + city + use",
        "city:use",
        "city:use - 1",
        "x:city + x:use",
        "city + city:use:C(grade)",
        "(x + age + city + use)**2 - x:age",
        "city / x",
        "C(grade) + I(grade * x) + I(x**2 - 1 / years)",
        "np.log(age) + np.sqrt(years):use + np.log1p(years) + np.exp(-np.abs(x))",
        "I(age > 40):x + I((city == 'Oslo') & (x <= 0))",
        "bs(age, df=5) * use + bs(x, df=3)",
        "0 + bs(age, df=7, degree=2)",
        "bs(age, df=4):bs(x, df=4)",
        "bs(age, df=5):C(month) + C(firm)",
    ],
)
def test_fitted_values_are_statsmodels(right):
    model, theirs = (
        pyhog.fit(FRAME, formula=f"y ~ {right}", tol=1e-13),
        smf.ols(f"y ~ {right}", FRAME).fit(),
    )
    assert len(model.coef) + model.has_intercept == len(theirs.params)
    np.testing.assert_allclose(model.predict(FRAME), theirs.fittedvalues, atol=1e-4)
    np.testing.assert_allclose(model.predict(NEW), theirs.predict(NEW), atol=1e-3)


def test_names_and_baselines():
    frame = FRAME.assign(use=pd.Categorical(FRAME.use, ["none", "work", "own"]))
    model = pyhog.fit(frame, formula="y ~ C(city, base='Oslo') + use * `miles run` + C(grade)")
    assert model.names == (
        *(
            "city=Lima",
            "city=Rome",
            "use=own",
            "miles run",
            "grade=2",
            "grade=10",
            "use=own:miles run",
        ),
    )
    lines = [line.split()[:2] for line in model.summary().splitlines()]
    assert lines[lines.index(["city=Oslo", "baseline"]) + 1][0] == "city=Lima"
    model = pyhog.fit(
        FRAME[["y", "x", "city", "years", "firm"]],
        formula="y ~ . - x | firm",
        sample_weight="years",
    )
    assert model.names == ("city=Oslo", "city=Rome")


def test_an_offset_is_worked_out_again():
    model = pyhog.fit(
        FRAME, formula="claims ~ x + use + offset(log(years))", loss="poisson", tol=1e-12
    )
    theirs = smf.glm(
        "claims ~ x + use", FRAME, family=sm.families.Poisson(), exposure=FRAME.years
    ).fit()
    np.testing.assert_allclose(model.predict(NEW), theirs.predict(NEW, exposure=NEW.years), 1e-5)
    assert f"{np.exp(model.coef[0]):.4g}" in model.summary().split("relativity")[1]


def _fitted_from(form, folder):
    options = {"formula": WHOLE, "tol": 1e-10}
    if form in ("csv", "parquet"):
        getattr(FRAME, f"to_{form}")(folder / "table", index=False)
        return pyhog.fit(pyhog.read(folder / "table", formula=WHOLE), tol=1e-10)
    if form == "dask":
        return pyhog.dask.fit(dd.from_pandas(FRAME, npartitions=3), **options)
    shuffled = FRAME.sort_values("city")
    tables = {
        "polars": lambda: pl.from_pandas(shuffled),
        "arrow": lambda: pa.Table.from_pandas(shuffled, preserve_index=False),
        "chunks": lambda: [shuffled[:100], shuffled[:0], shuffled[100:]],
    }
    return pyhog.fit(tables[form](), **options)


@pytest.mark.parametrize("form", ["polars", "arrow", "csv", "parquet", "chunks", "dask"])
def test_every_form_gives_one_model_that_is_saved_whole(form, tmp_path):
    expected, model = pyhog.fit(FRAME, formula=WHOLE, tol=1e-10), _fitted_from(form, tmp_path)
    model.save(tmp_path / "model")
    inputs = NEW.drop(columns=["paid", "y", "month"])
    inputs.to_csv(tmp_path / "new.csv", index=False)
    for again in (pyhog.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert (again.names, again.formula, again.summary()) == (
            expected.names,
            WHOLE,
            model.summary(),
        )
        np.testing.assert_allclose(again.predict(inputs), expected.predict(NEW), atol=1e-3)
        np.testing.assert_allclose(again.predict(inputs[3:4]), model.predict(NEW)[3], 1e-12)
        from_file = again.predict(pyhog.read(tmp_path / "new.csv", like=again))
        np.testing.assert_allclose(from_file, model.predict(NEW), 1e-12)


def test_a_table_that_was_read_without_the_formula(tmp_path):
    FRAME.to_csv(path := tmp_path / "a.csv", index=False)
    data, formula = pyhog.read(path, target="y"), "y ~ city * x + C(grade)"
    model = pyhog.fit(data, formula=formula, cluster="firm")
    np.testing.assert_allclose(
        model.stderr, pyhog.fit(FRAME, formula=formula, cluster="firm").stderr, 1e-4
    )
    np.testing.assert_allclose(model.predict(data), model.predict(FRAME), atol=1e-12)
    data = pyhog.read(path, formula="I(claims / years) ~ x + log(years)", weights="years")
    model = pyhog.fit(data, loss="poisson", tol=1e-12)
    plain = pyhog.fit(
        np.c_[FRAME.x, np.log(FRAME.years)],
        FRAME.claims,
        loss="poisson",
        offset=np.log(FRAME.years),
        tol=1e-12,
    )
    np.testing.assert_allclose(model.coef, plain.coef, 1e-4)
    np.testing.assert_allclose(model.predict(data), model.predict(pyhog.read(path, like=model)))


def test_a_comparison_on_the_left_and_columns_with_no_names():
    model = pyhog.fit(FRAME, formula="I(city != 'Oslo') ~ y", loss="logistic")
    assert model.coef == pytest.approx(
        pyhog.fit(FRAME[["y"]], FRAME.city != "Oslo", loss="logistic").coef
    )
    unnamed = pd.DataFrame(np.c_[FRAME.x, 3 * FRAME.x])
    assert pyhog.fit(unnamed, formula="`column 1` ~ .").coef == pytest.approx([3])
    with pytest.warns(UserWarning, match="gaps as one more level: firm"):
        pyhog.fit(FRAME.assign(firm=FRAME.firm.where(FRAME.x > 0)), formula="y ~ x | firm")


def test_a_string_names_the_target():
    frame = FRAME[["x", "city", "y", "years"]]
    model = pyhog.fit(frame, "y", sample_weight="years")
    plain = pyhog.fit(frame[["x", "city"]], frame.y, sample_weight=frame.years)
    assert (model.names, model.target) == (plain.names, "y")
    np.testing.assert_allclose(model.predict(frame), plain.predict(frame))
    with pytest.raises(ValueError, match="did you mean 'years'"):
        pyhog.fit(frame, "yeers")


def test_gaps_are_filled_or_left_out_and_said_so():
    frame = FRAME.assign(
        age=FRAME.age.where(FRAME.index >= 30), years=FRAME.years.where(FRAME.index < 890)
    )
    with (
        pytest.warns(UserWarning, match="Left out 10 rows"),
        pytest.warns(UserWarning, match=r"age \(30\)"),
    ):
        model = pyhog.fit(frame, formula="I(y / years) ~ log(age)", cluster=frame.firm)
    logs = np.log(frame.age[:890])
    plain = pyhog.fit(
        np.c_[logs.fillna(logs.mean()), logs.isna()],
        (frame.y / frame.years)[:890],
        cluster=frame.firm[:890],
    )
    assert model.names == ("log(age)", "age is missing")
    np.testing.assert_allclose([model.coef, model.stderr], [plain.coef, plain.stderr], 1e-6)
    with pytest.raises(ValueError, match="missing"):
        pyhog.fit(frame, formula="y ~ age", missing="error")


def test_new_levels_and_values_past_the_range():
    model = pyhog.fit(FRAME, formula="y ~ city + C(grade + 0) + s(age) | firm")
    rows = pd.DataFrame(
        {"city": ["Lima", "Kyiv"], "grade": [-1, 7], "age": [79, 500], "firm": [3, 99]}
    )
    with pytest.warns(UserWarning, match="never saw") as caught:
        usual, new = model.predict(rows)
    assert len(caught) == 2
    assert new == pytest.approx(usual - model.effects["firm"][3])


@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic", "quantile"])
def test_a_curve_bends_as_much_as_the_data_shows(loss):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.uniform(-1, 1, (4000, 3)) * [1e6, 1, 1], columns=list("abc"))
    z = np.sin(frame.a / 2e5) + frame.b
    y = {"poisson": random.poisson(np.exp(z)), "logistic": random.logistic(z) > 0}.get(
        loss, random.normal(z)
    )
    model = pyhog.fit(frame.assign(y=y), formula="y ~ s(a) + s(b) + s(c)", loss=loss)
    assert np.std(model.decision_function(frame) - z) < (0.16 if loss == "logistic" else 0.09)
    wavy, *straight = (
        float(line.split()[5]) for line in model.summary().splitlines() if "beyond" in line
    )
    assert wavy > 5
    assert max(straight) < 2.5


def test_quantiles_of_many_chunks(monkeypatch):
    monkeypatch.setattr(distinct, "MOST_KEPT", 2000)
    values, shares = np.random.default_rng(0).random(40_000), np.linspace(0, 1, 9)
    parts = [distinct.Distinct.of(each, may_thin=True) for each in np.split(values, 8)]
    total = sum(parts[1:], parts[0])
    assert len(total.values) <= 2000
    np.testing.assert_allclose(total.quantiles(shares), np.quantile(values, shares), atol=0.01)


def _reviews(rows):
    random, words = np.random.default_rng(0), ["Good", "bad", "not", "a", "très", "film_2", "so-so"]
    texts = [", ".join(random.choice(words, random.integers(9))) for _ in range(rows)]
    return pd.DataFrame(
        {"review": texts, "y": [each.count("Good") for each in texts], "x": random.random(rows)}
    )


@pytest.mark.parametrize("ngrams", [1, 2])
def test_text_is_scikit_learns_tf_idf(ngrams, tmp_path):
    frame, vectoriser = _reviews(400), TfidfVectorizer(ngram_range=(1, ngrams))
    frame[:300].to_csv(tmp_path / "a.csv", index=False)
    frame[300:].to_csv(tmp_path / "b.csv", index=False)
    options, formula = {"l2": 1e-3, "tol": 1e-12}, f"y ~ text(review, ngrams={ngrams})"
    theirs = pyhog.fit(vectoriser.fit_transform(frame.review[:300]), frame.y[:300], **options)
    expected = theirs.predict(vectoriser.transform(frame.review[300:]))
    for table in (
        frame[:300],
        [frame[:99], frame[99:300]],
        pyhog.read(tmp_path / "a.csv", formula=formula),
    ):
        pyhog.fit(table, formula=formula, **options).save(tmp_path / "model")
        model = pyhog.load(tmp_path / "model")
        assert list(model.names) == [
            f"review has {each}" for each in vectoriser.get_feature_names_out()
        ]
        for new in (frame[300:], pyhog.read(tmp_path / "b.csv", like=model)):
            np.testing.assert_allclose(model.predict(new), expected, atol=1e-4)


def test_words_past_the_vocabulary_are_hashed(monkeypatch):
    frame, options = _reviews(300), {"formula": "y ~ x + text(review)", "l2": 1e-3, "tol": 1e-10}
    expected = pyhog.fit(frame, **options).predict(frame)
    monkeypatch.setattr(text, "MOST_WORDS", 2)
    model = pyhog.fit(frame, **options)
    assert len(model.names) == 3 + text.BUCKETS
    np.testing.assert_allclose(model.predict(frame), expected, atol=1e-3)


def test_penalties_and_bounds_go_by_term_and_spare_absorbed_factors():
    formula = "y ~ x + city + bs(age, df=4) | firm"
    model = pyhog.fit(
        FRAME, formula=formula, l1=9, penalty_weights={"city": 0}, lower={"x": 0.1}, tol=1e-10
    )
    theirs = smf.ols("I(y - x / 10) ~ city + C(firm)", FRAME).fit()
    np.testing.assert_allclose(model.predict(FRAME), theirs.fittedvalues + FRAME.x / 10, atol=1e-3)
    path = pyhog.path(FRAME, formula=formula, penalties=5, folds=3, standardize=True)
    assert np.abs(path.models[0].coef).max() < 1e-3 < path.best.coef[0]
    assert path.plot().axes
    with pytest.raises(ValueError, match=r"path cannot take s\(x\)"):
        pyhog.path(FRAME, formula="y ~ s(x)")
