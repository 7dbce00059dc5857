import os
import signal

import pytest
from hypothesis import Phase, settings

pytest.register_assert_rewrite("tests.support", "tests.reference")

# Idle BLAS threads spin, on cores that the tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("OMP_NUM_THREADS", None)  # which would lower the default threads

# A shell starts background jobs with SIGINT ignored, which our subprocesses would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Shrinking a drawn seed takes minutes, and gives no simpler problem.
UNSHRUNK = [Phase.explicit, Phase.generate]
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, phases=UNSHRUNK)
settings.load_profile("seeded")


@pytest.fixture
def many_cpus(monkeypatch):
    """`fit` would otherwise start no more threads than this machine has CPUs."""
    monkeypatch.setattr("pyhog._machine.limits.cpu_count", lambda: 64)
