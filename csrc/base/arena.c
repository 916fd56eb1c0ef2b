#include "base/arena.h"

#include <stdint.h>
#include <stdlib.h>

enum { LINE = 64 };

void *mo_take_bytes(mo_arena *arena, double bytes)
{
    arena->bytes += bytes;
    if (arena->bytes > arena->limit || bytes > (double)(PTRDIFF_MAX / 2))
        arena->failed = true;
    void **block = arena->failed ? NULL : calloc((size_t)bytes + LINE, 1);
    if (!block) {
        arena->failed = true;
        return NULL;
    }
    *block = arena->last; /* the alignment gap in front holds the list */
    arena->last = block;
    return (char *)block + (LINE - (uintptr_t)block % LINE);
}

void mo_arena_release(mo_arena *arena)
{
    while (arena->last) {
        void **block = arena->last;
        arena->last = *block;
        free(block);
    }
    arena->bytes = 0;
    arena->failed = false;
}
