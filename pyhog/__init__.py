"""Large linear and logistic models by lock-free asynchronous SGD."""

from pyhog._binding.library import kernels
from pyhog._errors import ConvergenceWarning, DivergenceError
from pyhog._find_root import find_root
from pyhog._fit import fit
from pyhog._model import Model, load
from pyhog._read import read
from pyhog._reading.data import Data
from pyhog._run import Run
from pyhog._solve import solve
from pyhog._steps import Backoff, Polynomial
from pyhog._topology import Topology, topology

__all__ = [
    "Backoff",
    "ConvergenceWarning",
    "Data",
    "DivergenceError",
    "Model",
    "Polynomial",
    "Run",
    "Topology",
    "find_root",
    "fit",
    "kernels",
    "load",
    "read",
    "solve",
    "topology",
]

# Tracebacks and pickles then use the public names, which outlive any private module.
for _name in __all__:
    globals()[_name].__module__ = __name__
