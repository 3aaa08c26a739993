// Gives a command's memory huge pages, as NumPy does for its large arrays. A command lives for a
// moment, and faulting in small pages would be a tenth of that.
#pragma once
#include <Python.h>

#include <cstdlib>
#include <thread>

#include "cpu/machine.h"
#include "cpu/threads.h"

namespace gpumvq {

// Serves the first arenas that Python asks for, and leaves later ones to the usual allocator.
class HugeArenas {
public:
    HugeArenas() {
        PyObject_GetArenaAllocator(&usual);
        PyObjectArenaAllocator own = {this, allocate, release};
        PyObject_SetArenaAllocator(&own);
    }

    char* memory() const { return pages.as<char>(); }

private:
    static constexpr size_t SIZE = 16 << 20;  // This holds the objects that imports make.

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

// Covers large `bytes` and `bytearray` objects, such as the rows that a PNG is inflated into.
inline void advise_on_large_objects() {
    constexpr size_t LEAST_SIZE = 4 << 20;
    static PyMemAllocatorEx usual;
    PyMem_GetAllocator(PYMEM_DOMAIN_RAW, &usual);
    PyMemAllocatorEx own = usual;
    own.malloc = [](void* context, size_t size) {
        void* const memory = usual.malloc(context, size);
        if (memory && size >= LEAST_SIZE) advise_huge_pages(memory, size);
        return memory;
    };
    PyMem_SetAllocator(PYMEM_DOMAIN_RAW, &own);
}

// Covers what the main thread takes from malloc next. glibc maps the first block of this size on
// its own. It takes the second from its heap, and keeps that memory when it is freed.
inline void advise_on_heap() {
    constexpr size_t SIZE = 30 << 20;
    for (int turn = 0; turn < 2; ++turn) {
        void* const block = std::malloc(SIZE);
        if (block) advise_huge_pages(block, SIZE);
        std::free(block);
    }
}

// Faults in what a usual job will take of the arenas and the heap, while Python starts on one core.
// In a virtual machine that has given its free memory back, a huge page takes milliseconds.
inline void prefault_on_another_core(char* arenas) {
    constexpr size_t SIZE = 12 << 20;
    char* const heap = static_cast<char*>(std::malloc(SIZE));
    if (!heap) return;
    const auto prefault = [=] {
        // Python may be using an arena already, so what is there must stay as it is.
        for (char* const memory : {arenas, heap})
            for (size_t at = 0; at < SIZE; at += HUGE_PAGE)
                __atomic_fetch_add(memory + at, 0, __ATOMIC_RELAXED);
        std::free(heap);
    };
    try {
        std::thread thread(prefault);
        move_to_another_core(thread);
        thread.detach();
    } catch (const std::exception&) {
        std::free(heap);
    }
}

// It changes the whole process for good. Only the first call has an effect.
inline void use_huge_pages() {
    // Python uses the arenas until the very end, so they are never destroyed.
    static const HugeArenas* arenas = nullptr;
    if (arenas) return;
    arenas = new HugeArenas;
    advise_on_large_objects();
    advise_on_heap();
    prefault_on_another_core(arenas->memory());
}

}  // namespace gpumvq
