"""Puts off running the modules that NumPy and others import, but that a command seldom uses.

They would be a fifth of its start. Each still runs as soon as something is taken from it, so a
later release of a library that needs one is only slower. `importlib.util.LazyLoader` would run it
at the import statement already.
"""

import functools
import sys
import threading
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

# Each has the functions that others import from it by name. Those run it when they are called.
_SELDOM_USED: Mapping[str, Sequence[str]] = {
    "ctypes": (),
    "numpy._core._add_newdocs": (),
    "numpy._core._add_newdocs_scalars": (),
    "numpy.linalg": ("eigvals", "inv", "lstsq", "matrix_power"),
    "pickle": (),
    "platform": (),
    "subprocess": (),
    "tempfile": (),
    "textwrap": (),
    "tokenize": (),
    "traceback": (),
    "urllib.parse": ("quote_from_bytes",),
}
# An import statement looks at these, and none of them needs the module's code.
_IMPORT_ATTRIBUTES = "__class__", "__loader__", "__name__", "__path__", "__spec__"


class _DeferredModule(ModuleType):
    """Is a module that has not run yet. It becomes a plain one when it has."""

    __loader__: "_DeferringLoader"

    def __getattribute__(self, name: str) -> object:
        if name not in _IMPORT_ATTRIBUTES:
            loader = self.__loader__
            if name in loader.functions and not loader.has_begun:
                return functools.partial(loader.call, self, name)
            loader.run(self)
        return ModuleType.__getattribute__(self, name)

    def __setattr__(self, name: str, value: object) -> None:
        self.__loader__.run(self)
        ModuleType.__setattr__(self, name, value)


class _DeferringLoader(SourceFileLoader):
    def __init__(self, name: str, path: str, functions: Sequence[str]) -> None:
        super().__init__(name, path)
        self.functions = functions
        self.has_begun = False
        self._lock = threading.RLock()

    def exec_module(self, module: ModuleType) -> None:
        module.__class__ = _DeferredModule

    def run(self, module: ModuleType) -> None:
        """Runs the module once. Another thread waits for that, as it would in an import."""
        with self._lock:
            if self.has_begun:
                return
            self.has_begun = True
            super().exec_module(module)
            module.__class__ = ModuleType

    def call(self, module: ModuleType, name: str, /, *values: object, **named: object) -> object:
        self.run(module)
        return getattr(module, name)(*values, **named)


class _DeferringFinder:
    def __init__(self, modules: Mapping[str, Sequence[str]]) -> None:
        self._modules = modules

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package = sys.modules.get(name.rpartition(".")[0])
        if isinstance(package, _DeferredModule):
            package.__loader__.run(package)  # A module may count on its package having run.
        if name not in self._modules or target is not None:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _DeferringLoader(name, spec.loader.path, self._modules[name])
        return spec


def defer_imports(modules: Mapping[str, Sequence[str]] = _SELDOM_USED) -> None:
    """Changes the whole process, so it is only for a program that has that to itself."""
    sys.meta_path.insert(0, _DeferringFinder(modules))
