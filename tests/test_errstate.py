"""Each thread keeps its own np.seterr. Before NumPy 2, one np.errstate holds one saved state."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyhog
from pyhog._optimise.loop import Minimiser
from tests.support import ROOT, make_data


def test_errstate_is_never_shared_between_calls():
    uses = [
        line.strip()
        for path in ROOT.glob("pyhog/**/*.py")
        for line in path.read_text().splitlines()
        if "errstate(" in line
    ]
    assert uses
    assert [line for line in uses if not re.match(r"with .*errstate\(", line)] == []


@pytest.mark.parametrize(
    "options", [{}, {"l1": 0.01}, {"loss": "logistic"}], ids=["plain", "lasso", "classes"]
)
def test_a_fit_on_another_thread_in_the_middle_of_this_one(options, monkeypatch):
    X, y = make_data(100, 2)
    target, inner = Minimiser.target, []

    def state_after_fit(mode):
        with np.errstate(divide=mode):
            pyhog.fit(X, np.digitize(y, [-1, 1]), threads=1, **options)
            return np.geterr()["divide"]

    def interrupt(self, *arguments):
        monkeypatch.undo()
        assert np.geterr()["divide"] == "ignore"
        with ThreadPoolExecutor(1) as pool:
            inner.append(pool.submit(state_after_fit, "warn").result())
        return target(self, *arguments)

    monkeypatch.setattr(Minimiser, "target", interrupt)
    assert (state_after_fit("raise"), inner) == ("raise", ["warn"])
