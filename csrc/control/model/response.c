#include "control/model/response.h"

#include "linalg/linalg.h"

mo_status mo_response_fix(mo_response *r, mo_arena *arena, const mo_plant *plant)
{
    const mo_int dx = plant->dx, du = plant->du;
    mo_arena temporary = {.limit = arena->limit};
    arena->failed = false;
    double *markov = mo_take(arena, r->length, du, dx), *work = mo_take(arena, 1, 2, dx + du);
    double *loop = arena->failed ? NULL : mo_take(&temporary, 2, dx, dx);
    arena->failed = !loop;
    if (arena->failed)
        return MO_NO_MEMORY;
    mo_plant_close(plant, loop + dx * dx, dx);
    mo_transpose(dx, dx, loop + dx * dx, dx, loop, dx);
    mo_transpose(dx, du, plant->AB + dx, dx + du, markov, dx);
    for (mo_int j = 1; j < r->length; j++)
        mo_ab(du, dx, dx, markov + (j - 1) * du * dx, dx, loop, dx, 0, markov + j * du * dx, dx);
    mo_arena_release(&temporary);
    *r = (mo_response){.length = r->length, .markov = markov, .work = work};
    return MO_OK;
}

mo_status mo_response_vary(mo_response *r, mo_arena *arena, const mo_plant *plant)
{
    const mo_int dz = plant->dx + plant->du;
    arena->failed = false;
    const mo_response made = {.length = r->length,
                              .loops = mo_ring_make(arena, r->length, plant->dx * dz, false),
                              .work = mo_take(arena, 1, 2, dz)};
    if (arena->failed)
        return MO_NO_MEMORY;
    *r = made;
    mo_response_advance(r, plant);
    for (mo_int j = 1; j < r->length; j++)
        mo_ring_push(&r->loops, mo_ring_at(&r->loops, 0));
    return MO_OK;
}

void mo_response_advance(mo_response *r, const mo_plant *plant)
{
    const mo_int dx = plant->dx, dz = dx + plant->du;
    if (!r->loops.data)
        return;
    double *loop = mo_ring_turn(&r->loops);
    mo_plant_close(plant, loop, dz);
    mo_copy_rows(dx, plant->du, plant->AB + dx, dz, loop + dx, dz);
}

void mo_response_adjoint(mo_response *r, const mo_plant *plant, const double *gradient,
                         double *adjoints)
{
    const mo_int dx = plant->dx, du = plant->du;
    double *costate = r->work, *earlier = r->work + dx + du;
    mo_copy(du, gradient + dx, adjoints);
    mo_apply_t(du, dx, plant->K, adjoints, 0, costate);
    mo_combine(dx, 1, gradient, -1, costate, costate);
    if (r->markov) {
        mo_apply(r->length * du, dx, r->markov, costate, adjoints + du);
        return;
    }
    for (mo_int j = 0; j < r->length; j++) {
        mo_apply_t(dx, dx + du, mo_ring_at(&r->loops, j), costate, 0, earlier);
        mo_copy(du, earlier + dx, adjoints + (j + 1) * du);
        double *spent = costate;
        costate = earlier;
        earlier = spent;
    }
}
