"""scikit-learn's own tests of its linear models, from the installed package, on pyhog's classes."""

import os
import re

import pytest
import sklearn

from tests.support import ROOT, python

MODULES = [
    *(
        f"sklearn.linear_model.tests.test_{name}"
        for name in ("common", "coordinate_descent", "logistic", "quantile", "ridge", "sag")
    ),
    "sklearn.linear_model.tests.test_sparse_coordinate_descent",
    "sklearn.linear_model._glm.tests.test_glm",
]


@pytest.mark.slow
@pytest.mark.versions
def test_only_the_known_differences_fail(tmp_path):
    if tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9):
        pytest.skip("the differences are listed for scikit-learn 1.9 and later")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
    options = ["-p", "tests.drop_ins.swapped", "-q", "--tb=line", "--disable-warnings", "--pyargs"]
    said = python("-m", "pytest", *options, *MODULES, cwd=tmp_path, env=environment).stdout
    print(said)
    assert int(re.search(r"(\d+) passed", said)[1]) > 900
    assert "a parameter is refused by name" in said, "the classes were not swapped"
