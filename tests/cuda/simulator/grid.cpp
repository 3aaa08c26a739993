#undef _FORTIFY_SOURCE  // it forbids longjmp to another stack
#include "grid.h"

#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <random>
#include <vector>

Grid grid;

namespace {

constexpr unsigned WARP = 32, MOST_THREADS = 1024;
constexpr size_t STACK_BYTES = (1 << 16) + 320;  // not a power of two, or stacks evict each other

enum class Wait { nothing, warp, block, done };

struct Fiber {
    jmp_buf place;
    std::vector<char> stack;
    Wait waits_for;
    uint64_t clock;
};

Fiber fibers[MOST_THREADS];
uint64_t offers[MOST_THREADS], heard[MOST_THREADS];
jmp_buf scheduler;
void (*running_kernel)(void**);
void** running_arguments;
std::minstd_rand schedule;
char fault[200];

void leave(Wait reason) {
    Fiber& fiber = fibers[grid.thread];
    fiber.waits_for = reason;
    fiber.clock = grid.clock;
    if (!_setjmp(fiber.place)) _longjmp(scheduler, 1);
}

void fiber_main() {
    for (;;) {
        running_kernel(running_arguments);
        leave(Wait::done);
    }
}

void resume(unsigned thread) {
    Fiber& fiber = fibers[thread];
    grid.thread = thread;
    grid.clock = fiber.clock;
    if (_setjmp(scheduler)) return;
    if (!fiber.stack.empty()) _longjmp(fiber.place, 1);
    fiber.stack.resize(STACK_BYTES);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = fiber.stack.data();
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

unsigned waiting(unsigned begin, unsigned end, Wait reason) {
    return std::count_if(fibers + begin, fibers + end,
                         [&](const Fiber& fiber) { return fiber.waits_for == reason; });
}

// If all of these threads wait for one thing, they go on together, from the latest of their clocks.
bool release(unsigned begin, unsigned end, Wait reason) {
    if (waiting(begin, end, reason) != end - begin) return false;
    uint64_t latest = 0;
    for (unsigned t = begin; t < end; ++t) latest = std::max(latest, fibers[t].clock);
    for (unsigned t = begin; t < end; ++t) {
        fibers[t].waits_for = Wait::nothing;
        fibers[t].clock = latest;
    }
    return true;
}

// Until its threads have all stopped for more than an exchange.
void run_warp(unsigned begin) {
    const unsigned end = std::min(begin + WARP, grid.threads);
    for (;;) {
        for (unsigned t = begin; t < end && !*fault; ++t)
            if (fibers[t].waits_for == Wait::nothing) resume(t);
        if (*fault || end - begin < WARP || !release(begin, end, Wait::warp)) return;
        std::copy(offers + begin, offers + end, heard + begin);
    }
}

void run_block() {
    for (unsigned t = 0; t < grid.threads; ++t) {
        fibers[t].waits_for = Wait::nothing;
        fibers[t].clock = 0;
    }
    while (!*fault) {
        for (unsigned begin = 0; begin < grid.threads; begin += WARP) run_warp(begin);
        if (*fault || waiting(0, grid.threads, Wait::nothing)) continue;
        if (release(0, grid.threads, Wait::done)) {
            grid.longest_path = std::max(grid.longest_path, fibers[0].clock);
            return;
        }
        if (!release(0, grid.threads, Wait::block))
            snprintf(fault, sizeof fault, "some threads missed a barrier in block %u", grid.block);
        ++grid.phase;
    }
}

}  // namespace

void grid_barrier() { leave(Wait::block); }

const uint64_t* grid_exchange(unsigned mask, uint64_t offered) {
    if (mask != 0xFFFFFFFFu) grid_fail("only whole warps are simulated");
    offers[grid.thread] = offered;
    leave(Wait::warp);
    return heard + grid.thread / WARP * WARP;
}

unsigned grid_ballot(unsigned mask, int predicate) {
    const uint64_t* lanes = grid_exchange(mask, predicate != 0);
    unsigned votes = 0;
    for (unsigned lane = 0; lane < WARP; ++lane) votes |= unsigned(lanes[lane]) << lane;
    return votes;
}

void grid_atomic() {
    ++grid.atomics;
    while (schedule() % 3 == 0) leave(Wait::nothing);
}

void grid_fail(const char* what) {
    snprintf(fault, sizeof fault, "%s in block %u, thread %u", what, grid.block, grid.thread);
    _longjmp(scheduler, 1);
}

const char* grid_run(void (*kernel)(void**), void (*begin_block)(), void** arguments,
                     unsigned blocks, unsigned threads, unsigned seed) {
    running_kernel = kernel;
    running_arguments = arguments;
    grid = Grid{};
    grid.threads = threads;
    grid.blocks = blocks;
    schedule.seed(seed);
    *fault = 0;
    for (; grid.block < blocks && !*fault; ++grid.block) {
        begin_block();
        run_block();
    }
    // Fibers that were abandoned halfway start afresh.
    if (*fault)
        for (Fiber& fiber : fibers) fiber.stack.clear();
    return fault;
}
