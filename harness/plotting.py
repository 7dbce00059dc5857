"""What all figures share."""

import io
from pathlib import Path
from typing import Any

from harness import records

# Okabe and Ito's palette, which stays distinct with colour blindness.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999")


def require_matplotlib() -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError(
            "figures need matplotlib; in the checkout: pip install '.[plot]'"
        ) from None
    return Figure


def panels(count: int, *, most_across: int = 4) -> tuple[Any, list[Any]]:
    across = min(count, most_across)
    down = -(-count // across)
    figure = require_matplotlib()(
        figsize=(max(3.3 * across, 7), 3 * down + 0.6), layout="constrained"
    )
    figure.get_layout_engine().set(wspace=0.05)
    axes = [figure.add_subplot(down, across, number + 1) for number in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.2)
    return figure, axes


def title(axes: Any, text: str) -> None:
    axes.set_title(text, fontsize=10, parse_math=False)


def plain_log_x(axes: Any) -> None:
    """Ticks as plain numbers, and at least two of them however short the range."""
    from matplotlib.ticker import LogLocator

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.6, high * 1.6)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(which="minor", labelbottom=False)


def plain_log_y(axes: Any) -> None:
    """Likewise, for figures that may span less than a power of ten."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    subs = (1, 2, 5) if high < 100 * low else (1,)
    axes.yaxis.set_major_locator(MaxNLocator(5) if high < 8 * low else LogLocator(subs=subs))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="y", which="minor", left=False, labelleft=False)


def save(figure: Any, path: Path) -> None:
    """With one legend for all the panels, below them."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        across = min(len(entries), int(figure.get_figwidth() / 1.9))
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=across,
            frameon=False,
            fontsize=9,
        )
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90, metadata={"Software": None})
    records.write_bytes(path, image.getvalue())
