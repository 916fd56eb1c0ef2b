#include "control/paper/rollout.h"

#include <math.h>

#include "linalg/linalg.h"

void mo_rollout_init(mo_rollout *r, mo_arena *arena, const mo_plant *plant, mo_int memory,
                     mo_int length)
{
    const mo_int dx = plant->dx;
    *r = (mo_rollout){
        .response.length = length,
        .history = mo_ring_make(arena, length + memory, dx, true),
        .actions = mo_take(arena, 1, length + 1, plant->du),
        .adjoints = mo_take(arena, 1, length + 1, plant->du),
        .recursion = mo_take(arena, 2, dx, dx),
        .free = mo_take(arena, 1, 2, dx),
    };
    if (arena->failed || mo_response_fix(&r->response, arena, plant) != MO_OK)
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
    mo_response_advance(&r->response, plant);
    if (r->response.markov) {
        mo_copy(dx, mo_ring_at(&r->history, r->response.length), r->free + dx);
        mo_apply(dx, 2 * dx, r->recursion, r->free, r->response.work);
        mo_combine(dx, 1, r->response.work, 1, w, r->free);
    }
}

static void forward(mo_rollout *r, const mo_plant *plant, double *pair)
{
    const mo_int dx = plant->dx, du = plant->du;
    const mo_response *loop = &r->response;
    if (loop->markov) {
        mo_response_forward(&r->response, plant, r->actions + du, pair);
        mo_combine(dx, 1, pair, 1, r->free, pair);
    } else {
        mo_clear(dx, pair);
        for (mo_int j = loop->length - 1; j >= 0; j--) {
            mo_copy(du, r->actions + (j + 1) * du, pair + dx);
            mo_apply(dx, dx + du, mo_ring_at(&loop->loops, j), pair, loop->work);
            mo_combine(dx, 1, loop->work, 1, mo_ring_at(&r->history, j), pair);
        }
    }
    mo_plant_feed_back(plant, pair, r->actions, pair + dx);
}

mo_status mo_rollout_differentiate(mo_rollout *r, const mo_plant *plant, const mo_cost *cost,
                                   double *work)
{
    const mo_int dx = plant->dx, du = plant->du;
    double *pair = work, *gradient = pair + dx + du, value;
    forward(r, plant, pair);
    MO_TRY(mo_cost_evaluate(cost, dx, du, pair, &value, gradient));
    mo_response_adjoint(&r->response, plant, gradient, r->adjoints);
    return isnan(mo_largest((r->response.length + 1) * du, r->adjoints)) ? MO_OVERFLOW : MO_OK;
}

void mo_rollout_visit(mo_rollout *r, const mo_plant *plant, mo_visitor *visitor)
{
    mo_visit_ring(visitor, "history", &r->history);
    mo_visit_rows(visitor, "actions", r->actions, r->response.length + 1, plant->du, plant->du);
    if (r->response.markov)
        mo_visit(visitor, "rollout.free", r->free, plant->dx);
    else
        mo_visit_ring(visitor, "rollout.loops", &r->response.loops);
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
