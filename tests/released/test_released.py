"""Programs written against a release keep working, and what they stored still opens.

The model file and the harness's JSON have samples here too, which their own packages' tests open.
"""

import json
import os
import pickle
from ast import literal_eval

import numpy as np
import pytest

import pyhog
from tests.released import objects, surface, tables
from tests.support import ROOT, SAMPLES, require, run

RELEASES = ("v1", "v2")
SURFACES = {each: json.loads((SAMPLES / f"surface-{each}.json").read_text()) for each in RELEASES}
STORED = {
    each: pickle.loads((SAMPLES / f"objects-{each}.pickle").read_bytes()) for each in RELEASES
}
TABLES = pickle.loads((SAMPLES / "tables-v2.pickle").read_bytes())
EVERYTHING_BY_DEFAULT = {f"harness.peers --{flag}" for flag in ("parts", "datasets", "peers")}

# scikit-learn warns of any estimator that another version of it pickled.
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


@pytest.mark.parametrize("release", RELEASES)
def test_every_call_still_means_the_same(release):
    current = surface.signatures()
    for name, old in SURFACES[release].items():
        if " " not in name:
            required = {each[0] for each in old if each[2] is None}
            # An argument that had to be given may since have gained a default.
            new = [[*each[:2], None] if each[0] in required else each for each in current[name]]
            by_position = [each for each in old if each[1] != "KEYWORD_ONLY"]
            assert new[: len(by_position)] == by_position, name
            assert [each for each in old if each not in new] == [], name
            assert [each for each in new if each not in old and each[2] is None] == [], name


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_still_means_the_same(release):
    current, released = surface.flags(), SURFACES[release]
    for name, old in released.items():
        if name.endswith("--kernel"):  # whose choices are the machine's
            old = [*old[:2], pyhog.kernels()[0], list(pyhog.kernels())]
        if " " in name:
            assert current[name][:2] == old[:2], name
            if name in EVERYTHING_BY_DEFAULT:
                assert set(literal_eval(old[2])) <= set(literal_eval(current[name][2])), name
            else:
                assert current[name][2] == old[2], name
            assert not current[name][3] or set() < set(old[3]) <= set(current[name][3]), name
    assert [name for name in current.keys() - released if current[name][1] and "--" in name] == []


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in RELEASES for name in STORED[r]])
def test_a_pickle_loads_whole(release, name):
    pickled, expected, predictions = STORED[release][name]
    thing = pickle.loads(pickled)
    for each in (thing, pickle.loads(pickle.dumps(thing))):
        np.testing.assert_equal(objects.contents(each), expected)
    assert repr(thing)
    if predictions is not None:
        assert thing.predict(objects.X).tolist() == pytest.approx(predictions.tolist())


@pytest.mark.parametrize("name", TABLES)
def test_a_model_of_a_table_predicts_as_it_did(name, tmp_path):
    saved, pickled, text, expected = TABLES[name]
    (tmp_path / "model").write_bytes(saved)
    pyhog.load(tmp_path / "model").save(tmp_path / "again")
    for model in (
        *map(pyhog.load, [tmp_path / "model", tmp_path / "again"]),
        pickle.loads(pickled),
    ):
        assert tables.predictions(model, text, tmp_path) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("release", RELEASES)
def test_loaded_objects_still_work(release, tmp_path):
    loaded = {name: pickle.loads(stored[0]) for name, stored in STORED[release].items()}
    A = np.c_[objects.X, np.ones(60)]
    influences = np.linalg.pinv(A) * (objects.AMOUNTS - A @ np.linalg.pinv(A) @ objects.AMOUNTS)
    np.testing.assert_allclose(loaded["linear"].stderr, np.linalg.norm(influences, axis=1)[:2])
    assert "std err" in loaded["logistic"].summary()
    loaded["logistic"].save(tmp_path / "model")
    assert loaded["delayed"].delays.moment(1) >= 1
    assert len(loaded["topology"].plan(3)) == 3
    for name, y in [("regressor", objects.AMOUNTS), ("classifier", objects.LABELS)]:
        assert loaded[name].partial_fit(objects.X, y).score(objects.X, y) > 0.7


@pytest.mark.parametrize(
    "header", [SAMPLES / "header-v1", ROOT / "csrc/include"], ids=["v1", "now"]
)
def test_a_c_program_built_against_the_header(header, tmp_path):
    require("cc")
    (tmp_path / "libpyhog.so.0").symlink_to(ROOT / "pyhog/libpyhog.so")
    source, program = ROOT / "tests/released/program.c", tmp_path / "program"
    flags = ["-std=c11", "-Wall", "-Wextra", "-Werror", f"-I{header}"]
    run("cc", *flags, source, tmp_path / "libpyhog.so.0", "-o", program)
    assert run(
        program, env=os.environ | {"LD_LIBRARY_PATH": str(tmp_path)}
    ).stdout.splitlines() == [
        "squared: x = (2.00, -1.00), 4000 updates",
        "logistic: x = 1.1",  # log 3, as three rows in four are positive
        "root: x = 5.00",
        "refused: -1, batch_size must be at least 1, not 0",
        "last kernel: portable",
    ]
