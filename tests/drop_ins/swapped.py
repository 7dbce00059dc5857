"""A pytest plugin that runs scikit-learn's own tests on pyhog's classes, under its names."""

import inspect
import re
from collections import Counter

import pytest
from sklearn import linear_model

import pyhog.sklearn
from tests.drop_ins.differences import reason_for

NAMES = [name for name in pyhog.sklearn.__all__ if hasattr(linear_model, name)]
MENTION = re.compile(rf"\b({'|'.join(NAMES)})\b|\bglm_dataset\b")
LEFT_OUT = re.compile(r"array_api|ridge_cv_results_predictions|ridge_gcv_|multinomial_cv_iris")
"""These need other array libraries, or make thousands of fits to check scikit-learn's own *CV."""


def pytest_configure():
    for name in NAMES:
        for module in (linear_model, linear_model._glm):
            if hasattr(module, name):
                setattr(module, name, getattr(pyhog.sklearn, name))


def pytest_collection_modifyitems(items):
    """The rest would test only scikit-learn."""

    def text(item):
        values = item.callspec.params.values() if hasattr(item, "callspec") else ()
        kinds = (getattr(each, "__name__", type(each).__name__) for each in values)
        return " ".join([item.name, inspect.getsource(item.function), *kinds])

    items[:] = [
        item for item in items if not LEFT_OUT.search(item.name) and MENTION.search(text(item))
    ]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed and call.excinfo:
        test = f"{item.path.stem.removeprefix('test_')}:{item.name.removeprefix('test_')}"
        ours = [entry for entry in call.excinfo.traceback if entry.path == item.path]
        statement = str(ours[-1].statement) if ours else ""
        if reason := reason_for(test, f"{statement}\n{call.excinfo.exconly()}"):
            report.outcome, report.wasxfail = "skipped", reason
    return report


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(each.wasxfail for each in terminalreporter.stats.get("xfailed", ()))
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count:4} {reason}")
