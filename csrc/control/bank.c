#include "control/bank.h"

#include "base/threads.h"
#include "linalg/linalg.h"

enum { PARTS = 64 }; /* of the bank, for the threads */

static const double *row(const double *signal, mo_int i, mo_int width)
{
    return signal ? signal + i * width : NULL;
}

static const double *reading(const mo_bank *b, mo_int i)
{
    return b->missing && b->missing[i] ? NULL : row(b->y, i, b->dy);
}

static double largest(const double *signal, mo_int i, mo_int width)
{
    return signal ? mo_largest(width, signal + i * width) : 0;
}

mo_int mo_bank_screen(mo_bank *b)
{
    mo_int careful = 0;
    for (mo_int i = 0; i < b->count; i++) {
        const double size = largest(reading(b, i), 0, b->dy) + largest(b->applied, i, b->du) +
                            largest(b->x_ref, i, b->dy) + largest(b->u_ref, i, b->du) +
                            largest(b->v, i, b->measured);
        careful += b->members[i].careful = !(size < b->members[i].room);
    }
    return careful;
}

static void step_part(void *context, mo_int part, int thread)
{
    const mo_bank *b = context;
    const mo_int stop = b->count * (part + 1) / PARTS;
    (void)thread;
    for (mo_int i = b->count * part / PARTS; i < stop; i++) {
        mo_member *member = b->members + i;
        mo_controller *c = member->controller;
        const mo_changes changes = {.applied = row(b->applied, i, b->du),
                                    .x_ref = row(b->x_ref, i, b->dy),
                                    .u_ref = row(b->u_ref, i, b->du),
                                    .measured = row(b->v, i, b->measured)};
        if (i + 1 < b->count)
            mo_span_prefetch(member[1].hot);
        member->status = member->careful ? MO_OK : mo_controller_step(c, reading(b, i), &changes);
        member->room = mo_controller_room(c);
        mo_copy(b->du, c->pair + c->spec.dx, b->u + i * b->du);
    }
}

mo_int mo_bank_step(mo_bank *b)
{
    mo_parallel(PARTS, b->size, step_part, b);
    for (mo_int i = 0; i < b->count; i++)
        if (b->members[i].status != MO_OK)
            return i;
    return -1;
}
