"""The pyhog command."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import statsmodels.formula.api as smf

from pyhog import _losses
from pyhog._cli import arguments
from pyhog._files import lines
from tests.cli.conftest import TABLE
from tests.formula.tables import people
from tests.support import ROOT, python, shared


def test_fit_show_and_predict(pyhog, tmp_path):
    fitted = pyhog("fit", "trial.csv", "--target", "state", "-o", "model", "--stderr")
    assert "the target is column 'state'" in fitted.err
    assert "objective 0.562" in fitted.out
    assert "std err" in fitted.out
    assert pyhog("show", "model").out == fitted.out
    assert json.loads(pyhog("show", "model", "--json").out)["coef"] == pytest.approx(
        [np.log(9)], 0.01
    )

    predicted = pyhog("predict", "model", "trial.csv")
    assert predicted.out == "ill\n" * 4 + "well\n" * 4
    assert "Accuracy: 75.00%" in predicted.err
    (tmp_path / "new.csv").write_text("dose\n1\n")
    label, *chances = pyhog("predict", "model", "new.csv", "--proba").out.split()
    assert (label, list(map(float, chances))) == ("well", pytest.approx([0.25, 0.75], abs=0.01))
    assert json.loads(pyhog("predict", "model", "trial.csv", "--json").out)["accuracy"] == 0.75


def test_regression_on_libsvm(pyhog, tmp_path):
    (tmp_path / "rows").write_text("1 1:0\n3 1:1\n5 1:2\n")
    assert json.loads(pyhog("fit", "rows", "-o", "model", "--json").out)["loss"] == "squared"
    (tmp_path / "new").write_text("8 1:3 5:1\n")
    predicted = pyhog("predict", "model", "new")
    assert float(predicted.out) == pytest.approx(7)
    assert predicted.err.count("warning") == 1
    assert "error: 1\n" in predicted.err


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("fit absent", 1, "absent: No such file"),
        ("fit trial.csv --weights state", 1, "no columns for features"),
        ("fit trial.csv -o trial.csv/model", 1, "cannot write trial.csv/model"),
        ("fit trial.csv -o no/where", 1, "folder is missing"),
        ("fit trial.csv -o trial.csv", 1, "overwrite its data"),
        ("fit trial.csv --l2 x", 2, "invalid float"),
        ("predict trial.csv trial.csv", 1, "not a pyhog model"),
        ("", 2, "required"),
    ],
)
def test_a_mistake_is_one_line(pyhog, words, status, cause):
    printed = pyhog(*words.split(), status=status)
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err


def test_standard_input_and_a_closed_pipe():
    command = f"{sys.executable} -m pyhog predict tests/released/samples/model-v1.pyhog - | head -1"
    done = subprocess.run(
        command,
        shell=True,
        input="dose\n" + "1\n" * 10**6,
        text=True,
        capture_output=True,
        cwd=ROOT,
    )
    assert (done.stdout, done.stderr) == ("well\n", "")


def test_ctrl_c_is_quiet():
    pipes = dict.fromkeys(["stdin", "stderr"], subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-m", "pyhog", "fit", "-"], cwd=ROOT, **pipes
    ) as process:
        process.stdin.write(b"1 1:1\n" * 10**5)  # more than a pipe holds, so it has begun to read
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=60)[1], process.returncode) == (b"", 130)


def test_a9a(pyhog):
    pyhog("fit", shared("data/a9a"), "-o", "model")
    found = json.loads(pyhog("predict", "model", shared("data/a9a.t"), "--json").out)
    assert found["accuracy"] == pytest.approx(0.85, abs=0.003)


@pytest.mark.slow
def test_raw_forest(tmp_path):
    done = python(
        "-m", "pyhog", "fit", shared("data/forest.csv.gz"), "-o", tmp_path / "model", "--json"
    )
    assert json.loads(done.stdout)["objective"] == pytest.approx(0.5136906923, rel=2e-4)


CLAIMS = f"claims,old,years,log_years\n1,0,2,{np.log(2)}\n0,0,2,{np.log(2)}\n3,1,1,0\n5,1,1,0\n"


@pytest.mark.parametrize("streamed", [[], ["--stream"]])
def test_counts_with_an_offset_that_the_model_remembers(pyhog, tmp_path, streamed):
    (tmp_path / "claims.csv").write_text(CLAIMS)
    flags = ["--loss", "poisson", "--offset", "log_years", "--ignore", "years", "--tol", 1e-12]
    pyhog("fit", "claims.csv", *flags, *streamed, "-o", "model")
    predicted = pyhog("predict", "model", "claims.csv", "--ignore", "years")
    assert list(map(float, predicted.out.split())) == pytest.approx([0.5, 0.5, 4, 4])
    deviance = (np.log(2) + 3 * np.log(3 / 4) + 5 * np.log(5 / 4)) / 2
    assert f"Mean deviance: {deviance:.4f}" in predicted.err
    (tmp_path / "new.csv").write_text("old\n1\n")
    assert "lacks the model's offset" in pyhog("predict", "model", "new.csv", status=1).err


def test_weights_by_position(pyhog, tmp_path):
    (tmp_path / "rows.csv").write_text("0.5,3,0\n4.5,1,0\n2.5,1,1\n")
    pyhog("fit", "rows.csv", "--weights", 1, "-o", "model")
    found = json.loads(pyhog("predict", "model", "rows.csv", "--json").out)
    assert found["predictions"] == pytest.approx([1.5, 1.5, 2.5])
    assert found["rmse"] == pytest.approx(np.sqrt(12 / 5))
    assert "role" in pyhog("fit", "rows.csv", "--weights", 0, "--target", 0, status=1).err


def test_three_classes(pyhog, tmp_path):
    rows = ["a,0"] * 2 + ["b,0", "c,0", "a,1", "b,1"] + ["c,1"] * 2
    (tmp_path / "rows.csv").write_text("\n".join(["kind,dose", *rows]))
    assert "c: dose" in pyhog("fit", "rows.csv", "--stderr", "-o", "model").out
    predicted = pyhog("predict", "model", "rows.csv", "--proba")
    assert "of 'a', 'b' and 'c'" in predicted.err
    label, *chances = predicted.out.splitlines()[-1].split()
    assert (label, list(map(float, chances))) == ("c", pytest.approx([0.25, 0.25, 0.5], abs=0.01))
    assert np.shape(json.loads(pyhog("show", "model", "--json").out)["stderr"]) == (3, 1)


def test_l1_and_cross_validation(pyhog, tmp_path):
    X = np.random.default_rng(0).normal(size=(200, 12)) * [1, 1e-3, *[1] * 10]
    X[:, 0] += 3000 * X[:, 1]
    np.savetxt(tmp_path / "rows.csv", X, delimiter=",")
    assert "1 of 11" in pyhog("fit", "rows.csv", "--l1", 0.5, "--standardize", "-o", "model").err
    assert "The other 10 of 11 coefficients are zero" in pyhog("show", "model").out
    found = json.loads(pyhog("fit", "rows.csv", "--cv", 3, "--standardize", "--json").out)
    assert (found["coef"][0], found["l2"]) == (pytest.approx(3000, rel=0.1), 0)
    assert "neither" in pyhog("fit", "rows.csv", "--cv", "--stream", status=1).err
    assert "l1" in pyhog("fit", "rows.csv", "--l1", 1, "--stderr", status=1).err


def test_the_flags_offer_every_loss():
    assert arguments.LOSSES == _losses.NAMES


def test_help_loads_no_numpy_and_csv_no_pyarrow(tmp_path):
    (tmp_path / "trial.csv").write_text(TABLE)
    assert "numpy" not in python("-X", "importtime", "-m", "pyhog", "--help").stderr
    loaded = python("-X", "importtime", "-m", "pyhog", "fit", tmp_path / "trial.csv").stderr
    assert ("numpy" in loaded, "pyarrow" in loaded, "pandas" in loaded) == (True, False, False)


def test_ctrl_c_during_the_imports_is_quiet(tmp_path):
    (tmp_path / "numpy.py").write_text("import os, time; os.kill(os.getpid(), 2); time.sleep(60)")
    environment = {"PYTHONPATH": str(tmp_path)}
    assert python("-m", "pyhog", "fit", "absent", status=130, env=environment).stderr == ""


HOMES = """Homes sold, 2024
price,rooms,city,id
# checked
30,1,Oslo,a1
45,2,Rome,b2

50,3,Oslo,c3
NA,9,Bern,d4
55,,Rome,e5
60,4,Oslo,f6
75,5,Rome,g7
"""


@pytest.mark.parametrize("streamed", [[], ["--stream"]])
def test_every_line_and_column_is_accounted_for(pyhog, tmp_path, streamed):
    (tmp_path / "homes.csv").write_text(HOMES)
    assert pyhog("fit", "homes.csv", "-o", "model", *streamed).err.splitlines() == [
        "Read 6 rows x 2 columns; the target is column 'price'.",
        "Skipped 1 title line, 1 comment line, 1 blank line.",
        "Left out 1 row with no label (line 8).",
        "Levels, one-hot: city (2).",
        "Filled 1 missing cell with the column's mean, and added an indicator: rooms (1).",
        "Left out, as text that differs in nearly every row: id.",
        "Saved model.",
    ]
    assert "measured: city=Oslo." in pyhog("show", "model").out
    predicted = pyhog("predict", "model", "homes.csv")
    found = list(map(float, predicted.out.split()))
    assert found == pytest.approx([30, 45, 50, 110, 55, 60, 75])
    assert (predicted.err.count("warning"), "'Bern'" in predicted.err) == (1, True)
    assert "on the 6 rows with labels" in predicted.err


def test_a_few_whole_numbers_get_a_hint(pyhog, tmp_path):
    (tmp_path / "rows.csv").write_text("kind,a,b\n" + "1,0,0\n2,9,0\n3,0,9\n" * 4)
    assert "--loss logistic" in pyhog("fit", "rows.csv").err
    pyhog("fit", "rows.csv", "--loss", "logistic", "-o", "model")
    assert pyhog("predict", "model", "rows.csv").out == "1\n2\n3\n" * 4


def test_levels_that_look_alike_are_named(pyhog, tmp_path):
    (tmp_path / "rows.csv").write_text("y,city\n1,Oslo\n2,OSLO\n3,Rome\n")
    assert "look alike: 'OSLO' and 'Oslo'" in pyhog("fit", "rows.csv").err


def test_many_rare_levels_get_a_penalty(pyhog, tmp_path):
    (tmp_path / "rows.csv").write_text("y,c\n" + "".join(f"{n},c{n % 12}\n" for n in range(24)))
    fitted = pyhog("fit", "rows.csv", "--json")
    assert (json.loads(fitted.out)["l2"], "--l2 0" in fitted.err) == (1 / 24, True)


def test_formulas_stay_text(pyhog, tmp_path):
    (tmp_path / "rows.csv").write_text("y,@x\n" + "-1,0\n=2+3,9\n" * 3)
    pyhog("fit", "rows.csv", "-o", "model")
    predicted = pyhog("predict", "model", "rows.csv")
    assert (predicted.out, "formula" in predicted.err) == ("-1\n'=2+3\n" * 3, True)
    assert "\n'@x " in pyhog("show", "model").out
    found = json.loads(pyhog("predict", "model", "rows.csv", "--json", "--proba").out)
    assert (found["predictions"][:2], np.shape(found["probabilities"])) == (["-1", "=2+3"], (6, 2))


@pytest.mark.parametrize("row", ["{y},{x}\n", "{y} 1:{x}\n"])
def test_predictions_and_scores_in_many_pieces(pyhog, tmp_path, monkeypatch, row):
    x, y = np.random.default_rng(0).normal(size=(2, 3000))
    (tmp_path / "rows").write_text("".join(row.format(x=a, y=b) for a, b in zip(x, y, strict=True)))
    pyhog("fit", "rows", "--tol", 1e-12, "-o", "model")
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1000)
    expected = np.polyval(np.polyfit(x, y, 1), x)
    found = json.loads(pyhog("predict", "model", "rows", "--json").out)
    assert found["predictions"] == pytest.approx(expected, abs=1e-5)
    assert found["rmse"] == pytest.approx(np.std(y - expected))
    assert list(map(float, pyhog("predict", "model", "rows").out.split())) == found["predictions"]
    with (tmp_path / "rows").open("a") as file:
        file.write(row.format(y=1, x="word"))
    assert "line 3001" in (failed := pyhog("predict", "model", "rows", status=1)).err
    assert f"first {failed.out.count(chr(10)):,} rows were printed" in failed.err
    assert pyhog("predict", "model", "rows", "--json", status=1).out == ""


@pytest.mark.slow
def test_predict_takes_no_more_memory_for_more_rows(pyhog, tmp_path):
    script = (
        "import resource, subprocess, sys;"
        "subprocess.run([sys.executable, '-m', 'pyhog', 'predict', 'model', 'rows', '--threads=2'],"
        "check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    pyhog("fit", "trial.csv", "-o", "model")
    peaks = []
    for rows in (3 * 10**6, 15 * 10**6):
        (tmp_path / "rows").write_text("dose,state\n" + "0,ill\n1,well\n" * (rows // 2))
        peaks.append(int(python("-c", script, cwd=tmp_path).stdout))
    assert peaks[1] < 1.25 * peaks[0]


def test_cv_standardizes_columns_in_different_units(pyhog, tmp_path):
    X = np.random.default_rng(0).normal(size=(300, 2))
    rows = np.c_[X @ [1, 1], X * [1e6, 1]]
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",")
    done = pyhog("fit", "rows.csv", "--cv", "--json")
    assert "--standardize is on" in done.err
    assert json.loads(done.out)["coef"] == pytest.approx([1e-6, 1], rel=0.01)
    assert "is on" not in pyhog("fit", "rows.csv", "--cv", "--no-standardize").err


def test_gaps_and_dates_are_remembered(pyhog, tmp_path):
    (tmp_path / "a.csv").write_text("y,n,t\n1,1,01:00\n2,-9,02:00\n5,3,05:00\n7,n.s.,07:00\n")
    flags = ["--gaps", "-9", "--gaps", "n.s.", "--dates", "minutes-first"]
    assert "Filled 2 missing" in pyhog("fit", "a.csv", *flags, "-o", "model").err
    (tmp_path / "b.csv").write_text("n,t\n-9,03:00\nn.s.,0:04:00\n")
    assert list(map(float, pyhog("predict", "model", "b.csv").out.split())) == pytest.approx([3, 4])


def test_quantiles_bounds_and_penalty_weights(pyhog, tmp_path):
    rows = [
        f"{2 * x + 5 * (k == 'b') + e},{x},{k}" for x in range(4) for k in "aab" for e in (0, 1, 9)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["y,x,k", *rows]))

    def fitted(*words):
        return json.loads(pyhog("fit", "a.csv", "--json", "-o", "model", *words).out)

    found = fitted("--loss", "quantile", "--quantile", 0.9, "--tol", 1e-9)
    assert [found["quantile"], found["intercept"], *found["coef"]] == pytest.approx([0.9, 9, 2, 5])
    assert "Mean pinball loss: 0.566667" in pyhog("predict", "model", "a.csv").err
    assert fitted("--upper", 1, "--upper", "k=b=3")["coef"] == [1, 3]
    assert fitted("--l1", 99, "--penalty-weights", "k=0")["coef"] == pytest.approx([0, 5], 0.01)
    assert "not NUMBER or TERM=NUMBER" in pyhog("fit", "a.csv", "--lower", "x", status=2).err
    assert fitted("--lo", "tweedie", "--p", 1.2, "--qu", "none")["power"] == 1.2


@pytest.mark.parametrize("how", [["--cluster", "firm"], ["--stream"], ["--cv", 3]], ids=str)
def test_a_formula(pyhog, tmp_path, how):
    (frame := people()).to_csv(tmp_path / "a.csv", index=False)
    formula = "log(paid) ~ x * use + offset(years / 9) | firm"
    fitted = pyhog("fit", "a.csv", "--formula", formula, "-o", "model", *how)
    assert "Absorbed: firm (40 levels)." in fitted.out
    assert ("clustered by firm" in fitted.out) == ("--cluster" in how)
    found = json.loads(pyhog("predict", "model", "a.csv", "--json").out)
    theirs = smf.ols("I(np.log(paid) - years / 9) ~ x * use + C(firm)", frame).fit()
    assert found["rmse"] == pytest.approx(theirs.resid.std(ddof=0), 0.01)
    np.testing.assert_allclose(
        found["predictions"],
        theirs.fittedvalues + frame.years / 9,
        atol=0.3 if "--cv" in how else 0.03,
    )
    shown = json.loads(pyhog("show", "model", "--json").out)
    assert (shown["formula"], len(shown["effects"]["firm"])) == (formula, 40)


def test_kinds_of_error_and_a_fault_in_a_formula(pyhog, tmp_path):
    people()[["y", "x", "firm"]].to_csv(tmp_path / "a.csv", index=False)
    for words in (["--stderr", "HC3"], ["--stderr=HC3"], ["--errors", "HC3"]):
        assert "(sandwich, HC3)" in pyhog("fit", *words, "a.csv").out
    assert json.loads(pyhog("fit", "a.csv", "--cluster", "firm", "--json").out)["names"] == ["x"]
    assert pyhog("fit", "a.csv", "--formula", "y ~ frim", status=1).err.splitlines() == [
        "pyhog: a.csv has no column named 'frim'; did you mean 'firm'?",
        "    y ~ frim",
        "        ^",
    ]
