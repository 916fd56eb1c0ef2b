#define _DEFAULT_SOURCE /* madvise */
#include "base/arena.h"

#include <stdint.h>
#include <stdlib.h>

#if defined(__linux__)
#include <sys/mman.h>
#endif

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#endif

enum { LINE = 64, HUGE_PAGE = 1 << 21 };

/* Large arrays are streamed, and small pages would make that a stream of TLB misses. */
static void prefer_huge_pages(char *start, size_t bytes)
{
#if defined(MADV_HUGEPAGE)
    const size_t gap = HUGE_PAGE - (uintptr_t)start % HUGE_PAGE;
    if (bytes >= gap + HUGE_PAGE)
        madvise(start + gap, (bytes - gap) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
#else
    (void)start, (void)bytes;
#endif
}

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
    const size_t gap = LINE - (uintptr_t)block % LINE;
    char *start = (char *)block + gap;
    ASAN_POISON_MEMORY_REGION(block + 1, gap - sizeof *block);
    ASAN_POISON_MEMORY_REGION(start + (size_t)bytes, LINE - gap);
    prefer_huge_pages(start, (size_t)bytes);
    return start;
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
