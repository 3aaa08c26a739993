"""The calls of CUDA's runtime and driver that CuPy makes, answered by the make-believe machine.

The names and arguments are those of CuPy's own wrappers, which `hooks` replaces with these.
"""

import ctypes
import itertools

from tests.cuda.simulator import ptx
from tests.cuda.simulator.machine import Clock, machine

_OUT_OF_MEMORY = 2
_NO_DEVICE = 100
_NOT_READY = 600
_DEVICE_MEMORY = 2
# Threads in a block and in a warp, multiprocessors, and compute capability 8.9.
_ATTRIBUTES = {1: 1024, 10: 32, 16: 128, 75: 8, 76: 9}

_handles = itertools.count(16)


class Runtime:
    def __init__(self, module):
        self._module = module
        self._events = {}

    def driverGetVersion(self):
        return 13000

    def getDeviceCount(self):
        if not machine.device_count:
            raise self._module.CUDARuntimeError(_NO_DEVICE)
        return machine.device_count

    def getDevice(self):
        return machine.current.device

    def setDevice(self, device):
        machine.current.device = device

    def _ensure_context(self):
        pass

    def deviceGetAttribute(self, attribute, _device):
        return _ATTRIBUTES[attribute]

    def deviceCanAccessPeer(self, _device, _peer):
        return 0

    def memGetInfo(self):
        return machine.ledger.capacity - machine.ledger.used, machine.ledger.capacity

    def malloc(self, size):
        import cupy

        if machine.ledger.used + size > machine.ledger.capacity:
            raise self._module.CUDARuntimeError(_OUT_OF_MEMORY)
        allocation = machine.allocate(size, machine.current.device)
        if machine.checks_order:
            # A pool would hand out memory that earlier work on this stream may still be using.
            allocation.last_use = machine.now(cupy.cuda.get_current_stream().ptr)
        return allocation.address

    def hostAlloc(self, size, _flags):
        if not machine.ledger.has_pinned_memory:
            raise self._module.CUDARuntimeError(_OUT_OF_MEMORY)
        return machine.allocate(size, None).address

    def free(self, address):
        if machine:  # it is gone when Python ends with a pool that still holds memory
            machine.free(address)

    freeHost = free

    def pointerGetAttributes(self, address):
        device = machine.allocation_at(address).device
        return self._module.PointerAttributes(device, address, 0, _DEVICE_MEMORY)

    def pointerGetMemoryType(self, address):
        allocation = machine.allocation_at(address)
        if allocation is None:
            return 0
        return 1 if allocation.device is None else _DEVICE_MEMORY

    def memcpyAsync(self, target, source, size, _kind, stream):
        machine.enqueue(stream, [target, source])
        ctypes.memmove(target, source, size)
        if self.pointerGetMemoryType(target) != _DEVICE_MEMORY:
            machine.ledger.downloads.append(size)
        elif self.pointerGetMemoryType(source) != _DEVICE_MEMORY:
            machine.ledger.uploads.append(size)
            if pinned := machine.allocation_at(source):
                self._copy_from_pinned(pinned, stream)

    def _copy_from_pinned(self, pinned, stream):
        if machine.checks_order and pinned.last_use:
            assert machine.host.has_passed(*pinned.last_use), "a pinned buffer was refilled early"
        pinned.last_use = machine.now(stream)
        machine.ledger.log.append(("pinned copy", stream))

    def memcpy(self, target, source, size, kind):
        self.memcpyAsync(target, source, size, kind, 0)
        self.streamSynchronize(0)

    def memcpyPeerAsync(self, target, _target_device, source, _source_device, size, _stream):
        machine.ledger.peer_copies.append(size)
        ctypes.memmove(target, source, size)

    def memsetAsync(self, target, value, size, stream):
        machine.enqueue(stream, [target])
        ctypes.memset(target, value, size)

    def memset(self, target, value, size):
        self.memsetAsync(target, value, size, 0)

    def streamCreate(self, *_settings):
        return next(_handles)

    streamCreateWithFlags = streamCreateWithPriority = streamCreate
    eventCreate = eventCreateWithFlags = streamCreate

    def streamDestroy(self, _stream):
        pass

    def streamIsCapturing(self, _stream):
        return 0

    def streamSynchronize(self, stream):
        machine.wait_for(machine.clock(stream))

    def deviceSynchronize(self):
        machine.wait_for_all()

    def eventRecord(self, event, stream):
        self._events[event] = Clock(dict(machine.clock(stream).ticks))

    def eventDestroy(self, event):
        self._events.pop(event, None)

    def eventSynchronize(self, event):
        machine.wait_for(self._events.get(event, Clock()))

    def eventQuery(self, event):
        """Work is taken to be unfinished until the host has waited for it."""
        ticks = self._events.get(event, Clock()).ticks.items()
        return 0 if all(machine.host.has_passed(*tick) for tick in ticks) else _NOT_READY

    def streamWaitEvent(self, stream, event):
        machine.clock(stream).learn(self._events.get(event, Clock()))


class Driver:
    def __init__(self, _module):
        self._loaded = {}

    def _keep(self, thing):
        handle = next(_handles)
        self._loaded[handle] = thing
        return handle

    def ctxGetCurrent(self):
        return 1

    def moduleLoadData(self, image):
        return self._keep(ptx.load(image.rstrip(b"\0").decode()))

    def moduleUnload(self, _module):
        pass

    def moduleGetFunction(self, module, name):
        return self._keep((self._loaded[module], name))

    def launchKernel(self, function, *launch):
        module, name = self._loaded[function]
        blocks, *grid_sides = launch[:3]
        threads, *block_sides = launch[3:6]
        dynamic_shared_bytes, stream, arguments, _ = launch[6:]
        assert grid_sides == block_sides == [1, 1]
        assert not dynamic_shared_bytes
        arguments = ctypes.cast(arguments, ctypes.POINTER(ctypes.c_void_p))
        # An array is a pointer, or a structure that begins with one.
        buffers = [
            ctypes.c_size_t.from_address(arguments[number]).value
            for number, size in enumerate(module.parameter_sizes[name])
            if size >= 8
        ]
        machine.launch(module.library, name, blocks, threads, arguments, stream, buffers)
