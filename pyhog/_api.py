"""The public names."""

from pyhog import _pickled
from pyhog._auto.auto import auto
from pyhog._binding.library import kernels
from pyhog._errors import ConvergenceWarning, DivergenceError
from pyhog._features.data import Data
from pyhog._features.read import read
from pyhog._fit import fit
from pyhog._machine.topology import Topology, topology
from pyhog._model.model import Model, load
from pyhog._paper.find_root import find_root
from pyhog._paper.run import Run
from pyhog._paper.solve import solve
from pyhog._paper.steps import Backoff, Polynomial
from pyhog._path.path import path
from pyhog._path.result import Path

__all__ = [
    "Backoff",
    "ConvergenceWarning",
    "Data",
    "DivergenceError",
    "Model",
    "Path",
    "Polynomial",
    "Run",
    "Topology",
    "auto",
    "find_root",
    "fit",
    "kernels",
    "load",
    "path",
    "read",
    "solve",
    "topology",
]

# Tracebacks and pickles then use the public names, which outlive any private module.
for _name in __all__:
    globals()[_name].__module__ = "pyhog"
_pickled.keep_released_names()
