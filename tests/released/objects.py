"""Objects that users pickle: `python -m tests.released.objects > samples/NAME.pickle`."""

import dataclasses
import pickle
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.sparse

import pyhog
import pyhog.sklearn
from pyhog.sklearn import HogwildClassifier, HogwildRegressor

X = np.sin(np.arange(120.0) ** 2).reshape(60, 2)
AMOUNTS = X @ [2, -1] + np.cos(np.arange(60.0) ** 2)
LABELS = np.where(AMOUNTS > 0, "yes", "no")
GRADES = np.digitize(AMOUNTS, [-1, 1])


def contents(thing):
    """In types that are not pyhog's."""
    if scipy.sparse.issparse(thing):
        return thing.toarray()
    if dataclasses.is_dataclass(thing) or type(thing).__module__ == "pyhog.sklearn":
        thing = {name: value for name, value in vars(thing).items() if not name.startswith("_")}
    if isinstance(thing, Mapping):
        return {name: contents(value) for name, value in thing.items()}
    return list(map(contents, thing)) if isinstance(thing, tuple | list) else thing


def made():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rows").write_text("1 1:2\n0 2:3\n")
        data = pyhog.read(Path(folder, "rows"))
        Path(folder, "table").write_text("y,price,city\n1,$2,Oslo\n3,$5,Rome\n4,$6,Oslo\n")
        table = pyhog.read(Path(folder, "table"))
    regressors = ("Ridge", "Lasso", "ElasticNet", "PoissonRegressor", "GammaRegressor")
    return {
        "linear": pyhog.fit(X, AMOUNTS, stderr=True),
        "logistic": pyhog.fit(X, LABELS, loss="logistic", l2=0.01, stderr=True),
        "pinned": pyhog.solve(X, AMOUNTS, threads=1, pin="socket", epochs=2, objective=True),
        "delayed": pyhog.solve(X, LABELS, loss="logistic", step=pyhog.Backoff(), delays=True),
        "regressor": HogwildRegressor(random_state=0).fit(X, AMOUNTS),
        "classifier": HogwildClassifier(random_state=0).partial_fit(X, LABELS, ["no", "yes"]),
        "data": data,
        "topology": pyhog.topology(),
        "table": table,
        "classes": pyhog.fit(X, GRADES, loss="logistic", l2=0.01, stderr=True),
        "tweedie": pyhog.fit(X, GRADES, loss="tweedie", power=1.2, l1=0.01, standardize=True),
        "path": pyhog.path(X, AMOUNTS, penalties=[1, 0.1, 0.01], folds=3),
        "LogisticRegression": pyhog.sklearn.LogisticRegression().fit(X, GRADES),
        "TweedieRegressor": pyhog.sklearn.TweedieRegressor(power=1.5).fit(X, GRADES),
        **{name: getattr(pyhog.sklearn, name)(alpha=0.1).fit(X, GRADES + 1) for name in regressors},
    }


if __name__ == "__main__":
    stored = {
        name: (pickle.dumps(thing), contents(thing), getattr(thing, "predict", lambda _: None)(X))
        for name, thing in made().items()
    }
    pickle.dump(stored, sys.stdout.buffer)
