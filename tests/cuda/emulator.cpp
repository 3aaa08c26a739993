// Runs a CUDA grid on the CPU, a block at a time, each thread a fiber.
//
// The kernels are compiled with -fsanitize=thread but linked with the hooks below instead of
// ThreadSanitizer. So every load and store is seen, and an overrun, a misaligned access or a race
// is reported on every run, whatever order the threads happened to take.
#undef _FORTIFY_SOURCE  // it forbids longjmp to another stack
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <vector>

#include "cuda_on_cpu.h"

Dimension threadIdx, blockIdx, blockDim, gridDim;
// The linker sets these around the __shared__ arrays, if there are any.
extern "C" char __start_shared_memory[] __attribute__((weak, visibility("hidden")));
extern "C" char __stop_shared_memory[] __attribute__((weak, visibility("hidden")));

namespace {

using u64 = unsigned long long;
constexpr size_t STACK = 1 << 16, MOST_WATCHED = 1 << 21;

enum class Wait { nothing, block, warp, done };

struct Fiber {
    jmp_buf place;
    std::vector<char> stack;
    Wait waits_for;
    u64 offered, heard[32];
} fibers[1024];

struct Access {
    unsigned thread, phase;  // the thread's number in the grid plus one; barriers passed
};
struct History {
    Access write, read, atomic;
};
struct Buffer {
    uintptr_t begin, end;
    std::vector<History> bytes;  // empty if the kernel may not write it, or it is too large
};

jmp_buf scheduler;
void (*kernel)(void**);
void** arguments;
std::vector<Buffer> buffers;
uintptr_t guard;
unsigned phase;
u64 atomics;
char fault[200];

void leave(Wait reason) {
    fibers[threadIdx.x].waits_for = reason;
    if (!_setjmp(fibers[threadIdx.x].place)) _longjmp(scheduler, 1);
}

void fail(const char* what) {
    snprintf(fault, sizeof fault, "%s in block %u, thread %u", what, blockIdx.x, threadIdx.x);
    fibers[threadIdx.x].stack.clear();  // the fiber is abandoned, and starts afresh next time
    _longjmp(scheduler, 1);
}

void fiber_main() {
    for (;;) {
        kernel(arguments);
        leave(Wait::done);
    }
}

void resume(Fiber& fiber) {
    if (_setjmp(scheduler)) return;
    if (!fiber.stack.empty()) _longjmp(fiber.place, 1);
    fiber.stack.resize(STACK);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = fiber.stack.data();
    context.uc_stack.ss_size = STACK;
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

bool release(unsigned begin, unsigned end, Wait reason) {
    for (unsigned t = begin; t < end; ++t)
        if (fibers[t].waits_for != reason) return false;
    for (unsigned t = begin; t < end; ++t) {
        fibers[t].waits_for = Wait::nothing;
        for (unsigned lane = 0; reason == Wait::warp && lane < 32; ++lane)
            fibers[t].heard[lane] = fibers[begin + lane].offered;
    }
    return true;
}

void run_block() {
    // A block finds garbage in its shared memory, which is the last of the buffers.
    Buffer& shared = buffers.back();
    std::fill(__start_shared_memory, __stop_shared_memory, 0x5A);
    shared.bytes.assign(shared.end - shared.begin, History{});
    for (unsigned t = 0; t < blockDim.x; ++t) fibers[t].waits_for = Wait::nothing;
    for (bool moved = true; moved;) {
        for (threadIdx.x = 0; threadIdx.x < blockDim.x && !*fault; ++threadIdx.x)
            if (fibers[threadIdx.x].waits_for == Wait::nothing) resume(fibers[threadIdx.x]);
        if (*fault || release(0, blockDim.x, Wait::done)) return;
        moved = release(0, blockDim.x, Wait::block);
        phase += moved;
        for (unsigned t = 0; t + 32 <= blockDim.x; t += 32) moved |= release(t, t + 32, Wait::warp);
    }
    snprintf(fault, sizeof fault, "some threads missed a barrier in block %u", blockIdx.x);
}

enum Kind { READ, WRITE, ATOMIC };

void check(const void* pointer, size_t size, size_t alignment, Kind kind) {
    const uintptr_t at = uintptr_t(pointer);
    if (at < 4096) fail("null pointer");
    bool in_guard = false;
    for (Buffer& buffer : buffers) {
        if (at < buffer.begin || at + size > buffer.end) {
            in_guard |=
                &buffer != &buffers.back() && at + guard >= buffer.begin && at < buffer.end + guard;
            continue;
        }
        if (at % alignment) fail("misaligned access");
        const Access now = {blockIdx.x * blockDim.x + threadIdx.x + 1, phase};
        const auto races = [&](Access earlier) {
            if (!earlier.thread || earlier.thread == now.thread) return false;
            return earlier.phase == phase || (earlier.thread - 1) / blockDim.x != blockIdx.x;
        };
        for (size_t i = 0; i < size && !buffer.bytes.empty(); ++i) {
            History& byte = buffer.bytes[at - buffer.begin + i];
            if (races(byte.write) || (kind == WRITE && (races(byte.read) || races(byte.atomic))))
                fail("data race");
            Access& slot = kind == WRITE ? byte.write : kind == READ ? byte.read : byte.atomic;
            if (!races(slot)) slot = now;
        }
        return;
    }
    if (in_guard) fail("access out of bounds");
}

template <class T> T update(T* at, T (*change)(T, T), T value) {
    check(at, sizeof(T), sizeof(T), ATOMIC);
    ++atomics;
    const T old = *at;
    *at = change(old, value);
    return old;
}

template <class T> T add(T a, T b) { return a + b; }

}  // namespace

void __syncthreads() { leave(Wait::block); }

u64 warp_exchange(unsigned mask, u64 value, int lane) {
    if (mask != 0xFFFFFFFFu) fail("only whole warps are emulated");
    fibers[threadIdx.x].offered = value;
    leave(Wait::warp);
    return fibers[threadIdx.x].heard[lane];
}

unsigned __ballot_sync(unsigned mask, int predicate) {
    warp_exchange(mask, predicate != 0, 0);
    unsigned votes = 0;
    for (int lane = 0; lane < 32; ++lane)
        votes |= unsigned(fibers[threadIdx.x].heard[lane]) << lane;
    return votes;
}

unsigned atomicAdd(unsigned* at, unsigned value) { return update(at, add, value); }
u64 atomicAdd(u64* at, u64 value) { return update(at, add, value); }
u64 atomicMax(u64* at, u64 value) {
    return update<u64>(at, [](u64 a, u64 b) { return a > b ? a : b; }, value);
}
unsigned atomicOr(unsigned* at, unsigned value) {
    return update<unsigned>(at, [](unsigned a, unsigned b) { return a | b; }, value);
}
unsigned atomicCAS(unsigned* at, unsigned expected, unsigned value) {
    const unsigned old = update(at, add, 0u);
    if (old == expected) *at = value;
    return old;
}

extern "C" {

#define HOOKS(size)                                                          \
    void __tsan_read##size(void* at) { check(at, size, size, READ); }        \
    void __tsan_write##size(void* at) { check(at, size, size, WRITE); }      \
    void __tsan_unaligned_read##size(void* at) { check(at, size, 1, READ); } \
    void __tsan_unaligned_write##size(void* at) { check(at, size, 1, WRITE); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16) void __tsan_read_range(void* at, size_t size) {
    check(at, size, 1, READ);
}
void __tsan_write_range(void* at, size_t size) { check(at, size, 1, WRITE); }
void* __tsan_memcpy(void* to, const void* from, size_t size) { return memcpy(to, from, size); }
void* __tsan_memset(void* to, int value, size_t size) { return memset(to, value, size); }
void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}

// `spans` holds (begin, end, writable) for each buffer. Returns the fault, or an empty string.
const char* run_grid(void (*entry)(void**), void** values, unsigned blocks, unsigned threads,
                     const uintptr_t* spans, int count, uintptr_t guard_bytes, u64* atomic_count) {
    kernel = entry, arguments = values, gridDim.x = blocks, blockDim.x = threads;
    guard = guard_bytes, atomics = 0, *fault = 0;
    buffers.clear();
    for (const uintptr_t* span = spans; span < spans + 3 * count; span += 3) {
        const size_t size = span[1] - span[0];
        buffers.push_back(
            {span[0], span[1], std::vector<History>(span[2] && size <= MOST_WATCHED ? size : 0)});
    }
    buffers.push_back({uintptr_t(__start_shared_memory), uintptr_t(__stop_shared_memory), {}});
    for (blockIdx.x = 0; blockIdx.x < blocks && !*fault; ++blockIdx.x) run_block();
    if (*fault)
        for (Fiber& fiber : fibers) fiber.stack.clear();
    *atomic_count = atomics;
    return fault;
}
}
