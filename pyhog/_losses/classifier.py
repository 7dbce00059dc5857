"""What the losses of classes share."""

from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector, as_column
from pyhog._losses.loss import Labels, Loss


class Classifier(Loss):
    classifies = True

    def column(self, y: Any, rows: int) -> Labels:
        return as_column(y, "y", rows)

    def dispersion(self, mean_loss: float) -> float:
        return 1.0

    def predictions(self, z: Vector, classes: Labels | None) -> Labels:
        assert classes is not None
        return np.asarray(classes[z.argmax(axis=1) if z.ndim == 2 else (z > 0).astype(np.intp)])

    def score(self, predicted: Labels, y: Labels, weights: Vector | None) -> dict[str, float]:
        return {"accuracy": float(np.average(predicted == y, weights=weights))}
