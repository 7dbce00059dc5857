"""The packed rows and the solver of pyhog_schur.h."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Matrix, Vector
from pyhog._binding.calls import Struct, call_with_options, data_struct
from pyhog._binding.library import ffi, lib
from pyhog._binding.passes import let_signals_in

MOST_BORDER: int = lib.PYHOG_SCHUR_MOST_BORDER


def _call(function: Any, data: Struct, threads: int, name: str, **fields: object) -> Struct:
    struct = Struct(f"pyhog_schur_{name}")
    struct.update(fields)
    call_with_options(function, data, {"threads": threads}, let_signals_in, struct.pointer)
    return struct


def limits(matrix: Matrix, targets: Vector, threads: int) -> NDArray[np.int32] | None:
    """For each column, the first later one that a row has with it. None if rows are unsorted."""
    found, data = np.full(matrix.columns, matrix.columns, np.int32), data_struct(matrix, targets)
    search = _call(lib.pyhog_schur_find_limits, data, threads, "search", limits=found)
    return None if search.pointer.unsorted else found


class Packed:
    def __init__(
        self, matrix: Matrix, targets: Vector, threads: int, layout: Mapping[str, object]
    ) -> None:
        self._data, self._size = data_struct(matrix, targets), matrix.columns + 1
        self._layout = _call(lib.pyhog_schur_pack, self._data, threads, "layout", **layout)
        self._packed = ffi.gc(self._layout.pointer.packed, lib.pyhog_schur_free)
        self.product_work: int = self._layout.pointer.product_work

    def reduce(self, curvatures: Vector, diagonal_share: float, threads: int) -> None:
        fields = {
            "packed": self._packed,
            "curvatures": curvatures,
            "diagonal_share": diagonal_share,
        }
        _call(lib.pyhog_schur_reduce, self._data, threads, "reduction", **fields)

    def solve(self, right: Vector, threads: int, **limits: float) -> tuple[Vector, float, int]:
        """The solution, half its product with the right-hand side, and the iterations."""
        change = np.zeros(self._size)
        fields = {"packed": self._packed, "right": right, "change": change, **limits}
        found = _call(lib.pyhog_schur_solve, self._data, threads, "solution", **fields)
        return change, found.pointer.decrease, found.pointer.iterations
