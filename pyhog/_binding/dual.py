"""The packed rows and the state of pyhog_dual.h."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Matrix, Vector
from pyhog._binding.calls import Struct, call_with_options, data_struct, record_type
from pyhog._binding.library import ffi, lib
from pyhog._binding.passes import let_signals_in

BLOCK: int = lib.PYHOG_DUAL_BLOCK
RESTS: int = lib.PYHOG_DUAL_RESTS
BOXED_ROW = record_type(ffi.typeof("pyhog_dual_boxed_row"))


class EpochSums(NamedTuple):
    objective: float
    curvature: float
    slope_gap: float
    anchor_gap: float


def _floats(count: int) -> NDArray[np.float32]:
    """Zeros that begin a cache line."""
    found = np.zeros(count + 16, np.float32)
    return found[-found.ctypes.data % 64 // 4 :][:count]


def sweep_boxed(matrix: Matrix, targets: Vector, seed: int, **fields: object) -> float:
    """Returns how many values it read."""
    struct, data = Struct("pyhog_dual_boxed"), data_struct(matrix, targets)
    struct.update(fields)
    call_with_options(
        lib.pyhog_dual_sweep_boxed, data, {"seed": seed}, let_signals_in, struct.pointer
    )
    return float(struct.pointer.work)


class DualState:
    """It ranks the columns when it is made, and copies the rows only in `pack`."""

    def __init__(
        self,
        matrix: Matrix,
        targets: Vector,
        first_intercepts: Vector,
        options: Mapping[str, object],
        fields: Mapping[str, object],
    ) -> None:
        self.classes = classes = len(first_intercepts)
        self.width = 2 if classes == 1 else classes // 8 * 8 + 8
        self._matrix, self._data, self._options = matrix, data_struct(matrix, targets), options
        self._dual = Struct("pyhog_dual")
        self._per_row = [name for name in ("weights", "row_offsets") if fields[name] is not None]
        self._ranked = np.empty((3, matrix.columns + 1), np.float32)
        ranks = np.empty(matrix.columns, np.uint32)
        self._dual.update(
            {
                **fields,
                "classes": classes,
                "width": self.width,
                "first_intercepts": first_intercepts,
                "ranks": ranks,
                "counts": self._ranked[0],
                "penalties": self._ranked[1],
                "means": self._ranked[2],
            }
        )
        self._call(lib.pyhog_dual_rank, self._dual)
        narrow = self._dual.pointer.used <= lib.PYHOG_DUAL_NARROW_RANKS
        self._index_type = np.uint16 if narrow else np.uint32

    def _call(self, function: Any, struct: Struct, **options: object) -> None:
        call_with_options(
            function, self._data, {**self._options, **options}, lambda _: None, struct.pointer
        )

    def _with_dual(self, c_type: str, fields: Mapping[str, object]) -> Struct:
        struct = Struct(c_type)
        struct.update(fields)
        struct.pointer.dual = self._dual.pointer
        return struct

    @property
    def ranked(self) -> NDArray[np.float32]:
        """The counts, penalties and means of the ranks that are in use."""
        return self._ranked[:, : self._dual.pointer.used]

    @property
    def rounds_values(self) -> bool:
        return bool(self._dual.pointer.uneven) or not self._matrix.sparse

    @property
    def packed_bytes(self) -> int:
        each = np.dtype(self._index_type).itemsize * self._matrix.sparse + 2 * self.rounds_values
        return self._matrix.values.size * each + 8 * self._matrix.rows

    def pack(self) -> None:
        rows, stored, ranks = self._matrix.rows, self._matrix.values.size, self._matrix.columns + 1
        self._dual.update(
            {
                "offsets": np.empty(rows + 1, np.int64),
                "indices": np.empty(stored, self._index_type) if self._matrix.sparse else None,
                "values": np.empty(stored, np.uint16) if self.rounds_values else None,
                "targets": np.empty(rows),
                **{f"packed_{name}": np.empty(rows) for name in self._per_row},
                "slopes": np.empty(rows),
                "probabilities": _floats(rows * self.width) if self.classes > 1 else None,
                "table": _floats(self.width * (ranks + 64)),
                "anchors": _floats(self.classes * ranks),
                "proximal": np.zeros(ranks, np.float32),
            }
        )
        self._call(lib.pyhog_dual_pack, self._dual)

    def epoch(self, options: Mapping[str, object], **fields: object) -> EpochSums:
        epoch = self._with_dual("pyhog_dual_epoch", fields)
        self._call(lib.pyhog_dual_run_epoch, epoch, **options)
        return EpochSums(*(getattr(epoch.pointer, name) for name in EpochSums._fields))

    def answer(self, balancing: Callable[[Vector], Vector]) -> tuple[Vector, Vector]:
        """The model, and each row's slopes. With classes, `balancing` turns the header's
        `class_sums` into its `class_factors`."""
        shape = (self.classes,) * (self.classes > 1)
        x, slopes = (
            np.empty((*shape, self._matrix.columns + 1)),
            np.empty((self._matrix.rows, *shape)),
        )
        fields = {"x": x, "slopes": slopes, "class_sums": np.empty((self.classes, self.classes))}
        self._call(lib.pyhog_dual_read, self._with_dual("pyhog_dual_answer", fields))
        if shape:
            fields["class_factors"] = balancing(fields["class_sums"])
            self._call(lib.pyhog_dual_read, self._with_dual("pyhog_dual_answer", fields))
        return x, slopes
