"""`make docs`: writes the reference, and the examples' output in the pages named, or in all."""

import contextlib
import sys
import tempfile
from pathlib import Path

from tests.docs import examples, reference

reference.PAGE.write_text(reference.page())
for page in [Path(name).resolve() for name in sys.argv[1:]] or examples.PAGES:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(examples.refreshed(page.read_text()))
