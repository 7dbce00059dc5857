"""`pyhog.auto` on a held-out fifth of whole tables, beside boosted trees and a linear model."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyhog
from harness.document import Block, Heading, Table
from harness.peers.isolation import isolated, timed
from harness.records import Record

MOST_ROWS, TEXT_BLANKS = 100_000, 4
"""A file is sampled down to the first. A column with more blanks in a cell is text to the peers."""
LEAST_LIMIT = 120
"""In seconds, for one fit."""
LEARNERS = {"pyhog": "pyhog", "trees": "trees", "ebm": "EBM", "linear": "linear"}
FLIGHT_COLUMNS = "month day sched_dep_time carrier flight tailnum origin dest distance"


@dataclass(frozen=True)
class Task:
    X: Any
    y: Any

    @property
    def has_classes(self) -> bool:
        return bool(self.y.nunique() == 2 or self.y.dtype.kind not in "iuf")

    def kinds(self) -> tuple[list[str], list[str], list[str]]:
        """The columns of numbers, of levels and of text."""
        numbers = [name for name, column in self.X.items() if column.dtype.kind in "iufb"]
        words = self.X.columns.drop(numbers)
        texts = [name for name in words if self.X[name].str.count(" ").mean() > TEXT_BLANKS]
        return numbers, list(words.drop(texts)), texts


def from_file(path: Path, target: str) -> Task:
    """A target that is a position says that there is no header."""
    import pandas as pd

    frame = pd.read_csv(path, header=None if target.isdecimal() else 0).rename(columns=str)
    frame = frame.dropna(subset=target)
    frame = frame.sample(MOST_ROWS, random_state=0) if len(frame) > MOST_ROWS else frame
    return Task(frame.drop(columns=target), frame[target])


def late_flights(path: Path) -> Task:
    import pandas as pd

    frame = pd.read_csv(path).dropna(subset="arr_delay")
    return Task(frame[FLIGHT_COLUMNS.split()], frame.arr_delay.rename("late") > 15)


def tasks(tables: Sequence[Sequence[str]], flights: Path | None) -> dict[str, Callable[[], Task]]:
    found: dict[str, Callable[[], Task]] = {
        Path(file).name.partition(".")[0]: partial(from_file, Path(file), target)
        for file, target in tables
    }
    return found | ({"flights": partial(late_flights, flights)} if flights else {})


def by_pyhog(task: Task) -> Any:
    return pyhog.auto(task.X.assign(**{task.y.name: task.y}), task.y.name, progress=False)


def by_trees(task: Task) -> Any:
    from sklearn import compose, ensemble, pipeline, preprocessing

    levels, kind = task.kinds()[1], "Classifier" if task.has_classes else "Regressor"
    codes = preprocessing.OrdinalEncoder(
        handle_unknown="use_encoded_value", unknown_value=np.nan, max_categories=250
    )
    columns = compose.ColumnTransformer([("levels", codes, levels)], remainder="passthrough")
    options = {"categorical_features": list(range(len(levels))) or None, "random_state": 0}
    trees = getattr(ensemble, f"HistGradientBoosting{kind}")(**options)
    return pipeline.make_pipeline(columns, trees).fit(task.X, task.y)


def by_ebm(task: Task) -> Any:
    from interpret import glassbox

    kind = "Classifier" if task.has_classes else "Regressor"
    return getattr(glassbox, f"ExplainableBoosting{kind}")(outer_bags=2, n_jobs=-1).fit(
        task.X, task.y
    )


def by_linear(task: Task) -> Any:
    from sklearn import compose, impute, linear_model, model_selection, pipeline, preprocessing
    from sklearn.feature_extraction.text import TfidfVectorizer

    numbers, levels, texts = task.kinds()
    filled = impute.SimpleImputer(add_indicator=True)
    columns = compose.make_column_transformer(
        (pipeline.make_pipeline(filled, preprocessing.StandardScaler()), numbers),
        (preprocessing.OneHotEncoder(handle_unknown="ignore"), levels),
        *((TfidfVectorizer(), name) for name in texts),
    )
    if task.has_classes:
        model, penalty, scoring = (
            linear_model.LogisticRegression(max_iter=1000),
            "C",
            "neg_log_loss",
        )
    else:
        model, penalty, scoring = linear_model.Ridge(), "alpha", "r2"
    folds, grid = model_selection.KFold(3, shuffle=True, random_state=0), np.logspace(-2, 2, 5)
    search = model_selection.GridSearchCV(model, {penalty: grid}, scoring=scoring, cv=folds)
    return pipeline.make_pipeline(columns, search).fit(task.X, task.y)


def _judged(learner: Callable[[Task], Any], train: Task, test: Task) -> Iterator[Record]:
    from sklearn import metrics

    model, spent = timed(partial(learner, train))
    if train.has_classes:
        loss = metrics.log_loss(test.y, model.predict_proba(test.X), labels=np.unique(train.y))
    else:
        loss = metrics.root_mean_squared_error(test.y, model.predict(test.X))
    yield {"loss": float(loss), "seconds": spent["seconds"]}


def compare(task: Task, limit: float) -> Record:
    from sklearn.model_selection import train_test_split

    X, new_X, y, new_y = train_test_split(task.X, task.y, test_size=0.2, random_state=0)
    learners = {"pyhog": by_pyhog, "trees": by_trees, "ebm": by_ebm, "linear": by_linear}
    found, limit = {}, max(limit, LEAST_LIMIT)
    for name, learner in learners.items():
        if name in ("trees", "ebm") and task.kinds()[2]:
            found[name] = {"failure": "takes no text"}
        else:
            steps = partial(_judged, learner, Task(X, y), Task(new_X, new_y))
            found[name] = isolated(steps, limit, limit)[-1]
    return {"shape": list(task.X.shape), "learners": found}


def blocks(tables: list[Record]) -> list[Block]:
    rows, notes, ratios = [], [], {name: list[float]() for name in LEARNERS if name != "pyhog"}
    for table in tables:
        found = table["learners"]
        ours, losses = found["pyhog"].get("loss"), []
        for name, each in ratios.items():
            if is_known := ours and found[name].get("loss"):
                each.append(ours / found[name]["loss"])
            losses.append(f"{each[-1]:.3f}" if is_known else "n/a")
        seconds = [
            f"{r['seconds']:.1f}" if "seconds" in r else "n/a" for r in map(found.get, LEARNERS)
        ]
        shape, own = "{:,} x {:,}".format(*table["shape"]), f"{ours:.4g}" if ours else "n/a"
        rows.append([table["name"], shape, own, *losses, *seconds])
        notes += [
            f"{table['name']}, {LEARNERS[n]}: {r['failure']}"
            for n, r in found.items()
            if "failure" in r
        ]
    means = [
        f"{statistics.geometric_mean(each):.3f}" if each else "n/a" for each in ratios.values()
    ]
    header = ["table", "shape", "pyhog's loss", *(f"over {LEARNERS[name]}" for name in ratios)]
    header += [f"{name} s" for name in LEARNERS.values()]
    return [
        Heading("From a raw table to a model"),
        "The log loss or root mean squared error on one held-out fifth, so under 1 pyhog is the "
        "better; and the seconds of one fit. The peers are scikit-learn's HistGradientBoosting, "
        "interpret's explainable boosting machine with two bags, and scikit-learn's ridge or "
        "logistic regression with a cross-validated penalty.",
        Table(header, [*rows, ["geometric mean", "", "", *means, *[""] * len(LEARNERS)]], 2),
        *([f"n/a: {'; '.join(notes)}."] if notes else []),
    ]
