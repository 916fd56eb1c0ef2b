#include "control/model/rollout.h"

#include <math.h>

#include "linalg/linalg.h"

static void record_loop(mo_rollout *r, const mo_plant *plant)
{
    const mo_int dx = plant->dx, dz = dx + plant->du;
    double *loop = mo_ring_turn(&r->loops);
    mo_plant_close(plant, loop, dz);
    mo_copy_rows(dx, plant->du, plant->AB + dx, dz, loop + dx, dz);
}

/* -L^length by repeated squaring, beside L in the recursion. `spare` is dx x dx. */
static void raise_loop(mo_rollout *r, mo_int dx, double *spare)
{
    const double *loop = r->recursion;
    double *power = r->recursion + dx;
    int bit = 0;
    while (r->length >> (bit + 1))
        bit++;
    mo_copy_rows(dx, dx, loop, 2 * dx, power, 2 * dx);
    while (bit--) {
        mo_ab(dx, dx, dx, power, 2 * dx, power, 2 * dx, 0, spare, dx);
        if (r->length >> bit & 1)
            mo_ab(dx, dx, dx, spare, dx, loop, 2 * dx, 0, power, 2 * dx);
        else
            mo_copy_rows(dx, dx, spare, dx, power, 2 * dx);
    }
    for (mo_int i = 0; i < dx; i++)
        mo_scale(dx, -1, power + 2 * dx * i, power + 2 * dx * i);
}

static void init_fixed(mo_rollout *r, mo_arena *arena, const mo_plant *plant, const double *history)
{
    const mo_int dx = plant->dx, du = plant->du;
    r->markov = mo_take(arena, r->length, du, dx);
    r->recursion = mo_take(arena, 2, dx, dx);
    r->free = mo_take(arena, 1, 2, dx);
    if (arena->failed)
        return;
    mo_arena temporary = {.limit = arena->limit};
    double *spare = mo_take(&temporary, 1, dx, dx);
    arena->failed = temporary.failed;
    if (arena->failed)
        return;
    mo_plant_close(plant, r->recursion, 2 * dx);
    raise_loop(r, dx, spare);
    mo_transpose(dx, dx, r->recursion, 2 * dx, spare, dx);
    mo_transpose(dx, du, plant->AB + dx, dx + du, r->markov, dx);
    for (mo_int j = 1; j < r->length; j++)
        mo_ab(du, dx, dx, r->markov + (j - 1) * du * dx, dx, spare, dx, 0, r->markov + j * du * dx,
              dx);
    for (mo_int j = r->length - 1; j >= 0; j--) {
        mo_apply_t(dx, dx, spare, r->free, 0, r->work);
        mo_combine(dx, 1, r->work, 1, history + j * dx, r->free);
    }
    mo_arena_release(&temporary);
}

static void init_varying(mo_rollout *r, mo_arena *arena, const mo_plant *plant)
{
    r->loops = mo_ring_make(arena, r->length, plant->dx * (plant->dx + plant->du), false);
    if (arena->failed)
        return;
    record_loop(r, plant);
    for (mo_int j = 1; j < r->length; j++)
        mo_ring_push(&r->loops, mo_ring_at(&r->loops, 0));
}

void mo_rollout_init(mo_rollout *r, mo_arena *arena, const mo_plant *plant, mo_int memory,
                     mo_int length)
{
    *r = (mo_rollout){
        .length = length,
        .history = mo_ring_make(arena, length + memory, plant->dx, true),
        .actions = mo_take(arena, 1, length + 1, plant->du),
        .adjoints = mo_take(arena, 1, length + 1, plant->du),
        .work = mo_take(arena, 1, 2, plant->dx + plant->du),
    };
}

mo_status mo_rollout_prepare(mo_rollout *r, mo_arena *arena, mo_rollout_kind kind,
                             const mo_plant *plant)
{
    arena->failed = false;
    if (kind == MO_ROLLOUT_FIXED)
        init_fixed(r, arena, plant, mo_ring_at(&r->history, 0));
    else
        init_varying(r, arena, plant);
    if (arena->failed)
        return MO_NO_MEMORY;
    r->kind = kind;
    return MO_OK;
}

void mo_rollout_advance(mo_rollout *r, const mo_plant *plant, const double *w)
{
    const mo_int dx = plant->dx;
    mo_ring_push(&r->history, w);
    const double *history = mo_ring_at(&r->history, 0);
    if (r->kind == MO_ROLLOUT_VARYING) {
        record_loop(r, plant);
    } else if (r->kind == MO_ROLLOUT_FIXED) {
        mo_copy(dx, history + r->length * dx, r->free + dx);
        mo_apply(dx, 2 * dx, r->recursion, r->free, r->work);
        mo_combine(dx, 1, r->work, 1, history, r->free);
    }
}

static void forward(mo_rollout *r, const mo_plant *plant, const double *history,
                    const double *actions, double *pair)
{
    const mo_int dx = plant->dx, du = plant->du;
    if (r->kind == MO_ROLLOUT_FIXED) {
        mo_copy(dx, r->free, pair);
        mo_apply_t(r->length * du, dx, r->markov, actions + du, 1, pair);
    } else {
        mo_clear(dx, pair);
        for (mo_int j = r->length - 1; j >= 0; j--) {
            mo_copy(du, actions + (j + 1) * du, pair + dx);
            mo_apply(dx, dx + du, mo_ring_at(&r->loops, j), pair, r->work);
            mo_combine(dx, 1, r->work, 1, history + j * dx, pair);
        }
    }
    mo_plant_feed_back(plant, pair, actions, pair + dx);
}

static void adjoint(mo_rollout *r, const mo_plant *plant, const double *gradient, double *adjoints)
{
    const mo_int dx = plant->dx, du = plant->du;
    double *costate = r->work, *earlier = r->work + dx + du;
    mo_copy(du, gradient + dx, adjoints);
    mo_apply_t(du, dx, plant->K, adjoints, 0, costate);
    mo_combine(dx, 1, gradient, -1, costate, costate);
    if (r->kind == MO_ROLLOUT_FIXED) {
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

mo_status mo_rollout_differentiate(mo_rollout *r, const mo_plant *plant, const mo_cost *cost,
                                   const double *origin, double *work)
{
    const mo_int dx = plant->dx, du = plant->du;
    double *pair = work, *gradient = pair + dx + du, value;
    forward(r, plant, mo_ring_at(&r->history, 0), r->actions, pair);
    if (origin)
        mo_combine(dx + du, 1, pair, 1, origin, pair);
    MO_TRY(mo_cost_evaluate(cost, dx, du, pair, &value, gradient));
    adjoint(r, plant, gradient, r->adjoints);
    return isnan(mo_largest((r->length + 1) * du, r->adjoints)) ? MO_OVERFLOW : MO_OK;
}

mo_status mo_rollout_visit(mo_rollout *r, mo_arena *arena, const mo_plant *plant,
                           mo_visitor *visitor)
{
    bool fixed = r->kind == MO_ROLLOUT_FIXED;
    mo_visit_flag(visitor, "rollout.fixed", &fixed);
    if (fixed && r->kind == MO_ROLLOUT_NONE)
        MO_TRY(mo_rollout_prepare(r, arena, MO_ROLLOUT_FIXED, plant));
    mo_visit_ring(visitor, "history", &r->history);
    if (r->kind == MO_ROLLOUT_FIXED)
        mo_visit(visitor, "rollout.free", r->free, plant->dx);
    else if (r->kind == MO_ROLLOUT_VARYING)
        mo_visit_ring(visitor, "rollout.loops", &r->loops);
    return MO_OK;
}

/* With one input, M is a single row and each window a single vector. */
void mo_policy_actions(mo_int memory, mo_int du, mo_int dx, const double *M, const double *history,
                       mo_int count, double *actions)
{
    if (du == 1)
        mo_abt(1, count, memory * dx, M, 0, history, dx, actions, count);
    else
        mo_run_dots(
            &(mo_dots){count, du, dx, history, dx, M, dx, actions, du, memory, dx, du * dx});
}

void mo_policy_gradient(mo_int memory, mo_int du, mo_int dx, const double *adjoints,
                        const double *history, mo_int count, double *gradient)
{
    if (du == 1)
        mo_ab(1, memory * dx, count, adjoints, 0, history, dx, 0, gradient, 0);
    else
        for (mo_int b = 0; b < memory; b++)
            mo_atb(du, dx, count, adjoints, du, history + b * dx, dx, 0, gradient + b * du * dx,
                   dx);
}
