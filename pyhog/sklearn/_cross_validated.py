"""scikit-learn's LassoCV and ElasticNetCV, with pyhog's paths."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import sklearn
from sklearn import linear_model
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import process_routing
from tqdm import tqdm

from pyhog._binding.arrays import Vector
from pyhog._features.data import Data
from pyhog._fit import Input, validated
from pyhog._losses import SQUARED
from pyhog._path.folds import Folds, Split
from pyhog._path.walk import Walk
from pyhog._settings import Settings
from pyhog.sklearn._parameters import DropIn, check_parameters
from pyhog.sklearn._shared import ConvergenceWarning, checked, weights_and_total
from pyhog.sklearn._solution import rounded, settings_of, solved

LEAST_ALPHA = 1e-15
"""The whole grid, if no column has any bearing on y."""


class _CrossValidated(DropIn):
    def _count(self: Any) -> int | None:
        """Of the penalties, unless they are given. It was `n_alphas` before scikit-learn 1.7."""
        if not (self.alphas is None or isinstance(self.alphas, Integral | str)):
            return None
        counts = (self.alphas, getattr(self, "n_alphas", None), 100)
        return int(next(each for each in counts if isinstance(each, Integral)))

    def _grids(self: Any, given: Input, ratios: list[float]) -> Vector:
        if (count := self._count()) is None:
            alphas = [
                check_scalar(alpha, f"alphas[{place}]", Real, min_val=0.0)
                for place, alpha in enumerate(self.alphas)
            ]
            return np.tile(np.sort(np.array(alphas, np.float64))[::-1], (len(ratios), 1))
        if 0 in ratios:
            raise ValueError("l1_ratio=0 has no automatic grid, so give alphas")
        mean, rows = given.validation.statistics, given.source.total(lambda rows: rows)
        x = np.append(np.zeros(rows.matrix.columns), mean.target_mean * self.fit_intercept)
        gradient = rows.sums(x).gradient / rows.count
        pulls = mean.columns.mean * gradient[-1] * self.fit_intercept - gradient[:-1]
        firsts = (pulls if self.positive else np.abs(pulls)).max() / np.array(ratios)[:, None]
        return np.where(
            firsts > LEAST_ALPHA, firsts * np.geomspace(1, self.eps, count), LEAST_ALPHA
        )

    def _splits(self: Any, data: Data, sample_weight: Any, params: dict[str, Any]) -> list[Split]:
        routed = {}
        if sklearn.get_config()["enable_metadata_routing"]:
            routed = process_routing(
                self, "fit", sample_weight=sample_weight, **params
            ).splitter.split
        elif params:
            raise ValueError(f"{', '.join(params)} can be passed only with metadata routing on")
        numbers, pairs = (
            np.arange(data.X.shape[0]),
            check_cv(self.cv).split(data.X, data.y, **routed),
        )
        return [Split(numbers[held_out], numbers[training]) for training, held_out in pairs]

    def _walk(
        self: Any, given: Input, settings: Settings, folds: Folds, ratio: float, alphas: Vector
    ) -> Walk:
        with tqdm(total=0, unit="fit", disable=not self.verbose) as bar:
            (walk := Walk(given, settings, ratio, folds, None, bar)).go_on(alphas.tolist())
        return walk

    def fit(self: Any, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Any:
        check_parameters(self)
        X, y = checked(self, X, y, reset=True)
        data = Data(X=X, y=y, weights=weights_and_total(sample_weight, X)[0])
        ratios = np.atleast_1d(getattr(self, "l1_ratio", 1.0)).tolist()
        if not all(0 <= ratio <= 1 for ratio in ratios):
            raise ValueError(f"l1_ratio must be from 0 to 1, not {self.l1_ratio!r}")
        settings = replace(settings_of(self, X, SQUARED, strength=0), progress=False)
        given = validated(data, settings, stream=False)
        folds, grids = (
            Folds(given, self._splits(data, sample_weight, params)),
            self._grids(given, ratios),
        )
        errors, models = [], []
        for ratio, alphas in zip(ratios, grids, strict=True):
            (walk := self._walk(given, settings, folds, ratio, alphas)).announce(ConvergenceWarning)
            errors.append(2 * np.transpose([each.losses for each in walk.scores]))
            models.append(walk.models[errors[-1].mean(axis=1).argmin()])
        best, place = np.unravel_index(np.mean(errors, axis=2).argmin(), grids.shape)
        self.alpha_, self.mse_path_ = grids[best, place], np.squeeze(errors)
        self.alphas_ = grids if self._count() and len(ratios) > 1 else grids[0]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratios[best]
        penalty = {"strength": self.alpha_, "l1_ratio": ratios[best]}
        found = solved(self, data, SQUARED, start=models[best]._x(), **penalty)
        self.coef_, self.intercept_ = rounded(found.x[:-1], X.dtype), rounded(found.x, X.dtype)[-1]
        self.dual_gap_, self.n_iter_ = found.gap, found.iterations
        return self


class LassoCV(_CrossValidated, linear_model.LassoCV):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `precompute`, `selection` and `copy_X` are ignored."""


class ElasticNetCV(_CrossValidated, linear_model.ElasticNetCV):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `precompute`, `selection` and `copy_X` are ignored."""
