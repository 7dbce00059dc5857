"""What there is to draw of each term: its mean effect in bins of the rows, and their shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._files.dates import spelled_moment
from pyhog._model.contributions import Column, Contributions, Words

CURVE_BINS, MAP_BINS, MOST_BARS, MOST_CURVES = 40, 10, 12, 6
TAIL = 0.005
"""That share of the rows at each end is not drawn, or a wild value would squash the rest."""
SWEEPS = 3
MOST_DRAWN = 48
"""Of the terms. The others keep only their importance."""


@dataclass(frozen=True)
class Shape:
    title: str
    importance: float
    """The standard deviation of its part of the margin."""
    kind: str = ""
    """A "curve", "bars", a "map", or nothing."""
    values: list[list[float]] = field(default_factory=list)
    """A row for each curve, the one row of bars, or the rows of a map. NaN where no rows are."""
    shares: list[float] = field(default_factory=list)
    """Of the rows, at each point or bar."""
    points: list[float] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    """Of the bars, or of a map's columns."""
    row_labels: list[str] = field(default_factory=list)
    axes: list[str] = field(default_factory=list)
    """What a map's columns and rows are."""
    note: str = ""
    is_dated: bool = False

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        numbers: dict[str, Any] = {
            n: np.array(plain[n], float).tolist() for n in ("values", "shares", "points")
        }
        words: dict[str, Any] = {
            n: list(map(str, plain[n])) for n in ("labels", "row_labels", "axes")
        }
        title, kind, note = (str(plain[name]) for name in ("title", "kind", "note"))
        more: dict[str, Any] = {"note": note, "is_dated": bool(plain["is_dated"])}
        return cls(title, float(plain["importance"]), kind, **numbers, **words, **more)


class _Bins(NamedTuple):
    places: NDArray[np.intp]
    labels: Sequence[str]
    """Rows in any further bins are not drawn."""

    def counts(self) -> Vector:
        return np.bincount(self.places, minlength=len(self.labels)).astype(float)

    def means(self, part: Vector) -> Vector:
        sums = [np.bincount(self.places, each, len(self.labels)) for each in part.T]
        return np.asarray(
            np.transpose(sums) / np.where(counts := self.counts(), counts, np.nan)[:, None]
        )


def _spelled(column: Column, value: float) -> str:
    if column.spell is spelled_moment:
        return spelled_moment(value)[:10]
    return f"{value:.4g}" if value % 1 else f"{value:.16g}"


def _by_quantile(column: Column, count: int) -> _Bins:
    """Levels stay as they are. A gap comes last."""
    values = column.values
    if column.levels is not None:
        places = np.where(values < 0, len(column.levels), values).astype(np.intp)
        used, places = np.unique(places, return_inverse=True)
        levels = [column.levels[at] or "missing" for at in used if at < len(column.levels)]
        return _Bins(places, levels)
    edges = np.unique(known := values[~np.isnan(values)])
    if is_coarse := len(edges) > count:
        edges = np.unique(np.quantile(known, np.arange(count) / count, method="lower"))
    places = np.where(np.isnan(values), len(edges), edges.searchsorted(values, "right") - 1)
    labels = [_spelled(column, each) + "+" * is_coarse for each in edges.tolist()]
    return _Bins(places, labels + ["missing"] * (len(known) < len(values)))


def _commonest(bins: _Bins, count: int) -> _Bins:
    if len(bins.labels) <= count + 1:
        return bins
    counts = bins.counts()
    kept = np.sort(np.argsort(-counts[: len(bins.labels)], kind="stable")[:count])
    (table := np.full(len(counts), count))[kept] = np.arange(count)
    return _Bins(table[bins.places], [bins.labels[at] for at in kept])


def _even_edges(known: Vector) -> tuple[Vector, float]:
    """The bins' lower edges, and the largest value that is drawn."""
    if len(edges := np.unique(known)) <= CURVE_BINS:
        return edges, edges[-1]
    low, high = np.quantile(known, [TAIL, 1 - TAIL], method="nearest")
    if (edges % 1).any():
        return np.linspace(low, high, CURVE_BINS + 1)[:-1], high
    # Each bin of whole numbers must hold equally many, or the bars would look like a comb.
    return np.arange(low, high + 1, np.ceil((high - low + 1) / CURVE_BINS)), high


def _is_like_codes(column: Column, part: Vector) -> bool:
    """Neighbouring values then have unlike effects, which a curve would average away."""
    bins = _by_quantile(column, CURVE_BINS)
    is_whole = not np.nan_to_num(column.values % 1).any()
    return is_whole and 2 * np.square(bins.means(part)[bins.places]).sum() < np.square(part).sum()


def _curve(shape: Shape, column: Column, part: Vector, classes: Sequence[str]) -> Shape:
    values = column.values
    edges, high = _even_edges(values[~np.isnan(values)])
    is_drawn = (edges[0] <= values) & (values <= high)
    used, places = np.unique(edges.searchsorted(values[is_drawn], "right"), return_inverse=True)
    bins, shown = _Bins(places, [""] * len(used)), np.argsort(-part.var(axis=0))[:MOST_CURVES]
    gaps = part[np.isnan(values)]
    effect = f", at {gaps.mean():+.3g}" if gaps.size and not classes else ""
    return replace(
        shape,
        kind="curve",
        values=bins.means(part[is_drawn])[:, shown].T.tolist(),
        shares=(bins.counts() / len(values)).tolist(),
        points=bins.means(values[is_drawn, None])[:, 0].tolist(),
        row_labels=[classes[each] for each in shown] if classes else [],
        note=f"{len(gaps) / len(values):.1%} missing{effect}" * bool(len(gaps)),
        is_dated=column.spell is spelled_moment,
    )


def _bars(
    shape: Shape, labels: Sequence[str], means: Vector, shares: Vector, classes: Sequence[str]
) -> Shape:
    """Those that add most to the variance. Of three or more classes, each shows its likeliest."""
    sizes = np.nan_to_num(shares * np.square(means).sum(axis=1))
    kept = np.argsort(-sizes, kind="stable")[: min(MOST_BARS, np.count_nonzero(shares))]
    kept = kept[np.argsort(-means[kept].max(axis=1), kind="stable")]
    favoured = [f" → {classes[means[at].argmax()]}" if classes else "" for at in kept]
    count = int(np.count_nonzero(shares))
    return replace(
        shape,
        kind="bars",
        values=[means[kept].max(axis=1).tolist()],
        shares=shares[kept].tolist(),
        labels=[labels[at] + more for at, more in zip(kept, favoured, strict=True)],
        note=f"the {len(kept)} that matter most" * (len(kept) < count),
    )


def _map(shape: Shape, columns: dict[str, Column], part: Vector, classes: Sequence[str]) -> Shape:
    across, down = (_commonest(_by_quantile(c, MAP_BINS), MAP_BINS) for c in columns.values())
    width, height, shown = len(across.labels), len(down.labels), part.var(axis=0).argmax()
    is_drawn = (across.places < width) & (down.places < height)
    cells = _Bins((down.places * width + across.places)[is_drawn], [""] * (width * height))
    notes = [f"for {classes[shown]}"] if classes else []
    return replace(
        shape,
        kind="map",
        values=cells.means(part[is_drawn])[:, shown].reshape(height, width).tolist(),
        labels=list(across.labels),
        row_labels=list(down.labels),
        axes=list(columns),
        note=", ".join(notes + ["the commonest levels"] * (not is_drawn.all())),
    )


def _cells(columns: Sequence[Column]) -> _Bins:
    bins = [_by_quantile(each, MAP_BINS // 2) for each in columns]
    cells, places = np.unique(np.transpose([b.places for b in bins]), axis=0, return_inverse=True)
    words = [
        np.array([*b.labels, "(new)"], object)[at] for b, at in zip(bins, cells.T, strict=True)
    ]
    return _Bins(places.ravel(), list(map(", ".join, zip(*words, strict=True))))


def _drawn(shape: Shape, given: dict[str, Any], part: Vector, classes: Sequence[str]) -> Shape:
    first, *others = given.values()
    if isinstance(first, Words):
        return _bars(shape, first.words, first.effects, first.shares, classes)
    if len(others) == 1:
        return _map(shape, given, part, classes)
    is_number = not others and first.levels is None and len(np.unique(first.values)) > 2
    if is_number and not _is_like_codes(first, part):
        return _curve(shape, first, part, classes)
    bins = _cells([first, *others]) if others else _by_quantile(first, len(part))
    bins = bins._replace(labels=[*bins.labels, "(new)"])
    return _bars(shape, bins.labels, bins.means(part), bins.counts() / len(part), classes)


def _purify(found: Contributions) -> None:
    """What a cross has of one column alone moves to that column (Lengerich and others, 2020)."""
    bins: dict[str, _Bins] = {}
    for names in [each for each in found.parts if len(each) > 1]:
        for name in names * SWEEPS:
            if isinstance(column := found.columns[name], Column):
                own = bins[name] = bins.get(name) or _by_quantile(column, CURVE_BINS)
                alone = own.means(found.parts[names])[own.places]
                found.add(names, -alone)
                found.add([name], alone)


def shapes_of(found: Contributions, classes: Sequence[str]) -> tuple[Shape, ...]:
    """The most important first. `classes` is empty unless each has a margin."""
    _purify(found)
    parts = {names: part - part.mean(axis=0) for names, part in found.parts.items()}
    sizes = {names: float(np.sqrt(np.square(part).mean())) for names, part in parts.items()}
    shapes = []
    for rank, names in enumerate(sorted(parts, key=lambda each: -sizes[each])):
        shape, given = (
            Shape(" \N{MULTIPLICATION SIGN} ".join(names), sizes[names]),
            {n: found.columns[n] for n in names},
        )
        shapes.append(_drawn(shape, given, parts[names], classes) if rank < MOST_DRAWN else shape)
    return tuple(shapes)


def of_coefficients(names: Sequence[str], coef: Vector) -> Shape:
    """All that can be drawn with no rows."""
    kept = np.argsort(-np.abs(coef), kind="stable")[: 2 * MOST_BARS]
    note = "plot(X) draws the effects over the rows of X"
    labels, values = [names[at] for at in kept], [coef[kept].tolist()]
    return Shape("The largest coefficients", np.nan, "bars", values, labels=labels, note=note)
