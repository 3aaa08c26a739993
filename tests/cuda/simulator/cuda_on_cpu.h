// Enough of CUDA to compile the unchanged .cu files for the CPU. checks.cpp is the other half.
#pragma once
#include <math.h>

#include <cstddef>
#include <utility>

#include "grid.h"

#define __global__
#define __launch_bounds__(threads)
#define __shared__ static __attribute__((section("shared_memory")))

struct alignas(16) uint4 {
    unsigned x, y, z, w;
};
struct Dimension {
    unsigned x;
};
#define threadIdx (Dimension{grid.thread})
#define blockIdx (Dimension{grid.block})
#define blockDim (Dimension{grid.threads})
#define gridDim (Dimension{grid.blocks})

inline void __syncthreads() { grid_barrier(); }
unsigned atomicCAS(unsigned* at, unsigned expected, unsigned value);
unsigned atomicOr(unsigned* at, unsigned value);
unsigned atomicAdd(unsigned* at, unsigned value);
unsigned atomicMax(unsigned* at, unsigned value);
unsigned long long atomicAdd(unsigned long long* at, unsigned long long value);
unsigned long long atomicMax(unsigned long long* at, unsigned long long value);

// What the mutation run puts in place of atomicCAS.
inline unsigned read_then_or(unsigned* at, unsigned expected, unsigned value) {
    const unsigned found = atomicOr(at, 0u);
    if (found == expected) atomicOr(at, value);
    return found;
}

inline unsigned __ballot_sync(unsigned mask, int predicate) { return grid_ballot(mask, predicate); }
template <class T> T __shfl_sync(unsigned mask, T value, int lane) {
    return T(grid_exchange(mask, value)[lane & 31]);
}
template <class T> T __shfl_xor_sync(unsigned mask, T value, int lanes) {
    return __shfl_sync(mask, value, (threadIdx.x % 32) ^ lanes);
}
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }

template <class... Parameters, size_t... I>
void call_with(void (*kernel)(Parameters...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<Parameters*>(arguments[I])...);
}

template <class... Parameters> void call_with(void (*kernel)(Parameters...), void** arguments) {
    call_with(kernel, arguments, std::index_sequence_for<Parameters...>{});
}
