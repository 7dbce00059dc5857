"""A path's fits so far. Each starts from the answer to the penalty before."""

import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._fit import Input
from pyhog._fitted import Fit
from pyhog._fitting import objective_of
from pyhog._model.model import Model
from pyhog._model.sparse import packed
from pyhog._outcome import Solver
from pyhog._path import folds as folding
from pyhog._path import grid
from pyhog._path.result import Path
from pyhog._settings import Settings


class Walk:
    """It keeps the models of all the rows, and only the scores of each fold's."""

    def __init__(
        self,
        given: Input,
        settings: Settings,
        ratio: float,
        folds: folding.Folds | None,
        x: Vector | None,
        bar: Any,
    ) -> None:
        self._given, self._settings, self._ratio, self._bar = given, settings, ratio, bar
        self._dealt, self.scores = (
            folds,
            [folding.Scores() for _ in (folds.splits if folds else ())],
        )
        self._last = [x] * (1 + len(self.scores))
        self._penalties: list[float] = []
        self.models: list[Model] = []
        self._complaints: list[list[tuple[float, str | None]]] = [[] for _ in self._last]
        self._is_cancelled = False

    def announce(self, category: type[Warning]) -> None:
        """Warns of any fits that fell short."""
        fits = [each for some in self._complaints for each in some]
        if made := [(penalty, complaint) for penalty, complaint in fits if complaint]:
            warnings.warn(
                f"{len(made)} of {len(fits)} fits fell short. The first, at a penalty of "
                f"{made[0][0]:.3g}, {made[0][1]}",
                category,
                stacklevel=3,
            )

    def _report(self, _epochs: int, _gap: float) -> None:
        """Ctrl-C reaches only the caller's own thread."""
        if self._is_cancelled:
            raise CancelledError

    def _fits(
        self, given: Input, settings: Settings, number: int, penalties: list[float]
    ) -> Iterator[Model]:
        objective = objective_of(given.given, settings)
        solver = Solver(objective, given.source, settings, is_path=True)
        for penalty in penalties:
            objective = objective.penalised(self._ratio * penalty, (1 - self._ratio) * penalty)
            outcome = solver.solved(objective.l1, objective.l2, self._last[number], self._report)
            fit = Fit.of(outcome, objective, given.given, settings)
            self._last[number] = outcome.x
            self._complaints[number].append((penalty, fit.complaint))
            self._bar.update()
            yield fit.model

    def _score(self, number: int, settings: Settings, penalties: list[float]) -> None:
        assert self._dealt
        fold = self._dealt.fold(number, settings)
        models = self._fits(fold.training, settings, 1 + number, penalties)
        while some := [model._whole_x() for model in islice(models, fold.models_at_once)]:
            self.scores[number].add(fold, np.array(some))

    def go_on(self, penalties: list[float]) -> None:
        """The methods for l1 have long serial parts, so their folds go side by side."""
        self._bar.total += len(penalties) * len(self._last)
        self._penalties += penalties
        self.models += map(packed, self._fits(self._given, self._settings, 0, penalties))
        numbers = range(len(self.scores))
        count = self._dealt.at_once(len(numbers)) if self._dealt and self._ratio else 1
        settings = replace(self._settings, threads=max(1, self._settings.most_threads // count))
        score = partial(self._score, settings=settings, penalties=penalties)
        pool = ThreadPoolExecutor(count)
        try:
            list((pool.map if count > 1 else map)(score, numbers))
        except BaseException:
            self._is_cancelled = True
            raise
        finally:
            pool.shutdown(wait=not self._is_cancelled, cancel_futures=True)

    def _scores_and_gains(self) -> tuple[Vector, Vector]:
        both = [(each.losses, each.gains) for each in self.scores]
        scores, gains = np.average(both, 0, [each.weight for each in self.scores])
        return scores, gains

    def further(self) -> list[float]:
        """The penalties that are still worth trying."""
        if not (self.scores and self.models[-1].converged):
            return []
        return grid.further(self._penalties, *self._scores_and_gains(), self._settings.tol)

    def result(self, count: int) -> Path:
        kept, scores, errors, best = np.arange(count), None, None, None
        if self.scores:
            scores, gains = self._scores_and_gains()
            kept = grid.thinned(gains, count)
            losses = np.array([each.losses for each in self.scores])[:, kept]
            scores, errors = scores[kept], losses.std(0, ddof=1) / np.sqrt(len(losses))
            best = int(gains[kept].argmax())
        return Path(
            penalties=np.array(self._penalties)[kept],
            models=tuple(self.models[place] for place in kept),
            scores=scores,
            score_errors=errors,
            _spreads=np.sqrt(self._given.validation.statistics.columns.variance),
            _best=best,
        )
