import signal

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support", "tests.reference")

# A shell starts background jobs with SIGINT ignored, which our subprocesses would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
