"""Coordinate descent for a set that is too large for a Hessian, on a copy that is stored by column.

The copy is rounded, so it only proposes steps.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from pyhog._binding import passes
from pyhog._binding.arrays import Matrix, Vector
from pyhog._machine import limits
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.hessian.mixing import Mixing
from pyhog._optimise.methods.proximal.quadratic import Quadratic
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import Rows

SPARSE_BYTES = 48
"""For each value, while SciPy makes the copy."""
SWEEP_GAIN, MOST_SWEEPS = 1e-2, 30
"""It stops once a sweep gains that share of what the first did."""
FULL_SWEEP = 5
"""One sweep in this many also visits the coefficients that are 0."""


def transposed(rows: Rows, objective: Objective) -> Matrix | None:
    """In the objective's scaled coordinates. None if there is no room."""
    centre, scale, X = objective.centre, objective.scale, rows.matrix.view()
    if not rows.matrix.sparse:
        if not limits.has_room_for(4 * X.size):
            return None
        values = np.full((objective.size, rows.count), scale[-1], np.float32)
        for places, block in rows.blocks(None):
            values[:-1, places] = ((block - centre) * scale[:-1]).T
        return Matrix(objective.size, rows.count, values)
    stored = X.nnz + rows.count * (1 + np.count_nonzero(centre))
    if stored >= 2**31 or not limits.has_room_for(SPARSE_BYTES * stored):
        return None
    ones = scipy.sparse.csr_array(np.ones((1, rows.count)))
    A = scipy.sparse.vstack([X.T.tocsr() - scipy.sparse.csr_array(centre[:, None]) @ ones, ones])
    A = (scipy.sparse.diags_array(scale) @ A).tocsr()
    indices = (each.astype(np.int32, copy=False) for each in (A.indptr, A.indices))
    return Matrix(objective.size, rows.count, A.data.astype(np.float32), *indices)


@dataclass(frozen=True)
class ColumnSweeps:
    columns: Matrix
    curvatures: Vector
    chances: Vector | None
    diagonal: Vector
    random: np.random.Generator

    @classmethod
    def at(
        cls, rows: Rows, columns: Matrix, curvature: Curvature | Mixing, random: np.random.Generator
    ) -> "ColumnSweeps":
        if isinstance(curvature, Mixing):
            chances = np.ascontiguousarray(curvature.of(rows).T)
            curvatures = chances * rows.weights_of(None)
        else:
            chances, curvatures = None, curvature.of(rows)
        return cls(
            columns, curvatures / rows.count, chances, np.full(curvature.x.size, -1.0), random
        )

    def __call__(self, model: Quadratic) -> tuple[Vector, Vector]:
        """A better v, and the Hessian's diagonal."""
        v, unused, decreases = model.v.copy(), np.zeros(self.columns.rows), [0.0]
        fields: dict[str, object] = {
            "added": model.added,
            "limits": model.limits,
            "v": v,
            "gradient": model.gradient.copy(),
            "diagonal": self.diagonal,
            "curvatures": self.curvatures,
            "chances": self.chances,
            "moves": np.zeros_like(self.curvatures),
            "mean_moves": np.zeros(self.columns.columns),
        }
        for sweep in range(MOST_SWEEPS):
            visited = (v != 0) | (model.thresholds == 0) | (sweep % FULL_SWEEP == 0)
            order = self.random.permutation(np.flatnonzero(visited))
            fields |= {"order": order, "count": len(order)}
            done = passes.fit_pass("column_sweep", self.columns, unused, {"threads": 1}, fields)
            decreases.append(done.decrease)
            if not decreases[-1] > SWEEP_GAIN * decreases[1]:
                break
        return v, self.diagonal
