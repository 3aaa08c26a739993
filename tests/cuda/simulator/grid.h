// Runs a CUDA grid on the CPU, a block at a time, each thread a fiber. Both the translated PTX and
// the emulated sources call this.
#pragma once
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct Grid {
    unsigned thread, block, threads, blocks;  // the thread that is running, and the launch
    unsigned phase;                           // how many barriers have been passed
    uint64_t clock;                           // instructions on the longest path to here
    uint64_t longest_path, atomics;           // of the whole launch
};
extern struct Grid grid;

void grid_barrier(void);
// Waits for the rest of the warp, and returns what each of its lanes offered.
const uint64_t* grid_exchange(unsigned mask, uint64_t offered);
unsigned grid_ballot(unsigned mask, int predicate);
// Call before an atomic operation. Other threads may run first, as they may on a device.
void grid_atomic(void);
void grid_fail(const char* what);

// Returns the fault, or an empty string.
const char* grid_run(void (*kernel)(void**), void (*begin_block)(void), void** arguments,
                     unsigned blocks, unsigned threads, unsigned seed);

#ifdef __cplusplus
}
#endif
