// Tasks shared out among threads.
//
// One small image is a dozen parallel steps, each hardly longer than starting a thread. So a helper
// waits a moment for the next step before it ends. The library has no threads at rest.
#pragma once
#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <system_error>
#include <thread>
#include <vector>

#ifndef _WIN32
#include <pthread.h>
#include <sched.h>
#endif

#include "common/pixel.h"

namespace gpumvq {

// Linux may queue a new thread behind its parent for milliseconds, while other cores are idle.
// Barring that core for a moment moves it.
inline void move_to_another_core([[maybe_unused]] std::thread& thread) {
#ifdef __GLIBC__
    cpu_set_t allowed;
    const int here = sched_getcpu();
    if (here < 0 || sched_getaffinity(0, sizeof allowed, &allowed)) return;
    cpu_set_t others = allowed;
    CPU_CLR(here, &others);
    if (!pthread_setaffinity_np(thread.native_handle(), sizeof others, &others))
        pthread_setaffinity_np(thread.native_handle(), sizeof allowed, &allowed);
#endif
}

// Work that is offered to one helper, and is withdrawn if that has not begun in time.
struct Task {
    const std::function<void(int)>* work;
    int worker;
    std::atomic<bool> is_done{false};
};

class alignas(64) Helper {
public:
    // False if it has other work, or if the system has no more threads to give.
    bool submit(Task& task) {
        if (swap(IDLE, word(task))) return true;
        if (!swap(ABSENT, STARTING)) return false;
        try {
            std::thread thread([this] { serve(); });
            move_to_another_core(thread);
            thread.detach();
        } catch (const std::exception&) {
            return state = ABSENT, false;
        }
        return state = word(task), true;
    }

    void join(Task& task) {
        if (swap(word(task), IDLE)) return;
        while (!task.is_done) std::this_thread::yield();
    }

    void forget() { state = ABSENT; }

private:
    // Any other state is the address of a task.
    enum : uintptr_t { ABSENT, STARTING, IDLE, BUSY };
    static constexpr std::chrono::microseconds SPIN_TIMEOUT{700};

    static uintptr_t word(Task& task) { return reinterpret_cast<uintptr_t>(&task); }
    bool swap(uintptr_t from, uintptr_t to) { return state.compare_exchange_strong(from, to); }

    void serve() {
        using Clock = std::chrono::steady_clock;
        for (auto since = Clock::now();; std::this_thread::yield()) {
            const uintptr_t seen = state;
            if (seen > BUSY && swap(seen, BUSY)) {
                Task& task = *reinterpret_cast<Task*>(seen);
                (*task.work)(task.worker);
                state = IDLE, task.is_done = true, since = Clock::now();
            } else if (seen == IDLE && Clock::now() - since > SPIN_TIMEOUT && swap(IDLE, ABSENT)) {
                return;
            }
        }
    }

    std::atomic<uintptr_t> state{ABSENT};
};

inline Helper HELPERS[256];

#ifndef _WIN32
// A forked child has none of its parent's threads.
inline const int FORK_HANDLER = pthread_atfork(nullptr, nullptr, [] {
    for (Helper& helper : HELPERS) helper.forget();
});
#endif

// Calls work(0) here, and work(1) and so on in those helpers that begin before that returns.
inline void with_helpers(int count, const std::function<void(int)>& work) {
    std::vector<Task> tasks(count);
    std::vector<Helper*> busy_helpers;
    busy_helpers.reserve(count);
    for (Helper& helper : HELPERS) {
        if (int(busy_helpers.size()) == count) break;
        Task& task = tasks[busy_helpers.size()];
        task.work = &work, task.worker = 1 + int(busy_helpers.size());
        if (helper.submit(task)) busy_helpers.push_back(&helper);
    }
    work(0);
    for (size_t i = 0; i < busy_helpers.size(); ++i) busy_helpers[i]->join(tasks[i]);
}

// Starting a thread costs as much as some 30,000 pixels.
inline int workers_for(i64 work, int threads) { return int(clamp<i64>(work >> 16, 1, threads)); }

// Throws if the calling thread's work is to stop. The module sets it.
inline void (*check_cancellation)() = [] {};

// Calls that now and then, in work that turns out to be long.
class CancellationPoll {
public:
    void operator()() {
        if (Clock::now() < due) return;
        check_cancellation();
        due = Clock::now() + INTERVAL;
    }

private:
    using Clock = std::chrono::steady_clock;
    static constexpr std::chrono::milliseconds INTERVAL{50};
    Clock::time_point due = Clock::now() + INTERVAL;
};

// Calls body(worker, task) for each task, starting them in order.
template <class Body> void for_each_task(i64 tasks, int workers, Body body) {
    std::atomic<i64> next{0};
    std::atomic<bool> has_failed{false};
    std::exception_ptr failure;
    with_helpers(int(clamp<i64>(tasks, 1, workers)) - 1, [&](int worker) {
        try {
            CancellationPoll poll;
            for (i64 task; (task = next++) < tasks;) {
                body(worker, task);
                if (worker == 0) poll();
            }
        } catch (...) {
            if (!has_failed.exchange(true)) failure = std::current_exception();
            next = tasks;
        }
    });
    if (failure) std::rethrow_exception(failure);
}

// Calls body(worker, begin, end) over spans of `grain` that cover 0 to size.
template <class Body> void for_each_span(i64 size, i64 grain, int workers, Body body) {
    for_each_task((size + grain - 1) / grain, workers, [&](int worker, i64 task) {
        body(worker, task * grain, min(size, (task + 1) * grain));
    });
}

}  // namespace gpumvq
