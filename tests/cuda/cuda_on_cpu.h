// Enough of CUDA to compile the unchanged .cu files for the CPU. emulator.cpp is the other half.
#pragma once
#include <math.h>

#include <cstddef>
#include <utility>

#define __global__
#define __shared__ static __attribute__((section("shared_memory")))

struct alignas(16) uint4 {
    unsigned x, y, z, w;
};
struct Dimension {
    unsigned x;
};
extern Dimension threadIdx, blockIdx, blockDim, gridDim;

void __syncthreads();
unsigned atomicCAS(unsigned* at, unsigned expected, unsigned value);
unsigned atomicOr(unsigned* at, unsigned value);
unsigned atomicAdd(unsigned* at, unsigned value);
unsigned long long atomicAdd(unsigned long long* at, unsigned long long value);
unsigned long long atomicMax(unsigned long long* at, unsigned long long value);
unsigned __ballot_sync(unsigned mask, int predicate);
unsigned long long warp_exchange(unsigned mask, unsigned long long value, int lane);

template <class T> T __shfl_sync(unsigned mask, T value, int lane) {
    return T(warp_exchange(mask, value, lane));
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
