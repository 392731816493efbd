"""Loads the modules that every run needs, and starts numba, before a worker gets its first task.

The fork server imports this module, or else each local worker does as it starts.
"""

import gc
from importlib import import_module

gc.disable()
for module in ("stages.tiles", "stages.flown", "stages.maps", "scanning"):
    import_module(f"lakeshore.engine.{module}")
import_module("lakeshore.kernels.compiling").start_numba()
# The libraries' objects live as long as the process, and walking them is most of a collection.
gc.freeze()
gc.set_threshold(20_000)
gc.enable()
