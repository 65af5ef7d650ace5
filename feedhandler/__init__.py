"""A feed handler for T7 market data.

Its interfaces are the `feedhandler` command and the names here, which docs/consuming.md explains. The modules are
internal.
"""

import importlib
import sys
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from feedhandler.api.public import *  # noqa: F403
    from feedhandler.research.public import *  # noqa: F403
else:
    _FOR_RESEARCH = ("Table", "book_at", "load")  # apart from the others, since they bring pyarrow

    # Loaded on first use, so that the commands start without it.
    def __getattr__(name):
        is_module = name.isidentifier() and find_spec(f"{__name__}.{name}")  # `from feedhandler import x` asks first
        if name in _FOR_RESEARCH:
            globals()[name] = getattr(importlib.import_module("feedhandler.research.public"), name)
        elif not is_module and (name == "__all__" or not name.startswith("_")):
            api = importlib.import_module("feedhandler.api.public")
            globals().update({each: getattr(api, each) for each in ("rebuild", *api.__all__)})
            globals()["__all__"] = [*api.__all__, *_FOR_RESEARCH]
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__():
        return __getattr__("__all__")


# Where the first release's pickles look for their classes.
for _old in ("core", "consumers"):
    sys.modules[f"{__name__}.{_old}"] = ModuleType(f"{__name__}.{_old}")
for _old in ("core.objects", "consumers.engine_events", "consumers.market_events", "consumers.market"):
    sys.modules[f"{__name__}.{_old}"] = sys.modules[__name__]
