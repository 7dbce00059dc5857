"""A table with a column of each kind."""

import numpy as np
import pandas as pd


def people(rows=900, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": random.normal(size=rows),
            "age": random.integers(18, 80, rows),
            "years": random.uniform(0.2, 3, rows),
            "city": random.choice(["Rome", "Oslo", "Lima"], rows),
            "use": random.choice(["work", "own"], rows),
            "grade": random.choice([-1, 2, 10], rows),
            "miles run": random.gamma(3, size=rows),
            "firm": random.integers(40, size=rows),
            "month": random.integers(12, size=rows),
        }
    )
    z = frame.x / 2 + np.sin(frame.age / 9) / 2 + (frame.city == "Oslo") * (frame.use == "own")
    z += random.normal(0, 0.4, 40)[frame.firm]
    return frame.assign(
        y=z + random.normal(size=rows) * (1 + abs(frame.x)),
        claims=random.poisson(frame.years * np.exp(z)),
        paid=random.gamma(2, np.exp(z) / 2),
        lapsed=1 * (random.logistic(z) > 0),
    )
