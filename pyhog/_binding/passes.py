"""The passes of pyhog_fit.h."""

from collections.abc import Mapping
from typing import Any

from pyhog._binding.arrays import Matrix, Vector
from pyhog._binding.calls import Struct, call_with_options, data_struct
from pyhog._binding.library import ffi, lib

HEAVY_SHARE: int = lib.PYHOG_FIT_HEAVY_SHARE

VALUES_PER_THREAD = 1 << 18
"""With less than this to read, starting a thread takes longer than its share."""


def threads_for(values: float, most: int) -> int:
    return max(1, min(most, int(values / VALUES_PER_THREAD)))


def _let_signals_in(_epochs_done: float) -> None:
    pass


def check_data(matrix: Matrix, targets: Vector, fields: Mapping[str, object]) -> bool:
    """Raises for a bad value or index. True if a sparse row may have an index twice."""
    repeats = ffi.new("int32_t *")
    call_with_options(
        lib.pyhog_fit_check, data_struct(matrix, targets), fields, _let_signals_in, repeats
    )
    return bool(repeats[0])


_PASSES = {
    "census": lib.pyhog_fit_take_census,
    "evaluation": lib.pyhog_fit_evaluate,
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
    call_with_options(
        _PASSES[name], data_struct(matrix, targets), fields, _let_signals_in, struct.pointer
    )
    return struct.pointer
