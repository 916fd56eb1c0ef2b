/* The memory of one object: taken at set-up, never during a step, and released together. */
#ifndef MO_ARENA_H
#define MO_ARENA_H

#include "base/base.h"

typedef struct {
    char *start, *end;
} mo_span;

typedef struct {
    double limit; /* bytes that may be taken */
    double bytes; /* bytes asked for, which keeps counting after a failure */
    bool failed;
    void *last;
    /* Small arrays lie together in a block. Many objects that are visited in turn may share the
     * arena: its blocks are then huge pages, and their middling arrays lie together as well. */
    bool shared;
    mo_span small, middling; /* what is left of those blocks */
} mo_arena;

/* Zeroed storage, on a cache line if it fills one, or NULL with `failed` set. Sizes are doubles so
 * that no product of dimensions can wrap. A constructor takes all that it needs, then checks once.
 */
void *mo_take_bytes(mo_arena *arena, double bytes);

static inline double *mo_take(mo_arena *arena, mo_int a, mo_int b, mo_int c)
{
    return (double *)mo_take_bytes(arena, (double)a * (double)b * (double)c * sizeof(double));
}

static inline float *mo_take_floats(mo_arena *arena, mo_int a, mo_int b, mo_int c)
{
    return (float *)mo_take_bytes(arena, (double)a * (double)b * (double)c * sizeof(float));
}

void mo_arena_release(mo_arena *arena);

void mo_span_prefetch(mo_span span);

#endif
