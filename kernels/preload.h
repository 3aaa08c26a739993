// Loads shared libraries without the GIL, which Python holds while an import does that.
#pragma once
#include <string>
#include <vector>

#if __has_include(<dlfcn.h>) && !defined(_WIN32)
#include <dlfcn.h>
#endif

namespace gpumvq {

// A library that fails is left for its import to report. The others stay loaded, as modules do.
inline void preload([[maybe_unused]] const std::vector<std::string>& paths) {
#ifdef RTLD_NOW
    for (const std::string& path : paths) dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
#endif
}

}  // namespace gpumvq
