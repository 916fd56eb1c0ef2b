#include "control/learners/least_squares/ideal.h"

#include <math.h>

#include "linalg/linalg.h"

void mo_ideal_init(mo_ideal *i, mo_arena *arena, const mo_plant *plant, mo_response *response,
                   mo_int dy, mo_ideal_tuning tuning)
{
    const mo_int du = plant->du;
    *i = (mo_ideal){
        .tuning = tuning,
        .dy = dy,
        .du = du,
        .response = response,
        .sums = mo_take(arena, 1, tuning.horizon, du),
        .actions = mo_ring_make(arena, tuning.horizon, du, true),
        .target = mo_take(arena, 1, 1, du),
        .work = mo_take(arena, 1, 2, (tuning.horizon + 2) * du + 2 * plant->dx),
    };
}

/* Adds a step's `terms` to the sums, which age by one, and sets the target. */
static void accumulate(mo_ideal *i, double *terms, const double *w, double curvature)
{
    const mo_int du = i->du, size = i->tuning.horizon * du;
    mo_combine(size - du, 1, terms + du, 1, i->sums, terms + du);
    if (isfinite(mo_dot(size, terms, terms)))
        mo_copy(size, terms, i->sums);
    if (i->seen < 2 * i->tuning.horizon && (i->seen || mo_largest(i->dy, w) > 0))
        i->seen++;
    const mo_int age = mo_ideal_delay(i) - 1;
    const double step_size = curvature > 1 ? 1 / curvature : 1;
    const double *actions = mo_ring_at(&i->actions, 0);
    mo_combine(du, step_size, i->sums + age * du, 1 - step_size, actions + age * du, i->target);
    if (i->tuning.correction && age == i->tuning.horizon - 1) {
        mo_combine(age * du, step_size, i->sums, -step_size, actions, terms);
        mo_apply(du, age * du, i->tuning.correction, terms, terms + age * du);
        mo_combine(du, 1, i->target, 1, terms + age * du, i->target);
    }
}

void mo_ideal_preview(mo_ideal *i, const double *w)
{
    mo_apply(i->tuning.horizon * i->du, i->dy, i->tuning.preview, w, i->work);
    accumulate(i, i->work, w, 1);
}

/* Adding |next state|^2 - |state|^2 in the metric P to each step's cost changes no total, but it
 * makes a sum that is cut off at the horizon end with the cost-to-go. */
void mo_ideal_descend(mo_ideal *i, const mo_plant *plant, const double *w, const double *pair,
                      const double *gradient, double curvature)
{
    const mo_int dx = plant->dx, du = plant->du, h = i->tuning.horizon;
    double *terms = i->work, *adjoints = terms + h * du, *shaped = adjoints + (h + 1) * du;
    double *states = shaped + dx + du, *pulls = i->response->work;
    mo_copy(dx, pair, states);
    mo_plant_predict(plant, 1, pair, states + dx, dx);
    mo_combine(dx, 1, states + dx, 1, w, states + dx);
    mo_abt(2, dx, dx, states, dx, i->tuning.P, dx, pulls, dx);
    mo_copy(dx + du, gradient, shaped);
    mo_apply_t(dx, dx + du, plant->AB, pulls + dx, 1, shaped);
    mo_combine(dx, 1, shaped, -1, pulls, shaped);
    mo_response_adjoint(i->response, plant, shaped, adjoints);
    mo_ab(h, du, du, adjoints, du, i->tuning.units, du, 0, terms, du);
    mo_scale(h * du, -1, terms, terms);
    mo_combine(du, 1, terms, 1, mo_ring_at(&i->actions, 0), terms);
    accumulate(i, terms, w, curvature);
}

void mo_ideal_record(mo_ideal *i, double *action)
{
    if (!(mo_dot(i->du, action, action) < 1e290))
        mo_clear(i->du, action);
    mo_ring_push(&i->actions, action);
}

void mo_ideal_visit(mo_ideal *i, mo_visitor *visitor)
{
    mo_visit_rows(visitor, "ideal.sums", i->sums, i->tuning.horizon, i->du, i->du);
    mo_visit_ring(visitor, "ideal.actions", &i->actions);
    mo_visit_count(visitor, "ideal.seen", &i->seen, 2 * i->tuning.horizon);
    mo_visit(visitor, "ideal.target", i->target, i->du);
    if (i->response->loops.data)
        mo_visit_ring(visitor, "rollout.loops", &i->response->loops);
}
