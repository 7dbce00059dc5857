"""The passes of pyhog_fit.h."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Matrix, Vector
from pyhog._binding.calls import Struct, call_with_options, data_struct
from pyhog._binding.library import ffi, lib

HEAVY_SHARE: int = lib.PYHOG_FIT_HEAVY_SHARE

PRODUCTS_PER_VALUE = 16
"""Multiplications in cache that cost as much as reading one value from memory."""
VALUES_PER_THREAD = 1 << 18
"""With less than this to read, starting a thread takes longer than its share."""
BRIEF_COLUMNS = 512
"""With so few values and columns, no pass is long enough to need a look for Ctrl-C."""


def threads_for(values: float, most: int) -> int:
    return max(1, min(most, int(values / VALUES_PER_THREAD)))


def let_signals_in(_epochs_done: float) -> None:
    pass


def check_data(matrix: Matrix, targets: Vector, fields: Mapping[str, object]) -> bool:
    """Raises for a bad value or index. True if a sparse row may have an index twice."""
    repeats = ffi.new("int32_t *")
    call_with_options(
        lib.pyhog_fit_check, data_struct(matrix, targets), fields, let_signals_in, repeats
    )
    return bool(repeats[0])


_PASSES = {
    "statistics": lib.pyhog_fit_find_statistics,
    "evaluation": lib.pyhog_fit_evaluate,
    "derivatives": lib.pyhog_fit_derive,
    "softmax": lib.pyhog_fit_evaluate_softmax,
    "selection": lib.pyhog_fit_select,
    "transposition": lib.pyhog_fit_transpose,
    "shrinkage": lib.pyhog_fit_shrink,
    "column_sweep": lib.pyhog_fit_sweep_columns,
    "draw": lib.pyhog_fit_draw_rows,
    "gram": lib.pyhog_fit_sum_gram,
    "factorisation": lib.pyhog_fit_factorise,
    "whitened_epoch": lib.pyhog_fit_run_whitened_epoch,
    "epoch": lib.pyhog_fit_run_epoch,
}


def fit_pass(
    name: str,
    matrix: Matrix,
    targets: Vector,
    fields: Mapping[str, object],
    arguments: Mapping[str, object],
) -> Any:
    """Runs a pass of pyhog_fit.h. Its results are in arrays among the arguments, and in the fields
    of what is returned."""
    struct = Struct(f"pyhog_fit_{name}")
    struct.update(arguments)
    is_brief = fields.get("threads", 1) == 1 and matrix.values.size < VALUES_PER_THREAD
    progress = None if is_brief and matrix.columns < BRIEF_COLUMNS else let_signals_in
    call_with_options(_PASSES[name], data_struct(matrix, targets), fields, progress, struct.pointer)
    return struct.pointer


def by_rows(X: Any, threads: int) -> Any:
    """A large array of floats in Fortran's order, as data frames have, copied to C's. NumPy's own
    copy takes several times as long. Anything else is returned as it is."""
    if type(X) is not np.ndarray or X.ndim != 2 or X.size < VALUES_PER_THREAD:
        return X
    if X.dtype not in (np.float32, np.float64) or not (X.flags.fnc and X.flags.aligned):
        return X
    found, options = np.empty(X.shape, X.dtype), {"threads": threads_for(X.size, threads)}
    columns = Matrix(X.shape[1], X.shape[0], X.T)
    fit_pass("transposition", columns, np.zeros(columns.rows), options, {"values": found})
    return found


def selected(matrix: Matrix, columns: NDArray[np.intp], threads: int) -> Matrix:
    """A copy of those columns, which are in order."""
    options = {"threads": threads_for(matrix.values.size, threads)}
    unused, dtype = np.zeros(matrix.rows), matrix.values.dtype
    fields: dict[str, object] = {"columns": columns.astype(np.int64), "count": len(columns)}
    if matrix.offsets is None:
        found = Matrix(matrix.rows, len(columns), np.empty((matrix.rows, len(columns)), dtype))
    else:
        offsets = fields["offsets"] = np.empty_like(matrix.offsets)
        fit_pass("selection", matrix, unused, options, fields)
        indices = fields["indices"] = np.empty(offsets[-1], offsets.dtype)
        found = Matrix(matrix.rows, len(columns), np.empty(len(indices), dtype), offsets, indices)
    fit_pass("selection", matrix, unused, options, fields | {"values": found.values})
    return found


def softmax(
    matrix: Matrix, targets: Vector, x: Vector, threads: int, **arguments: Vector | None
) -> None:
    work = max(matrix.values.size, matrix.rows) * (1 + len(x) / 4)
    fields = {"classes": len(x), "x": np.ascontiguousarray(x), **arguments}
    fit_pass("softmax", matrix, targets, {"threads": threads_for(work, threads)}, fields)
