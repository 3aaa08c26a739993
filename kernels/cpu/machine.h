// Large memory, and vector instructions chosen at run time.
#pragma once
#include <atomic>
#include <memory>
#include <new>
#include <type_traits>

#ifdef __linux__
#include <sys/mman.h>
#include <unistd.h>
#endif

#include "common/pixel.h"

namespace gpumvq {

enum VectorLevel { BASELINE, AVX2, AVX512 };

// `flatten` inlines all that the body calls, so the whole of it is compiled for each target.
#define GPUMVQ_RUN __attribute__((flatten, noinline))

#if defined(__x86_64__)

// Hardly any x86 processor lacks AVX2, so this copy is compiled for size, in far less time.
template <class Body> __attribute__((cold)) GPUMVQ_RUN void run_baseline(Body body) { body(); }

inline int best_vector_level() {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2")) return BASELINE;
    const bool has_512 = __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
                         __builtin_cpu_supports("avx512dq");
    return has_512 ? AVX512 : AVX2;
}

template <class Body> __attribute__((target("avx2,bmi2"))) GPUMVQ_RUN void run_avx2(Body body) {
    body();
}

template <class Body>
__attribute__((target("avx512f,avx512bw,avx512vl,avx512dq,bmi2"))) GPUMVQ_RUN void run_avx512(
    Body body) {
    body();
}

#else

template <class Body> GPUMVQ_RUN void run_baseline(Body body) { body(); }

inline int best_vector_level() { return BASELINE; }

#endif

inline std::atomic<int> vector_level{best_vector_level()};

// Each level is one more copy to compile. So only the loops that take most of a usual job's time,
// and that can fill the wider registers, set `MOST` to AVX512.
template <int MOST = AVX2, class Body> void vectorized(Body body) {
#if defined(__x86_64__)
    const int level = vector_level.load(std::memory_order_relaxed);
    if constexpr (MOST >= AVX512)
        if (level >= AVX512) return run_avx512(body);
    if (level >= AVX2) return run_avx2(body);
#endif
    run_baseline(body);
}

// Makes the channel count a compile-time constant of `body`.
template <class Body> void with_channels(int channels, Body body) {
    if (channels == 3) body(std::integral_constant<int, 3>{});
    else body(std::integral_constant<int, 4>{});
}

constexpr size_t HUGE_PAGE = 1 << 21;

// Asks for huge pages wherever whole ones fit in this memory. The system may have none.
inline void advise_huge_pages([[maybe_unused]] void* memory, [[maybe_unused]] size_t size) {
#ifdef MADV_HUGEPAGE
    const size_t offset = size_t(memory) % size_t(sysconf(_SC_PAGESIZE));
    madvise(static_cast<char*>(memory) - offset, size + offset, MADV_HUGEPAGE);
#endif
}

// Memory for a table that is read at random, and so would miss the TLB on small pages.
// It is not cleared, and pages that are never touched cost nothing.
class Pages {
public:
    explicit Pages(size_t size) {
        if (!size) return;
        const size_t bytes = (size + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
        memory.reset(::operator new(bytes, std::align_val_t(HUGE_PAGE)));
        advise_huge_pages(memory.get(), bytes);
    }

    template <class T> T* as() const { return static_cast<T*>(memory.get()); }

private:
    struct Free {
        void operator()(void* memory) const {
            ::operator delete(memory, std::align_val_t(HUGE_PAGE));
        }
    };
    std::unique_ptr<void, Free> memory;
};

}  // namespace gpumvq
