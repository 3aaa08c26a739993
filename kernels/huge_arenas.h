// Gives Python's objects huge pages, as NumPy does for its arrays. A command lives for a moment,
// and its imports alone would fault in thousands of small ones.
#pragma once
#include <Python.h>

#include "cpu/machine.h"

namespace gpumvq {

// Serves the first arenas that Python asks for, and leaves later ones to the usual allocator.
class HugeArenas {
public:
    // It changes the whole process for good. Only the first call has an effect.
    static void install() {
        // Python uses it until the very end, so it is never destroyed.
        [[maybe_unused]] static const HugeArenas* const installed = new HugeArenas;
    }

private:
    static constexpr size_t SIZE = 16 << 20;  // This holds the objects that imports make.

    HugeArenas() {
        PyObject_GetArenaAllocator(&usual);
        PyObjectArenaAllocator own = {this, allocate, release};
        PyObject_SetArenaAllocator(&own);
    }

    static void* allocate(void* context, size_t size) {
        HugeArenas& self = *static_cast<HugeArenas*>(context);
        if (self.used + size > SIZE) return self.usual.alloc(self.usual.ctx, size);
        char* const arena = self.pages.as<char>() + self.used;
        self.used += size;
        return arena;
    }

    static void release(void* context, void* arena, size_t size) {
        const HugeArenas& self = *static_cast<HugeArenas*>(context);
        const size_t offset = size_t(arena) - size_t(self.pages.as<char>());
        if (offset >= SIZE) self.usual.free(self.usual.ctx, arena, size);
    }

    PyObjectArenaAllocator usual;
    const Pages pages{SIZE};
    size_t used = 0;
};

}  // namespace gpumvq
