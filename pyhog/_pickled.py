"""The private module names that released pickles have in them."""

import sys
from types import ModuleType

from pyhog._features.encoder import Encoder
from pyhog._machine.placement import Placement
from pyhog._machine.topology import Cache
from pyhog._paper.delays import Delays

RELEASED_HOMES = {
    "pyhog._delays": Delays,
    "pyhog._placement": Placement,
    "pyhog._topology": Cache,
    "pyhog._encoder": Encoder,
}


def keep_released_names() -> None:
    """New pickles use them too, so these classes can move again at no cost."""
    for home, kind in RELEASED_HOMES.items():
        sys.modules[home] = module = ModuleType(home)
        setattr(module, kind.__name__, kind)
        kind.__module__ = home
