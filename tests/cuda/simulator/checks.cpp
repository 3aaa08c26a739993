// Watches the emulated kernels' memory.
//
// They are compiled with -fsanitize=thread but linked with the hooks below instead of
// ThreadSanitizer. So every load and store is seen, and an overrun, a misaligned access or a race
// is reported on every run, whatever order the threads happened to take.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#include "cuda_on_cpu.h"

// The linker sets these around the __shared__ arrays, if there are any.
extern "C" char __start_shared_memory[] __attribute__((weak, visibility("hidden")));
extern "C" char __stop_shared_memory[] __attribute__((weak, visibility("hidden")));

namespace {

using u64 = unsigned long long;
constexpr size_t MOST_WATCHED = 1 << 21;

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

std::vector<Buffer> buffers;  // the last is shared memory
uintptr_t guard;

enum Kind { READ, WRITE, ATOMIC };

void check(const void* pointer, size_t size, size_t alignment, Kind kind) {
    const uintptr_t at = uintptr_t(pointer);
    if (at < 4096) grid_fail("null pointer");
    bool in_guard = false;
    for (Buffer& buffer : buffers) {
        if (at < buffer.begin || at + size > buffer.end) {
            in_guard |=
                &buffer != &buffers.back() && at + guard >= buffer.begin && at < buffer.end + guard;
            continue;
        }
        if (at % alignment) grid_fail("misaligned access");
        const Access now = {blockIdx.x * blockDim.x + threadIdx.x + 1, grid.phase};
        const auto races = [&](Access earlier) {
            if (!earlier.thread || earlier.thread == now.thread) return false;
            return earlier.phase == grid.phase || (earlier.thread - 1) / blockDim.x != blockIdx.x;
        };
        for (size_t i = 0; i < size && !buffer.bytes.empty(); ++i) {
            History& byte = buffer.bytes[at - buffer.begin + i];
            if (races(byte.write) || (kind == WRITE && (races(byte.read) || races(byte.atomic))))
                grid_fail("data race");
            Access& slot = kind == WRITE ? byte.write : kind == READ ? byte.read : byte.atomic;
            if (!races(slot)) slot = now;
        }
        return;
    }
    if (in_guard) grid_fail("access out of bounds");
}

template <class T, class Change> T update(T* at, Change change) {
    grid_atomic();
    check(at, sizeof(T), sizeof(T), ATOMIC);
    const T old = *at;
    *at = change(old);
    return old;
}

}  // namespace

unsigned atomicAdd(unsigned* at, unsigned value) {
    return update(at, [=](unsigned old) { return old + value; });
}
u64 atomicAdd(u64* at, u64 value) {
    return update(at, [=](u64 old) { return old + value; });
}
unsigned atomicMax(unsigned* at, unsigned value) {
    return update(at, [=](unsigned old) { return std::max(old, value); });
}
u64 atomicMax(u64* at, u64 value) {
    return update(at, [=](u64 old) { return std::max(old, value); });
}
unsigned atomicOr(unsigned* at, unsigned value) {
    return update(at, [=](unsigned old) { return old | value; });
}
unsigned atomicCAS(unsigned* at, unsigned expected, unsigned value) {
    return update(at, [=](unsigned old) { return old == expected ? value : old; });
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

// `spans` holds (begin, end, writable) for each buffer of the next launch.
void watch(const uintptr_t* spans, int count, uintptr_t guard_bytes) {
    guard = guard_bytes;
    buffers.clear();
    for (const uintptr_t* span = spans; span < spans + 3 * count; span += 3) {
        const size_t size = span[1] - span[0];
        buffers.push_back(
            {span[0], span[1], std::vector<History>(span[2] && size <= MOST_WATCHED ? size : 0)});
    }
    buffers.push_back({uintptr_t(__start_shared_memory), uintptr_t(__stop_shared_memory), {}});
}

// A block finds garbage in its shared memory.
void begin_block() {
    Buffer& shared = buffers.back();
    std::fill(__start_shared_memory, __stop_shared_memory, 0x5A);
    shared.bytes.assign(shared.end - shared.begin, History{});
}
}
