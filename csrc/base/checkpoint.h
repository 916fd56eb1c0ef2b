/* A copy of an object's state, so that a call which fails halfway can be undone. */
#ifndef MO_CHECKPOINT_H
#define MO_CHECKPOINT_H

#include "base/state.h"

typedef struct {
    void *object;
    void (*visit)(void *object, mo_visitor *visitor);
    bool (*stays)(const void *object, const char *name); /* whether that array needs no copy */
    double *data;
    mo_int size, used;
} mo_checkpoint;

/* The first call takes memory from the arena. */
mo_status mo_checkpoint_take(mo_checkpoint *checkpoint, mo_arena *arena);
void mo_checkpoint_return(mo_checkpoint *checkpoint);

#endif
