"""A stand-in for the part of CuPy 14 that the back end uses. It launches through the emulator.

It is stricter than CuPy. It checks arguments against the kernel's signature, keeps host and
device arrays apart, poisons fresh memory, and fails on any use of a buffer that is not ordered
after its last use on another stream. It also counts what crosses the bus.
"""

import ctypes
import functools
import importlib.machinery
import threading
import types
import weakref

import numpy as np

from tests.cuda import emulator

_TYPES = {"u8": "u1", "u16": "u2", "u32": "u4", "u64": "u8", "int": "i4", "i64": "i8"}
_MOST_CHECKED_BYTES = 1 << 19


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class Machine(threading.local):
    device = 0

    def __init__(self):
        self.streams = {}  # for each device, the stack of streams entered


class Ledger:
    def __init__(self):
        self.capacity, self.used = 8 << 30, 0
        self.host_knows = {}  # the tick up to which the host has waited on each stream
        self.pinned = {}  # address to the last copy out of it
        self.has_pinned_memory = True
        self.edit_source = lambda source: source
        self.clear()

    def clear(self):
        self.uploads, self.downloads, self.allocations = [], [], []
        self.launches, self.log, self.syncs, self.atomics = [], [], 0, 0


machine, ledger = Machine(), Ledger()


def _learn(known, news):
    for stream, tick in news.items():
        known[stream] = max(tick, known.get(stream, 0))


class Device:
    def __init__(self, device=None):
        self.id, self._outer = machine.device if device is None else device, []

    def __enter__(self):
        self._outer.append(machine.device)
        machine.device = self.id
        return self

    def __exit__(self, *_):
        machine.device = self._outer.pop()

    @property
    def mem_info(self):
        return ledger.capacity - ledger.used, ledger.capacity


class Stream:
    def __init__(self, non_blocking=False):
        self.device, self.knows = machine.device, {}

    def __enter__(self):
        machine.streams.setdefault(self.device, []).append(self)
        return self

    def __exit__(self, *_):
        machine.streams[self.device].pop()

    def enqueue(self, *arrays):
        _learn(self.knows, ledger.host_knows)
        self.knows[self] = self.knows.get(self, 0) + 1
        for memory in (array.memory for array in arrays):
            assert memory.device == self.device == machine.device, "used on another device"
            stream, tick = memory.last_use
            assert self.knows.get(stream, 0) >= tick, "a buffer is still in use on another stream"
            memory.last_use = self, self.knows[self]

    def wait_event(self, event):
        _learn(self.knows, event.knows)

    def synchronize(self):
        ledger.syncs += 1
        _learn(ledger.host_knows, self.knows)


@functools.cache
def _default_stream(device):
    return Stream()


def get_current_stream():
    return (machine.streams.get(machine.device) or [_default_stream(machine.device)])[-1]


class Event:
    def __init__(self, block=False, disable_timing=False):
        self.knows = {}

    def record(self, stream=None):
        self.knows = dict((stream or get_current_stream()).knows)

    synchronize = Stream.synchronize


class Memory:
    def __init__(self, size):
        if ledger.used + size > ledger.capacity:
            raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
        ledger.used += size
        ledger.allocations.append(size)
        weakref.finalize(self, lambda: setattr(ledger, "used", ledger.used - size))
        padded = np.full(size + 2 * emulator.GUARD + 512, 0xCD, np.uint8)
        start = emulator.GUARD + -(padded.ctypes.data + emulator.GUARD) % 512
        self.bytes, self.device = padded[start : start + size], machine.device
        # The pool hands out memory that earlier work on this stream may still be using.
        stream = get_current_stream()
        self.last_use = stream, stream.knows.get(stream, 0)


class ndarray:
    def __init__(self, view, memory):
        self._view, self.memory = view, memory
        for name in ("shape", "dtype", "ndim", "size", "strides", "flags", "nbytes"):
            setattr(self, name, getattr(view, name))
        self.device, self.data = Device(memory.device), types.SimpleNamespace(ptr=view.ctypes.data)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __dlpack_device__(self):
        return 2, self.device.id

    def __getitem__(self, key):
        view = self._view[key]
        assert np.may_share_memory(view, self._view), "only basic indexing is stood in for"
        return ndarray(view, self.memory)

    def set(self, arr, stream=None):
        if type(arr) is not np.ndarray or arr.dtype != self.dtype or arr.shape != self.shape:
            raise TypeError("set takes a NumPy array of the same type and shape")
        assert self.flags.c_contiguous
        assert arr.flags.c_contiguous
        stream = stream or get_current_stream()
        stream.enqueue(self)
        if arr.ctypes.data in ledger.pinned:
            earlier, tick = ledger.pinned[arr.ctypes.data]
            assert ledger.host_knows.get(earlier, 0) >= tick, "a pinned buffer was refilled early"
            ledger.pinned[arr.ctypes.data] = stream, stream.knows[stream]
            ledger.log.append(("pinned copy", stream))
        ledger.uploads.append(arr.nbytes)
        self._view[...] = arr

    def get(self):
        # As in CuPy, this is the current device's stream, and not the array's.
        get_current_stream().enqueue(self)
        get_current_stream().synchronize()
        ledger.downloads.append(self.nbytes)
        return self._view.copy()

    def astype(self, dtype):
        copy = empty(self.shape, dtype)
        get_current_stream().enqueue(self, copy)
        copy._view[...] = self._view
        return copy

    def copy(self):
        return self.astype(self.dtype)


def empty(shape, dtype):
    memory = Memory(int(np.prod(shape)) * np.dtype(dtype).itemsize)
    return ndarray(memory.bytes.view(dtype).reshape(shape), memory)


def zeros(shape, dtype):
    array = empty(shape, dtype)
    get_current_stream().enqueue(array)
    array._view[...] = 0
    return array


def asarray(source):
    if isinstance(source, ndarray):
        return source
    array = empty(source.shape, source.dtype)
    array.set(np.ascontiguousarray(source))
    return array


def from_dlpack(tensor):
    return tensor.array  # DLPack capsules are not stood in for


def empty_pinned(shape, dtype):
    if not ledger.has_pinned_memory:
        raise CUDARuntimeError("cudaErrorMemoryAllocation: out of memory")
    array = np.empty(shape, dtype)
    ledger.pinned[array.ctypes.data] = None, 0
    weakref.finalize(array, ledger.pinned.pop, array.ctypes.data)
    return array


class RawModule:
    def __init__(self, *, code, options):
        assert isinstance(options, tuple)
        self._code, self._options = code, options

    def get_function(self, name):
        return functools.partial(self._launch, name, emulator.signatures(self._code)[name])

    def _launch(self, name, parameters, grid, block, arguments):
        (blocks,), (threads,) = grid, block
        assert isinstance(arguments, tuple)
        assert 0 < blocks < 2**31
        assert 0 < threads <= 1024
        if len(arguments) != len(parameters):
            raise TypeError(f"{name} takes {len(parameters)} arguments")
        pairs = list(zip(parameters, arguments, strict=True))
        values = [_argument(name, *parameter, value) for parameter, value in pairs]
        held = [(value, const) for (_, _, const), value in pairs if isinstance(value, ndarray)]
        get_current_stream().enqueue(*(array for array, _ in held))
        spans = [(*np.lib.array_utils.byte_bounds(a._view), not const) for a, const in held]
        checked = held[0][0].nbytes <= _MOST_CHECKED_BYTES
        library = _library(ledger.edit_source(self._code), self._options, checked)
        ledger.atomics += emulator.run(library, name, blocks, threads, values, spans)
        ledger.launches.append(name)
        ledger.log.append((name, get_current_stream()))


_library = functools.cache(emulator.build)


def _argument(kernel, kind, is_pointer, _, value):
    if not is_pointer:
        if not isinstance(value, np.generic) or value.dtype != _TYPES[kind]:
            raise TypeError(f"{kernel} takes {kind}, not {type(value).__name__}")
        return np.ctypeslib.as_ctypes_type(value.dtype)(value)
    if type(value) is np.uint64 and value == 0:
        return ctypes.c_void_p()
    if not isinstance(value, ndarray):
        raise TypeError(f"{kernel} takes a device array, not {type(value).__name__}")
    if kind != "void" and (value.dtype != _TYPES[kind] or not value.flags.c_contiguous):
        raise TypeError(f"{kernel} takes contiguous {kind}, not {value.dtype} {value.strides}")
    return ctypes.c_void_p(value.data.ptr)


def _module(name, **members):
    module = types.ModuleType(name)
    module.__spec__ = importlib.machinery.ModuleSpec(name, None)
    vars(module).update(members)
    return module


_pool = types.SimpleNamespace(free_bytes=lambda: 0, get_limit=lambda: 0)
_cuda = _module("cupy.cuda", Device=Device, Stream=Stream, Event=Event, is_available=lambda: True)
_cuda.get_current_stream = get_current_stream
_cuda.runtime = types.SimpleNamespace(CUDARuntimeError=CUDARuntimeError, getDeviceCount=lambda: 2)
_members = {f.__name__: f for f in (ndarray, empty, zeros, asarray, from_dlpack, RawModule)}
MODULES = {
    "cupy": _module("cupy", cuda=_cuda, get_default_memory_pool=lambda: _pool, **_members),
    "cupyx": _module("cupyx", empty_pinned=empty_pinned),
}
