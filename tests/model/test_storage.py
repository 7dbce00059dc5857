"""Saved models come back whole, and damaged ones do not come back at all."""

import dataclasses
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pyhog
from tests.support import ROOT, SAMPLES, make_data

X, y = make_data(200, 3, "logistic")
FRAME = pd.DataFrame(np.c_[X, X[:, 2]], columns=["größe", "1e5", 'a "b"\n', "twin"])


def same(a, b):
    for field in dataclasses.fields(a):
        if field.name != "_sample":
            np.testing.assert_equal(getattr(a, field.name), getattr(b, field.name))
    return True


@pytest.mark.parametrize(
    "labels",
    [
        None,
        y,
        y > 0,
        (y > 0).astype("int8"),
        np.where(y > 0, "007", "é"),
        pd.Series(np.where(y > 0, "a", "b")),
    ],
)
def test_round_trip(tmp_path, labels):
    loss, targets = ("squared", y) if labels is None else ("logistic", labels)
    model = pyhog.fit(FRAME, targets, loss=loss, stderr=True)
    model.save(tmp_path / "model")
    loaded = pyhog.load(tmp_path / "model")
    assert same(loaded, model)
    assert loaded.predict(FRAME).dtype == model.predict(FRAME).dtype
    assert loaded.decision_function(FRAME).tobytes() == model.decision_function(FRAME).tobytes()


def test_version_1_opens():
    model = pyhog.load(SAMPLES / "model-v1.pyhog")
    assert (model.names, model.target, model.classes.tolist()) == (
        ("dose",),
        "state",
        ["ill", "well"],
    )
    # One of four is well at dose 0, and three of four at dose 1.
    np.testing.assert_allclose(model.predict_proba([[0], [1]])[:, 1], [0.25, 0.75], atol=1e-3)
    np.testing.assert_allclose(model.stderr, np.sqrt(8 / 3), rtol=1e-3)


def test_version_2_opens():
    model = pyhog.load(SAMPLES / "model-v2.pyhog")
    assert (model.names, model.classes.tolist()) == (("dose",), ["a", "b", "c"])
    # The weights of the classes are 2, 1, 1 at dose 0, and 1, 1, 2 at dose 1.
    expected = [[0.5, 0.25, 0.25], [0.25, 0.25, 0.5]]
    np.testing.assert_allclose(model.predict_proba([[0], [1]]), expected, atol=1e-3)
    assert (model._roles, model.stderr.shape) == ({"weights": "times"}, (3, 1))


@pytest.mark.parametrize("name", ["model-v2-table.pyhog", "model-v2-table.pickle"])
def test_an_encoder_of_version_2_opens(name):
    is_pickle = name.endswith("pickle")
    model = pickle.loads((SAMPLES / name).read_bytes()) if is_pickle else pyhog.load(SAMPLES / name)
    assert model.names == ("rooms", "sold", "rooms is missing", "city=Rome")
    # y is 10 a room, 1 a day from the first of March and 5 in Rome; 3 rooms is the mean.
    rows = {"city": ["Rome", "Oslo"], "sold": ["02/03/2024", "01/03/2024"], "rooms": [1, None]}
    np.testing.assert_allclose(model.predict(pd.DataFrame(rows)), [16, 30], atol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": "logistic", "stderr": True},
        {"loss": "logistic", "l1": 0.05, "standardize": True},
        {"loss": "tweedie", "power": 1.2, "offset": y},
        {"loss": "huber", "delta": 0.3},
    ],
    ids=lambda settings: settings["loss"],
)
def test_every_model_comes_back(tmp_path, settings):
    model = pyhog.fit(FRAME, np.arange(200) % 3, **settings)
    model.save(tmp_path / "model")
    loaded = pyhog.load(tmp_path / "model")
    assert same(loaded, model)
    assert loaded.predict(FRAME).tobytes() == model.predict(FRAME).tobytes()
    assert loaded.summary() == model.summary()


def test_no_damage_goes_unnoticed(tmp_path):
    model, path = pyhog.fit(X[:, :1], y, stderr=True), tmp_path / "model"
    model.save(path)
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match="truncated"):
            pyhog.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x11]) + whole[at + 1 :])
        try:
            loaded = pyhog.load(path)
        except ValueError:
            continue
        assert same(loaded, model)


def test_a_newer_file_and_a_foreign_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "model", "w") as archive:
        archive.writestr("model.json", json.dumps({"format": "pyhog.model", "version": 4}))
    with pytest.raises(ValueError, match=r"version 4.*upgrade"):
        pyhog.load(tmp_path / "model")
    with pytest.raises(ValueError, match="not a pyhog model"):
        pyhog.load(ROOT / "README.md")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "model").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*model"):
        pyhog.fit(X, y).save(tmp_path / "model")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.filterwarnings("ignore:Filled")
def test_an_encoder_of_version_3_opens(tmp_path):
    model = pyhog.load(SAMPLES / "model-v3-table.pyhog")
    # y is a thousandth of the price, plus the lap's minutes. The mean price is 2,000.
    (tmp_path / "table").write_text("price\tlap\n1.500\t10:00\nask\t1:00:00\n")
    assert model.predict(pyhog.read(tmp_path / "table", like=model)) == pytest.approx([11.5, 62])


def test_a_formula_of_version_3_opens():
    """Its y was exactly that expression, on 0 <= x <= 9 and 1 <= t <= 2."""
    model = pyhog.load(SAMPLES / "model-v3-formula.pyhog")
    rows = pa.table(
        {
            "x": [2.5, 7],
            "t": [1.5, 1.2],
            "kind": ["a", "b"],
            "site": [1, 2],
            "n": [1, 2],
            "note": ["red", "blue"],
        }
    )
    x, t = np.array([2.5, 7]), np.array([1.5, 1.2])
    assert model.predict(rows) == pytest.approx(
        x**3 / 100 + 2 * t + np.log(t) + [1 + 1, 3 + 2], abs=1e-3
    )
    assert model.effects["site^kind"].keys() == {"1^a", "1^b", "2^a", "2^b"}
