"""`penalty_weights`, `lower` and `upper`, as a number for each column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.encoder import Encoder
from pyhog._features.expansion import Expansion
from pyhog._files.table import listed
from pyhog._formula.formula import suggestion
from pyhog._optimise.bounds import Bounds
from pyhog._optimise.objective import Objective
from pyhog._settings import Settings

LARGEST = 1e100
"""Of a weight or a finite bound. With l1, a larger weight does just the same."""


@dataclass(frozen=True)
class Terms:
    """What the columns are called."""

    count: int
    names: Sequence[str] | None
    coding: Encoder | Expansion | None
    index_base: int

    def name(self, column: int) -> str:
        return self.names[column] if self.names else f"x{column + self.index_base}"

    @cached_property
    def _factors(self) -> dict[str, slice]:
        return self.coding.spans() if self.coding else {}

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column in range(self.count):
            found.setdefault(self.name(column), []).append(column)
        return found

    def _refuse(self, argument: str, key: object) -> NoReturn:
        known = list(dict.fromkeys([*self._factors, *self._columns]))
        hint = suggestion(str(key), known) or f"; they are {listed(known)}"
        if self.coding and key in self.coding.baselines():
            hint = "; it is the baseline, which has no coefficient"
        raise ValueError(f"{argument} has the key {key!r:.200}, which is not a term{hint}")

    def places(self, argument: str, key: Any) -> slice | list[int]:
        if key is ...:
            return slice(None)
        if key in self._factors:
            return self._factors[key]
        is_position = isinstance(key, Integral) and not self.coding
        if is_position and 0 <= key < self.count:
            return [int(key)]
        return self._columns.get(str(key)) or self._refuse(argument, key)

    def _by_name(self, argument: str, given: Mapping[Any, Any], default: float) -> Vector:
        """A level's own entry overrides its factor's, and that the one for `...`."""
        found = np.full(self.count, default)
        for key in sorted(given, key=lambda key: (key is not ..., key not in self._factors)):
            if not isinstance(value := given[key], Real):
                raise TypeError(f"{argument}[{key!r}] must be a number, not {value!r:.40}")
            found[self.places(argument, key)] = value
        return found

    def values(self, argument: str, given: Any, default: float) -> Vector:
        if hasattr(given, "iloc") and given.ndim == 1 and given.index.dtype.kind not in "iu":
            given = given.to_dict()
        if isinstance(given, Mapping):
            found = self._by_name(argument, given, default)
        elif (found := np.asarray(default if given is None else given)).dtype.kind not in "biuf":
            raise TypeError(f"{argument} must be a number, numbers or a dict, not {given!r:.60}")
        elif found.shape not in ((), (self.count,)):
            raise ValueError(
                f"{argument} has the shape {found.shape}, and the model has {self.count:,} "
                "columns; give a number for each, or a dict by name"
            )
        found = np.array(np.broadcast_to(found, self.count), np.float64)
        self.require(~np.isnan(found), f"{argument} is", found, "it must be a number")
        return found

    def require(self, holds: NDArray[np.bool_], subject: str, values: Vector, rule: str) -> None:
        if not holds.all():
            name = listed([self.name(column := int(holds.argmin()))])
            raise ValueError(f"{subject} {values[column]:g} for {name}, and {rule}")


def _weights(terms: Terms, given: Any, *, has_l1: bool) -> Vector:
    weights, subject = terms.values("penalty_weights", given, 1.0), "penalty_weights is"
    terms.require(weights >= 0, subject, weights, "a weight must be 0 or more")
    rule = f"with no l1 it must be at most {LARGEST:g}"
    terms.require((weights <= LARGEST) | has_l1, subject, weights, rule)
    return np.minimum(weights, LARGEST)


def _bounds(terms: Terms, lower: Any, upper: Any) -> Bounds | None:
    box = Bounds(terms.values("lower", lower, -np.inf), terms.values("upper", upper, np.inf))
    terms.require(box.lower <= LARGEST, "lower is", box.lower, f"the limit is {LARGEST:g}")
    terms.require(box.upper >= -LARGEST, "upper is", box.upper, f"the limit is {-LARGEST:g}")
    crossing = box.upper[np.less_equal(*box).argmin()]
    terms.require(np.less_equal(*box), "lower is", box.lower, f"upper is only {crossing:g}")
    return box if np.isfinite(box).any() else None


def with_columns(objective: Objective, settings: Settings, terms: Terms) -> Objective:
    """The caller's penalties spare absorbed factors and s(), and the bounds spare the former."""
    absorbed = (0, objective.size - 1 - terms.count)
    curves = terms.coding.curves() if isinstance(terms.coding, Expansion) else {}
    if settings.penalty_weights is not None or absorbed[1] or curves:
        weights = _weights(terms, settings.penalty_weights, has_l1=settings.l1 > 0)
        for name in curves:
            weights[terms.places("formula", name)] = 0
        objective = replace(objective, penalty_weights=np.pad(weights, absorbed))
    if settings.lower is None and settings.upper is None:
        return objective
    if bounds := _bounds(terms, settings.lower, settings.upper):
        bounds = Bounds(*np.hstack([bounds, Bounds.none(absorbed[1])]))
    if bounds and objective.loss.margin_shape:
        raise ValueError(
            "lower and upper cannot be used with three or more classes: only the differences "
            "between the classes' coefficients mean anything"
        )
    return replace(objective, bounds=bounds)


def caveats(objective: Objective, x: Vector, *, has_weights: bool) -> dict[str, list[int]]:
    """For the summary, which counts the zeros of l1 by itself."""
    found, places = {}, np.arange(x.size).reshape(x.shape)[..., :-1]
    if objective.bounds:
        is_held = (x[:-1] == objective.bounds).any(axis=0) & (objective.spread > 0)
        found["at a bound"] = places[is_held & ((x[:-1] != 0) | (not objective.l1))].tolist()
    if has_weights and objective.spares_columns and (objective.l1 or objective.l2):
        found["unpenalised"] = places[..., objective.penalty_weights == 0].ravel().tolist()
    return {reason: places for reason, places in found.items() if places}
