"""Puts off the parts of importing NumPy that a command has no use for."""

import importlib
import sys
from types import ModuleType

# These only attach the texts that `help` shows, which is a sixth of the time that NumPy takes.
_DOCSTRING_MODULES = "numpy._core._add_newdocs", "numpy._core._add_newdocs_scalars"


class _DeferredModule(ModuleType):
    """Stands in for a module until something is taken from it, as a later NumPy might do.

    `importlib.util.LazyLoader` would load it at the import statement already.
    """

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)


def defer_imports(names: tuple[str, ...] = _DOCSTRING_MODULES) -> None:
    """Changes the whole process, so it is only for a program that has that to itself."""
    for name in names:
        sys.modules.setdefault(name, _DeferredModule(name))
