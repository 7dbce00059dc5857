"""The two solvers of pyhog_lasso.h."""

from typing import Any

import numpy as np

from pyhog._binding.arrays import Matrix, Vector
from pyhog._binding.calls import Struct, call_with_options, data_struct
from pyhog._binding.library import lib
from pyhog._binding.passes import let_signals_in

STEPS_PER_COEFFICIENT, FEWEST_STEPS = 10, 100
"""Each usually joins and leaves the face about once. With more, rounding has taken over."""
BRIEF_COUNT = 200
"""With no more coefficients, a call is too short to need a look for Ctrl-C."""


def _call(
    function: Any, matrix: Matrix, name: str, fields: dict[str, object], *, brief: bool
) -> Any:
    struct, data = Struct(f"pyhog_lasso_{name}"), data_struct(matrix, np.zeros(matrix.rows))
    struct.update(fields)
    call_with_options(function, data, {}, None if brief else let_signals_in, struct.pointer)
    return struct.pointer


class Faces:
    """It solves with the first rows and columns of `hessian`, which its owner fills in."""

    def __init__(self, hessian: Vector) -> None:
        self.hessian, self._factor = hessian, np.zeros(hessian.shape)
        self._face, self._face_size = np.zeros(len(hessian), np.int64), 0
        self._ridges = np.zeros(0)

    def solve(self, v: Vector, gradient: Vector, lassos: Vector, ridges: Vector) -> Vector:
        """The gradient is at v, and includes the ridges'."""
        if not np.array_equal(ridges[: len(self._ridges)], self._ridges):
            self._face_size = 0
        found, self._ridges = v.copy(), np.ascontiguousarray(ridges)
        fields = {
            "count": len(v),
            "ridges": self._ridges,
            "lassos": np.ascontiguousarray(lassos),
            "v": found,
            "gradient": gradient.copy(),
            "factor": self._factor,
            "face": self._face,
            "face_size": self._face_size,
            "steps": FEWEST_STEPS + STEPS_PER_COEFFICIENT * len(v),
        }
        matrix = Matrix(len(self.hessian), len(self.hessian), self.hessian)
        done = _call(lib.pyhog_lasso_solve, matrix, "faces", fields, brief=len(v) <= BRIEF_COUNT)
        self._face_size = done.face_size
        return found


def descend(columns: Matrix, /, **fields: object) -> float:
    """Returns how many values it read."""
    return float(_call(lib.pyhog_lasso_descend, columns, "descent", fields, brief=False).work)
