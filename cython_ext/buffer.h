// A growable array of plain structs that, unlike std::vector, leaves new room uninitialised, so
// that the search can write past its count and only then decide whether to advance it.
#pragma once

#include <cstdlib>
#include <new>

template <typename T>
struct Buffer {
    T* data = nullptr;
    size_t capacity = 0;

    Buffer() = default;
    Buffer(const Buffer&) = delete;
    ~Buffer() { std::free(data); }

    // Makes room for `count` items, keeping those it holds.
    T* reserve(size_t count) {
        if (count > capacity) {
            if (count > 0x7fffffff) throw std::bad_alloc();  // indices are 32-bit
            void* grown = std::realloc(data, (count + count / 2) * sizeof(T));
            if (!grown) throw std::bad_alloc();
            data = static_cast<T*>(grown);
            capacity = count + count / 2;
        }
        return data;
    }
};
