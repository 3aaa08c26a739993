// Threads, large memory, and vector instructions chosen at run time.
#pragma once
#include <atomic>
#include <cstdlib>
#include <exception>
#include <memory>
#include <mutex>
#include <new>
#include <system_error>
#include <thread>
#include <type_traits>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "common/pixel.h"

namespace gpumvq {

#if defined(__x86_64__)
inline bool cpu_has_avx2() {
    __builtin_cpu_init();
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
}
#define GPUMVQ_AVX2 __attribute__((target("avx2,bmi2")))
#else
inline bool cpu_has_avx2() { return false; }
#define GPUMVQ_AVX2
#endif

inline std::atomic<bool> use_avx2{cpu_has_avx2()};

// `flatten` inlines all that the body calls, so the whole of it is compiled for each target.
template <class Body> GPUMVQ_AVX2 __attribute__((flatten, noinline)) void run_avx2(Body body) {
    body();
}
template <class Body> __attribute__((flatten, noinline)) void run_baseline(Body body) { body(); }

template <class Body> void vectorized(Body body) {
#if defined(__x86_64__)
    if (use_avx2.load(std::memory_order_relaxed)) return run_avx2(body);
#endif
    run_baseline(body);
}

// Makes the channel count a compile-time constant of `body`.
template <class Body> void with_channels(int channels, Body body) {
    if (channels == 3) body(std::integral_constant<int, 3>{});
    else body(std::integral_constant<int, 4>{});
}

// Memory for a table that is read at random, and so would miss the TLB on small pages.
// It is not cleared, and pages that are never touched cost nothing.
class Pages {
public:
    explicit Pages(size_t size) {
        constexpr size_t HUGE_PAGE = 1 << 21;
        const size_t bytes = (size + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
        memory.reset(std::aligned_alloc(HUGE_PAGE, bytes));
        if (!memory) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        madvise(memory.get(), bytes, MADV_HUGEPAGE);
#endif
    }

    template <class T> T* as() const { return static_cast<T*>(memory.get()); }

private:
    struct Free {
        void operator()(void* memory) const { std::free(memory); }
    };
    std::unique_ptr<void, Free> memory;
};

// Starting a thread costs as much as some 30,000 pixels.
inline int workers_for(i64 work, int threads) { return int(clamp<i64>(work >> 16, 1, threads)); }

// Calls body(worker, task) for each task, starting them in order. Threads live for one call,
// which keeps the library safe to fork.
template <class Body> void for_each_task(i64 tasks, int workers, Body body) {
    std::atomic<i64> next{0};
    std::exception_ptr failure;
    std::mutex failure_lock;
    const auto work = [&](int worker) {
        try {
            for (i64 task; (task = next++) < tasks;) body(worker, task);
        } catch (...) {
            const std::lock_guard<std::mutex> hold(failure_lock);
            failure = std::current_exception();
            next = tasks;
        }
    };
    std::vector<std::thread> helpers;
    helpers.reserve(workers);
    try {
        for (int worker = 1; worker < lesser<i64>(workers, tasks); ++worker)
            helpers.emplace_back(work, worker);
    } catch (const std::system_error&) {
        // The system has no more threads to give; those that started share the work.
    }
    work(0);
    for (std::thread& helper : helpers) helper.join();
    if (failure) std::rethrow_exception(failure);
}

// Calls body(worker, begin, end) over spans of `grain` that cover 0 to size.
template <class Body> void for_each_span(i64 size, i64 grain, int workers, Body body) {
    for_each_task((size + grain - 1) / grain, workers, [&](int worker, i64 task) {
        body(worker, task * grain, lesser(size, (task + 1) * grain));
    });
}

}  // namespace gpumvq
