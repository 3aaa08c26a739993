// Releasing and taking the GIL on a thread that may outlive the interpreter.
//
// Before Python 3.14, a daemon thread that asks for the GIL during exit is ended by pthread_exit.
// That unwinds the stack as an exception does, and aborts the process at the first destructor that
// it passes through. So the unwinding is caught at once, and the thread sleeps until the process
// ends, which is what later Pythons do themselves.
#pragma once
#include <nanobind/nanobind.h>

#include <chrono>
#include <thread>

namespace gpumvq {

// Makes a call into Python's C interface, which throws nothing of its own.
template <class Call> auto surviving_exit(Call call) {
    try {
        return call();
    } catch (...) {
        for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
    }
}

class ReleasedGil {
public:
    ReleasedGil() : state(PyEval_SaveThread()) {}
    ReleasedGil(const ReleasedGil&) = delete;

    ~ReleasedGil() {
        surviving_exit([this] { PyEval_RestoreThread(state); });
    }

private:
    PyThreadState* const state;
};

class HeldGil {
public:
    HeldGil() : state(surviving_exit(PyGILState_Ensure)) {}
    HeldGil(const HeldGil&) = delete;
    ~HeldGil() { PyGILState_Release(state); }

private:
    const PyGILState_STATE state;
};

}  // namespace gpumvq
