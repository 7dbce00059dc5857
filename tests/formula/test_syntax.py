"""What a formula's text may be, and what is said of the rest."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyhog
from pyhog._formula.formula import Formula
from tests.formula.tables import people

FRAME = people(60)


@pytest.mark.parametrize(
    ("formula", "message", "marked"),
    [
        ("y ~ x + agee", "no column named 'agee'; did you mean 'age'", "agee"),
        ("y ~ x + + * age", r"has '\*' where it needs a column", "* age"),
        ("y ~ (x + age", r"ends where it needs '\)'", ""),
        ("y x", "needs '~'", "x"),
        ("y ~ miles run", "backticks", "run"),
        ("y ~ `miles run", "never closed", "`miles"),
        ("y ~ lg(x)", "no function 'lg'; did you mean 'log'", "lg"),
        ("y ~ x**2", r"write it inside I\(\)", "2"),
        ("y ~ 2 * x", "where it needs a column", "2"),
        ("y ~ log(x)", r"log\(x\) is nan where x is -", "log"),
        ("y ~ log(city)", "city is not numbers", "city"),
        ("y ~ C(city, base='oslo')", "no level 'oslo'; did you mean 'Oslo'", "'oslo'"),
        ("y ~ I(city == 'Paris')", "no level 'Paris'", "'Paris'"),
        ("y ~ bs(x, 5)", "takes df= and degree=", "5"),
        ("y ~ bs(x, df=2)", "from 3 to 1000", "2"),
        ("y ~ log(s(x))", "a term's own variable", "s(x)"),
        ("y ~ x:offset(age)", "cannot be crossed", "offset"),
        ("y ~ x | log(age)", r"joined by \+ and \^", "log"),
        ("y ~ x | a^b^c^d^e^f^g^h^i", "at most 8 columns", "a^b"),
        ("y ~ x + y", "not on its right", "y ~"),
        ("y ~ " + "(" * 99 + "x", "nested past the limit of 30", "((("),
        ("y ~ __import__('os').system('true')", "needs an operator", ".system"),
    ],
)
def test_an_error_points_at_its_place(formula, message, marked):
    with pytest.raises(ValueError, match=message) as caught:
        pyhog.fit(FRAME, formula=formula)
    *_, line, mark = str(caught.value).split("\n")
    assert line[mark.index("^") :].startswith(marked)
    assert marked or len(line) == mark.index("^")


def test_limits_are_met_before_anything_is_made():
    wide = pd.DataFrame(np.eye(300)).add_prefix("c")
    with pytest.raises(ValueError, match="limit of 10,000 terms"):
        pyhog.fit(wide, formula="c0 ~ .**8")
    ids = pd.DataFrame(dict.fromkeys("yabcd", np.arange(5000)))
    with pytest.raises(ValueError, match=r"expands to [\d,]{19} columns"):
        pyhog.fit(ids, formula="y ~ C(a):C(b):C(c):C(d)")
    with pytest.raises(ValueError, match="500,000 characters"):
        Formula("y ~ " + "x + " * 130_000)
    assert len(Formula("y ~ " + " + ".join(f"x{j}" for j in range(9000))).model([]).terms) == 9000


PIECES = [*"~+-*/:^|().,=<&%`'", "**", "==", " ", "0", "1", "2", "1e999", "'Oslo'", "\0", "é", "\n"]
PIECES += ["x", "age", "city", "`miles run`", "df=4", "base=", "I(", "C(", "bs(", "s(", "log("]
PIECES += ["text(", "offset(", "exp("]
NAMES = st.sampled_from(["x", "age", "city", "use", "grade", "1", "0", "2", ".", "'own'"])
TREES = st.recursive(
    NAMES,
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from([*"+-*/:^|<", "=="]), inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(["", "", "I", "C", "bs", "s", "abs", "offset", "text"]),
            inner,
        )
    ),
    max_leaves=6,
)


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | TREES | st.text(max_size=9))
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::pyhog.ConvergenceWarning")
def test_any_text_is_a_model_or_a_marked_error(text):
    try:
        model = pyhog.fit(
            FRAME[["y", "x", "age", "city", "use", "grade", "miles run"]],
            formula=f"y ~ {text}",
            max_epochs=5,
        )
    except ValueError as error:
        model = None
        message = str(error)
    if model is None:
        assert message.endswith("^")
    else:
        assert len(model.names) == len(model.coef)
        assert np.isfinite(model.predict(FRAME)).all()
        assert model.summary()


def test_a_model_file_is_not_run(tmp_path):
    pyhog.fit(FRAME, formula="y ~ log(age)").save(tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model") as old, zipfile.ZipFile(tmp_path / "new", "w") as new:
        terms = json.loads(old.read("terms.json"))
        terms["formula"] = f"y ~ open('{tmp_path}/made', 'w')"
        for name in old.namelist():
            new.writestr(name, json.dumps(terms) if name == "terms.json" else old.read(name))
    with pytest.raises(ValueError, match="no function 'open'"):
        pyhog.load(tmp_path / "new")
    assert not (tmp_path / "made").exists()
