/* The last `depth` rows of a signal, addressed by age. */
#ifndef MO_RING_H
#define MO_RING_H

#include "base/arena.h"

typedef struct {
    double *data;
    mo_int depth, width, head;
    bool mirrored; /* rows are stored twice, so that all ages form one matrix, newest first */
} mo_ring;

static inline mo_ring mo_ring_make(mo_arena *arena, mo_int depth, mo_int width, bool mirrored)
{
    return (mo_ring){mo_take(arena, mirrored ? 2 : 1, depth, width), depth, width, 0, mirrored};
}

/* The row of this age, 0 <= age < depth. */
static inline double *mo_ring_at(const mo_ring *ring, mo_int age)
{
    mo_int row = ring->head + age;
    return ring->data +
           (ring->mirrored || row < ring->depth ? row : row - ring->depth) * ring->width;
}

/* Ages every row by one. The new row of age 0, which is returned, holds the dropped one. */
static inline double *mo_ring_turn(mo_ring *ring)
{
    ring->head = (ring->head ? ring->head : ring->depth) - 1;
    return mo_ring_at(ring, 0);
}

static inline void mo_ring_push(mo_ring *ring, const double *row)
{
    double *newest = mo_ring_turn(ring);
    mo_copy(ring->width, row, newest);
    if (ring->mirrored)
        mo_copy(ring->width, row, newest + ring->depth * ring->width);
}

#endif
