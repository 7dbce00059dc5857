"""Rounds of: fit, set each term's penalty from that, drop the useless, and add the promising."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from pyhog._auto import plain, proposals
from pyhog._auto.evidence import evidence
from pyhog._auto.fits import Term, Terms
from pyhog._auto.pooling import Plain, pooled
from pyhog._auto.residuals import Residuals
from pyhog._auto.split import Split
from pyhog._auto.terms import Axis, Grid
from pyhog._auto.tuning import harmful, tune
from pyhog._formula.syntax import quoted

SEARCH_TOL = 1e-3
MOST_NEW = {0: 0, 1: 200, 2: 25, 3: 25}
"""Terms in a round, by how many columns they may cross."""
KEEPING_SHARE, LEAST_PLAIN_GAIN = 0.5, 0.05
"""A term stays while it gains that share of its price; or this many nats, if it is plain."""
FASTEST_FALL = 4
"""Of a penalty in one round, since the quadratic model holds only nearby."""
FIRST_TEXT_SHARE = 1 / 16
CROWDED = 0.05
"""With more plain coefficients than that for each nat of loss, their penalty is cross-validated."""


class Search:
    def __init__(self, terms: Terms, axes: Sequence[Axis], split: Split) -> None:
        self.terms, self._axes, self._folds = terms, axes, split.folds
        self._are_independent = split.kind == "random"
        self._rejected: list[Grid] = []

    def _residuals(self) -> Residuals:
        terms = self.terms
        return Residuals(terms.targets, terms.margins[: terms.rows], terms.penalty)

    def _usual_l2(self) -> float:
        """It allows effects of about 1 under a link, and otherwise as large as the noise."""
        found, loss = self._residuals(), self.terms.targets.loss
        return found.dispersion if loss.has_link else float(found.curvatures.mean())

    def start(self, trend: Axis | None) -> None:
        loss, l2 = self.terms.targets.loss, self._usual_l2()
        starts = plain.starts(self._axes, trend, is_log=loss.has_link and not loss.classifies)
        self.terms.chosen = {text: Term(l2 * unit, grid, unit) for text, grid, unit in starts}
        self.terms.refit(SEARCH_TOL)

    def _weighed_plain(self, found: Residuals) -> dict[str, Term | None]:
        chosen = self.terms.chosen
        given = {
            name: Plain(self.terms.block(name), term.unit, term.l2, term.coef)
            for name, term in chosen.items()
            if term.unit and term.coef is not None
        }
        weighed = zip(given, pooled(list(given.values()), found), strict=True)
        return {
            name: replace(chosen[name], l2=l2, gain=gain) if gain >= LEAST_PLAIN_GAIN else None
            for name, (l2, gain) in weighed
        }

    def _weighed(self, name: str, term: Term, found: Residuals) -> Term | None:
        """By the gradient that its columns would have if it were left out."""
        if not term.grid or term.coef is None:
            return term
        block = self.terms.block(name)
        block.data = np.square(block.data)
        curvatures = block.T @ found.curvatures
        gradients = (curvatures + term.l2) * np.atleast_2d(term.coef).T
        gain, l2 = evidence(np.square(gradients) / found.dispersion, curvatures)
        if gain < KEEPING_SHARE * proposals.price(term.grid, len(self._axes), found):
            return None
        return replace(term, l2=max(l2, term.l2 / FASTEST_FALL), gain=gain)

    def _reweigh(self, found: Residuals) -> None:
        chosen, plains = self.terms.chosen.items(), self._weighed_plain(found)
        terms = {n: plains[n] if n in plains else self._weighed(n, t, found) for n, t in chosen}
        self.terms.chosen = {name: term for name, term in terms.items() if term}

    def _by_promise(self, found: Residuals) -> list[Axis]:
        """In turn by what they explain and by how the residuals' size varies with them, which
        shows a column that matters only in a cross."""
        gains = defaultdict[Axis, float](float)
        for term in self.terms.chosen.values():
            for axis in term.grid.axes if term.grid else ():
                gains[axis] += term.gain
        important = sorted(self._axes, key=lambda axis: -gains[axis])
        cells = (Grid.of((axis,), 4).cells(found.rows) for axis in self._axes)
        uneven = np.argsort([-found.unevenness(each) for each in cells], kind="stable")
        turns = zip(important, [self._axes[at] for at in uneven], strict=True)
        return list(dict.fromkeys(chain.from_iterable(turns)))

    def grow(self, most_axes: int) -> bool:
        """Whether it found anything to add."""
        if not self._axes:
            return False
        self._reweigh(found := self._residuals())
        terms, axes = self.terms, self._by_promise(found)
        by_gain = sorted(terms.chosen.values(), key=lambda term: -term.gain)
        taken = [term.grid for term in by_gain if term.grid and set(term.grid.axes) <= set(axes)]
        grids = proposals.candidates(axes, taken, most_axes)
        best = proposals.best(
            grids, taken + self._rejected, found, len(axes), lambda grid: terms.block(grid.text)
        )
        new = {grid.text: Term(l2, grid) for grid, l2 in islice(best, MOST_NEW[most_axes])}
        # A formula has its text last.
        terms.chosen = dict(sorted((terms.chosen | new).items(), key=lambda pair: not pair[1].grid))
        terms.refit(SEARCH_TOL)
        if not self._are_independent:
            self._reject_harmful()
        return bool(new)

    def _reject_harmful(self) -> None:
        """The evidence favours terms that only tell one group, or one time, from another."""
        terms = self.terms
        grids = {
            name: term.grid for name, term in terms.chosen.items() if term.grid and not term.unit
        }
        for name in harmful(terms, grids, self._folds):
            self._rejected.append(grids[name])
            del terms.chosen[name]
        terms.refit(SEARCH_TOL)

    def settle(self) -> None:
        terms = self.terms
        self._reweigh(found := self._residuals())
        plains = {name: term.coef for name, term in terms.chosen.items() if term.unit}
        is_crowded = (
            sum(coef.size for coef in plains.values() if coef is not None) > CROWDED * found.total
        )
        if not self._are_independent:
            tune(terms, [n for n, t in terms.chosen.items() if t.grid and not t.unit], self._folds)
        if is_crowded or not self._are_independent:
            tune(terms, plains, self._folds)
        terms.refit(SEARCH_TOL)

    def add_text(self, columns: Iterable[str]) -> bool:
        """Whether there was any."""
        texts = (f"text({quoted(name)})" for name in columns)
        if worded := [each for each in texts if self.terms.block(each).shape[1]]:
            self.terms.chosen |= dict.fromkeys(worded, Term(FIRST_TEXT_SHARE * self._usual_l2()))
            tune(self.terms, worded, self._folds)
            self.terms.refit(SEARCH_TOL)
        return bool(worded)

    def ensure_a_term(self, axes: Sequence[Axis]) -> None:
        """A formula needs one. If no column has any evidence, the first gets next to no effect."""
        if not self.terms.chosen:
            if not axes:
                raise ValueError("no column varies, apart from the target")
            grid = Grid.of((axes[0],), 2)
            self.terms.chosen[grid.text] = Term(float(self._residuals().curvatures.sum()), grid)
            self.terms.refit(SEARCH_TOL)
