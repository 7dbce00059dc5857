"""A model that keeps only its non-zero coefficients, until its `coef` is asked for."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._model.model import Model

FEWEST_ZEROS = 1000
"""With fewer, there is no memory to speak of."""


class SparseModel(Model):
    _nonzero: tuple[tuple[int, ...], NDArray[np.intp], Vector]
    """The shape of `_x`, and the places and values in it."""

    @cached_property
    def coef(self) -> Vector:
        return self._x()[..., :-1]

    def _x(self) -> Vector:
        if "coef" in vars(self):
            return super()._x()
        shape, places, values = self._nonzero
        np.put(x := np.zeros(shape), places, values)
        return x


def packed(model: Model) -> Model:
    places = np.flatnonzero((x := model._x()) != 0)
    if x.size - 2 * len(places) < FEWEST_ZEROS:
        return model
    found = object.__new__(SparseModel)
    vars(found).update(vars(model), _nonzero=(x.shape, places, x.ravel()[places]))
    del vars(found)["coef"]
    return found
