"""Two make-believe devices: their memory and streams, and a ledger of what was asked of them.

Work is done at once, so a missing wait cannot give a wrong result here. Instead each stream keeps
a vector clock, and a buffer's use must be ordered after its last use on any other stream.
"""

import bisect
import ctypes
import mmap
import threading
from dataclasses import dataclass, field

from tests.cuda.simulator import build

GUARD = 1 << 14  # bytes on each side of a device buffer in which any access is an overrun
_MOST_POISONED_BYTES = 1 << 28


class KernelFault(AssertionError):
    pass


class Ledger:
    def __init__(self):
        self.used = 0
        self.reset()

    def reset(self):
        self.capacity = self.used + (8 << 30)
        self.has_pinned_memory = True
        self.seed = 1  # of the order in which threads reach their atomics
        self.clear()

    def clear(self):
        self.uploads = []
        self.downloads = []
        self.peer_copies = []
        self.allocations = []
        self.launches = []
        self.log = []  # launches and copies from pinned memory, each with its stream
        self.syncs = 0
        self.atomics = 0
        self.serial_instructions = {}  # on the longest path through each kernel, over its launches


@dataclass
class Clock:
    """How far each stream is known to have got."""

    ticks: dict = field(default_factory=dict)

    def learn(self, other):
        for stream, tick in list(other.ticks.items()):
            self.ticks[stream] = max(tick, self.ticks.get(stream, 0))

    def has_passed(self, stream, tick):
        return self.ticks.get(stream, 0) >= tick


class Allocation:
    def __init__(self, size, device):
        self._pages = mmap.mmap(-1, size + 2 * GUARD, mmap.MAP_PRIVATE)
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(self._pages)) + GUARD
        self.size = size
        self.device = device  # None for pinned memory
        self.last_use = None  # a stream and its tick, if the order of uses is checked
        if size <= _MOST_POISONED_BYTES:
            ctypes.memset(self.address - GUARD, 0xCD, size + 2 * GUARD)


class _Counts(ctypes.Structure):
    """`Grid` in grid.h."""

    _fields_ = (
        ("place", ctypes.c_uint * 5),
        ("clock", ctypes.c_uint64),
        ("longest_path", ctypes.c_uint64),
        ("atomics", ctypes.c_uint64),
    )


class _Current(threading.local):
    device = 0


class Machine:
    def __init__(self):
        self.device_count = 0
        self.checks_order = False  # a pool's one allocation holds many buffers
        self.current = _Current()
        self.ledger = Ledger()
        self.host = Clock()
        self.one_grid_at_a_time = threading.RLock()
        self._memory_lock = threading.RLock()
        self._allocations = {}
        self._addresses = []
        self._clocks = {}

    def allocate(self, size, device):
        allocation = Allocation(size, device)
        with self._memory_lock:
            self._allocations[allocation.address] = allocation
            bisect.insort(self._addresses, allocation.address)
            if device is not None:
                self.ledger.used += size
                self.ledger.allocations.append(size)
        return allocation

    def free(self, address):
        with self._memory_lock:
            self._addresses.remove(address)
            allocation = self._allocations.pop(address)
            if allocation.device is not None:
                self.ledger.used -= allocation.size

    def allocation_at(self, address):
        with self._memory_lock:
            place = bisect.bisect(self._addresses, address)
            found = self._allocations[self._addresses[place - 1]] if place else None
        return found if found and address < found.address + found.size else None

    def name_of(self, stream):
        """Each device has a default stream of its own."""
        return stream if stream > 2 else f"default of device {self.current.device}"

    def clock(self, stream):
        return self._clocks.setdefault(self.name_of(stream), Clock())

    def now(self, stream):
        name = self.name_of(stream)
        return name, self.clock(stream).ticks.get(name, 0)

    def enqueue(self, stream, addresses):
        clock = self.clock(stream)
        clock.learn(self.host)
        name, tick = self.now(stream)
        clock.ticks[name] = tick + 1
        for buffer in filter(None, map(self.allocation_at, addresses)):
            if buffer.device is None:
                continue
            assert buffer.device == self.current.device, "a buffer is used on another device"
            if buffer.last_use:
                assert clock.has_passed(*buffer.last_use), "a buffer is in use on another stream"
                buffer.last_use = self.now(stream)

    def wait_for(self, *clocks):
        self.ledger.syncs += 1
        for clock in clocks:
            self.host.learn(clock)

    def wait_for_all(self):
        self.wait_for(*self._clocks.values())

    def launch(self, library, name, blocks, threads, arguments, stream, buffers):
        assert 0 < blocks < 2**31
        assert 0 < threads <= 1024
        self.enqueue(stream, buffers)
        ledger = self.ledger
        kernel = getattr(library, f"enter_{name}")
        with self.one_grid_at_a_time:
            fault = build.scheduler().grid_run(
                kernel, library.begin_block, arguments, blocks, threads, ledger.seed
            )
            if fault:
                raise KernelFault(f"{name}: {fault.decode()}")
            counts = _Counts.in_dll(build.scheduler(), "grid")
            ledger.atomics += counts.atomics
            earlier = ledger.serial_instructions.get(name, 0)
            ledger.serial_instructions[name] = earlier + counts.longest_path
        ledger.launches.append(name)
        ledger.log.append((name, stream))


machine = Machine()
