"""Loads a package's compiled modules on another core, so that importing it later is quicker."""

import importlib.util
import os
import threading

from gpumvq.machine import has_extension


def preload(package: str) -> None:
    """Begins to load them. This runs none of the package's Python, and it may be missing."""
    spec = importlib.util.find_spec(package)
    if spec is None or not has_extension():
        return
    # A compiled module cannot be imported meanwhile, and the parser's imports would reach this one.
    import opcode  # noqa: F401

    from gpumvq import _native

    paths = [
        os.fsencode(f"{folder}/{name}")
        for root in spec.submodule_search_locations or ()
        for folder, _, names in os.walk(root)
        for name in names
        if name.endswith(".so")
    ]
    # It is no daemon, since the process must not end while a library sets itself up.
    threading.Thread(target=_native.preload, args=[paths]).start()
