#include "control/checkpoint.h"

typedef struct {
    const mo_controller *c;
    double *data; /* NULL to count */
    mo_int used;
} cursor;

/* A step never changes the plant, and changes dense experts only once it can no longer fail. */
static bool stays(const mo_controller_spec *spec, const char *name)
{
    if (!name[1])
        return strchr("ABK", name[0]);
    return spec->learner && !spec->deferred &&
           (!strcmp(name, "experts") || !strcmp(name, "decision"));
}

static double *next_array(void *context, const char *name, mo_int rows, mo_int columns)
{
    cursor *at = context;
    if (stays(&at->c->spec, name))
        return NULL;
    at->used += rows * columns;
    return at->data ? at->data + at->used - rows * columns : NULL;
}

static mo_int pass(mo_controller *c, double *data, bool restoring)
{
    cursor at = {c, data, 0};
    mo_controller_visit(c, &(mo_visitor){next_array, &at, restoring});
    return at.used;
}

mo_status mo_checkpoint_take(mo_controller *c)
{
    const mo_int size = pass(c, NULL, false);
    if (size > c->checkpoint_size) {
        c->late.failed = false;
        double *room = mo_take(&c->late, 1, 1, size);
        if (!room)
            return MO_NO_MEMORY;
        c->checkpoint = room, c->checkpoint_size = size;
    }
    pass(c, c->checkpoint, false);
    return MO_OK;
}

void mo_checkpoint_return(mo_controller *c) { pass(c, c->checkpoint, true); }
