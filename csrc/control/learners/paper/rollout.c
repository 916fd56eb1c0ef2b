#include "control/learners/paper/rollout.h"

#include <math.h>

#include "linalg/linalg.h"

void mo_rollout_init(mo_rollout *r, mo_arena *arena, const mo_plant *plant, mo_response *response,
                     mo_int memory, const double *units)
{
    const mo_int dx = plant->dx, length = response->length;
    *r = (mo_rollout){
        .response = response,
        .units = units,
        .converted = mo_take(arena, units != NULL, length + 1, plant->du),
        .history = mo_ring_make(arena, length + memory, dx, true),
        .actions = mo_take(arena, 1, length + 1, plant->du),
        .adjoints = mo_take(arena, 1, length + 1, plant->du),
        .recursion = mo_take(arena, plant->sparse ? 0 : 2, dx, dx),
        .free = mo_take(arena, 1, 2, dx),
    };
    if (arena->failed || mo_response_fix(r->response, arena, plant) != MO_OK || plant->sparse)
        return;
    mo_arena temporary = {.limit = arena->limit};
    double *spare = mo_take(&temporary, 1, dx, dx);
    arena->failed = temporary.failed;
    if (arena->failed)
        return;
    mo_plant_close(plant, r->recursion, 2 * dx);
    double *power = r->recursion + dx;
    mo_power(dx, r->recursion, 2 * dx, length, power, 2 * dx, spare);
    for (mo_int i = 0; i < dx; i++)
        mo_scale(dx, -1, power + 2 * dx * i, power + 2 * dx * i);
    mo_arena_release(&temporary);
}

void mo_rollout_advance(mo_rollout *r, const mo_plant *plant, const double *w)
{
    const mo_int dx = plant->dx;
    mo_ring_push(&r->history, w);
    if (r->response->markov) {
        mo_copy(dx, mo_ring_at(&r->history, r->response->length), r->free + dx);
        mo_apply(dx, 2 * dx, r->recursion, r->free, r->response->work);
        mo_combine(dx, 1, r->response->work, 1, w, r->free);
    }
}

static void forward(mo_rollout *r, const mo_plant *plant, const double *actions, double *pair)
{
    const mo_int dx = plant->dx, du = plant->du;
    const mo_response *loop = r->response;
    if (loop->markov) {
        mo_response_forward(r->response, plant, actions + du, pair);
        mo_combine(dx, 1, pair, 1, r->free, pair);
    } else {
        mo_clear(dx, pair);
        for (mo_int j = loop->length - 1; j >= 0; j--) {
            if (plant->sparse) {
                mo_plant_feed_back(plant, pair, actions + (j + 1) * du, pair + dx);
                mo_sparse_apply(plant->sparse, pair, loop->work);
            } else {
                mo_copy(du, actions + (j + 1) * du, pair + dx);
                mo_apply(dx, dx + du, mo_ring_at(&loop->loops, j), pair, loop->work);
            }
            mo_combine(dx, 1, loop->work, 1, mo_ring_at(&r->history, j), pair);
        }
    }
    mo_plant_feed_back(plant, pair, actions, pair + dx);
}

mo_status mo_rollout_differentiate(mo_rollout *r, const mo_plant *plant, const mo_cost *cost,
                                   const double *origin, double *work)
{
    const mo_int dx = plant->dx, du = plant->du, rows = r->response->length + 1;
    double *pair = work, *gradient = pair + dx + du, value;
    if (r->units && du == 1)
        mo_scale(rows, *r->units, r->actions, r->converted);
    else if (r->units)
        mo_abt(rows, du, du, r->actions, du, r->units, du, r->converted, du);
    forward(r, plant, r->units ? r->converted : r->actions, pair);
    if (origin)
        mo_combine(dx + du, 1, pair, 1, origin, pair);
    MO_TRY(mo_cost_evaluate(cost, dx, du, pair, &value, gradient));
    mo_response_adjoint(r->response, plant, gradient, r->units ? r->converted : r->adjoints);
    if (r->units && du == 1)
        mo_scale(rows, *r->units, r->converted, r->adjoints);
    else if (r->units)
        mo_ab(rows, du, du, r->converted, du, r->units, du, 0, r->adjoints, du);
    return isnan(mo_largest(rows * du, r->adjoints)) ? MO_OVERFLOW : MO_OK;
}

void mo_rollout_visit(mo_rollout *r, const mo_plant *plant, mo_visitor *visitor)
{
    mo_visit_ring(visitor, "history", &r->history);
    mo_visit_rows(visitor, "actions", r->actions, r->response->length + 1, plant->du, plant->du);
    if (r->response->markov)
        mo_visit(visitor, "rollout.free", r->free, plant->dx);
    else if (r->response->loops.data)
        mo_visit_ring(visitor, "rollout.loops", &r->response->loops);
}

/* With one input, M is a single row and its argument a single vector. */
void mo_policy_actions(const mo_policy *p, const double *M, mo_int count, double *actions)
{
    const mo_int du = p->du, n = p->columns, apart = p->signal->width;
    const double *newest = mo_ring_at(p->signal, 0);
    if (du == 1)
        mo_abt(1, count, p->blocks * n, M, 0, newest, apart, actions, count);
    else
        mo_run_dots(
            &(mo_dots){count, du, n, newest, apart, M, n, actions, du, p->blocks, n, du * n});
}

void mo_policy_gradient(const mo_policy *p, const double *adjoints, mo_int count, double *gradient)
{
    const mo_int du = p->du, n = p->columns, apart = p->signal->width;
    const double *newest = mo_ring_at(p->signal, 0);
    if (du == 1)
        mo_ab(1, p->blocks * n, count, adjoints, 0, newest, apart, 0, gradient, 0);
    else
        for (mo_int b = 0; b < p->blocks; b++)
            mo_atb(du, n, count, adjoints, du, newest + b * n, apart, 0, gradient + b * du * n, n);
}
