"""`pyhog show`"""

import argparse
import json
from typing import Any

import numpy as np

from pyhog._api import Model, load
from pyhog._model.storage import without_nan
from pyhog._model.summary import plain_labels

_AS_THEY_ARE = (
    *("loss", "power", "delta", "quantile", "l1", "l2", "standardize"),
    *("rows", "objective", "converged", "epochs", "target", "index_base", "names"),
    "formula",
)


def _plain(values: Any) -> Any:
    """For JSON, which has no NaN."""
    return None if values is None else np.where(np.isnan(values), np.array(None), values).tolist()


def as_json(model: Model) -> str:
    described = {name: getattr(model, name) for name in _AS_THEY_ARE} | {
        "classes": None if model.classes is None else plain_labels(model.classes),
        "intercept": _plain(model.intercept),
        "coef": model.coef.tolist(),
        "stderr": _plain(model.stderr),
        "intercept_stderr": _plain(model.intercept_stderr),
        "validation": without_nan(model.validation),
        "errors": model._convention and model._convention.label,
        "effects": {
            name: {
                level: value if np.isfinite(value).all() else str(value)
                for level, value in each.items()
            }
            for name, each in model.effects.items()
        },
    }
    return json.dumps(described)


def run(arguments: argparse.Namespace) -> None:
    model = load(arguments.model)
    print(as_json(model) if arguments.json else model.summary())
