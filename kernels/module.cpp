#include <cstdlib>

#include "binding.h"
#include "cpu/threads.h"
#include "huge_pages.h"
#include "preload.h"

namespace {

// glibc hands freed memory back to the system until it has seen one large block freed. Faulting it
// in again takes a tenth of a small image's time.
void keep_small_blocks() {
    void* volatile block = std::malloc(8 << 20);
    std::free(block);
}

// Returns null, with Python's error set, if a signal's handler or the check raises.
PyObject* run_python_checks() {
    if (PyErr_CheckSignals()) return nullptr;
    PyObject* const module = PyImport_ImportModule("gpumvq.cancellation");
    PyObject* const result = module ? PyObject_CallMethod(module, "check", nullptr) : nullptr;
    Py_XDECREF(module);
    return result;
}

// Python runs its signal handlers only when asked, while native code has the thread.
void check_cancellation_in_python() {
    const gpumvq::HeldGil held;
    if (!nb::steal(gpumvq::surviving_exit(run_python_checks))) throw nb::python_error();
}

}  // namespace

NB_MODULE(_native, m) {
    keep_small_blocks();
    gpumvq::check_cancellation = check_cancellation_in_python;
    nb::set_leak_warnings(false);  // a daemon thread may still hold a table at exit
    m.def("use_huge_pages", gpumvq::use_huge_pages);
    m.def("preload", [](const nb::typed<nb::list, nb::bytes>& list) {
        std::vector<std::string> paths;
        for (const nb::handle path : list) paths.emplace_back(nb::cast<nb::bytes>(path).c_str());
        const gpumvq::ReleasedGil released;
        gpumvq::preload(paths);
    });
    gpumvq::bind_palette(m);
    gpumvq::bind_pixels(m);
    gpumvq::bind_codecs(m);
    gpumvq::bind_score(m);
    gpumvq::bind_search(m);
}
