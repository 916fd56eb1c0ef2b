/* The first half of a step: recover the disturbance and choose the input. */
#include "control/controller.h"

#include "linalg/linalg.h"

/* Puts the new plant and its gain in `staged`, where a failure harms nothing. */
static mo_status stage_plant(mo_controller *c, const mo_changes *changes)
{
    mo_controller before = *c;
    const bool first = !c->varying;
    if (first) {
        c->rollout_arena.last = NULL; /* the old rollout lives until the change is accepted */
        mo_status status = mo_controller_prepare(c, MO_ROLLOUT_VARYING);
        if (status != MO_OK) {
            c->rollout_arena.last = before.rollout_arena.last;
            return status;
        }
    }
    mo_plant_copy(&c->plant, &c->staged);
    mo_plant_set(&c->staged, changes->A, changes->B,
                 changes->K ? changes->K : changes->solved_gain);
    const bool solve = c->spec.computes_gain && !changes->K && !changes->solved_gain;
    if (solve && mo_riccati_solve(&c->riccati, &c->staged) != MO_OK) {
        if (first) {
            mo_controller_release(c);
            *c = before;
        }
        return MO_NO_GAIN;
    }
    if (first)
        mo_controller_release(&before);
    return MO_OK;
}

void mo_controller_applied(mo_controller *c, const double *applied)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    double *u = c->pair + dx;
    if (!c->started || mo_equal(1, du, u, 0, applied, 0))
        return;
    if (c->self_tuned) {
        mo_combine(du, 1, u, -1, applied, c->work);
        mo_guard_shortfall(&c->guard, &c->plant, c->work);
    }
    mo_copy(du, applied, u);
    mo_plant_predict(&c->plant, 1, c->pair, c->predicted, dx);
    mo_copy(dx, c->predicted, c->expected);
}

/* Seen from a reference, the plant has a further disturbance: the reference's own mismatch with
 * the dynamics. Adds it to w, and moves on to the latest reference. */
static void follow_reference(mo_controller *c, double *w)
{
    const mo_int dx = c->spec.dx, dz = dx + c->spec.du;
    double *drift = w + dx;
    if (mo_largest(dz, c->origin) == 0 && mo_largest(dz, c->next_origin) == 0)
        return;
    mo_plant_predict(&c->plant, 1, c->origin, drift, dx);
    mo_combine(dx, 1, drift, -1, c->next_origin, drift);
    if (!mo_plant_explains(&c->plant, c->origin, drift))
        mo_combine(dx, 1, w, 1, drift, w);
    mo_copy(dz, c->next_origin, c->origin);
}

/* Everything that belongs to the step from the last state to x, under the plant that made it. */
static void observe(mo_controller *c, const double *x)
{
    const mo_int dx = c->spec.dx;
    mo_combine(dx, 1, x, -1, c->predicted, c->disturbance);
    if (mo_plant_explains(&c->plant, c->pair, c->disturbance))
        mo_clear(dx, c->disturbance); /* the oracle would chase it as hard as a real one */
    if (c->self_tuned) {
        mo_copy(dx, c->disturbance, c->work);
        follow_reference(c, c->work);
        mo_features_observe(&c->features, c->work);
        mo_guard_advance(&c->guard, &c->plant);
    } else if (!c->spec.learner) {
        mo_copy(dx + c->spec.du, c->next_origin, c->origin);
    }
    mo_ring_push(&c->history, c->self_tuned ? c->work : c->disturbance);
    mo_rollout_advance(&c->rollout, &c->plant, mo_ring_at(&c->history, 0));
}

static void choose_guarded(mo_controller *c, double *u)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    double *learned = c->work, *action = learned + du, *error = action + du;
    mo_policy_actions(c->spec.memory, du, dx, c->spec.learner->decision, c->features.current, 1,
                      learned);
    mo_apply(du, du, c->features.tuning.units, learned, action);
    mo_combine(dx, 1, c->pair, -1, c->origin, error);
    const double *newest = mo_ring_at(&c->features.signal, 0);
    const double limit =
        mo_watchdog_limit(&c->watchdog, mo_dot(dx, newest, newest), mo_guard_advantage(&c->guard),
                          c->guard.alpha - c->guard.tuning.slew);
    mo_guard_choose(&c->guard, &c->plant, error, action, mo_dot(du, learned, learned), limit);
    mo_combine(du, 1, c->guard.played, 1, c->origin + dx, action);
    mo_plant_feed_back(&c->plant, error, action, u);
}

static void choose_plain(mo_controller *c, double *u)
{
    mo_combine(c->spec.dx, 1, c->pair, -1, c->origin, c->work);
    mo_plant_feed_back(&c->plant, c->work, c->origin + c->spec.dx, u);
}

static void choose_literal(mo_controller *c, double *u)
{
    const mo_controller_spec *spec = &c->spec;
    const double *history = mo_ring_at(&c->history, 0);
    if (spec->deferred)
        mo_deferred_act(spec->deferred, history, c->actions);
    else
        mo_policy_actions(spec->memory, spec->du, spec->dx, spec->learner->decision, history,
                          spec->rollout + 1, c->actions);
    mo_plant_feed_back(&c->plant, c->pair, c->actions, u);
}

mo_status mo_controller_act(mo_controller *c, const double *x, const mo_changes *changes)
{
    static const mo_changes none = {0};
    const mo_int dx = c->spec.dx;
    changes = changes ? changes : &none;
    if (!(mo_largest(dx, x) <= MO_LARGEST_STATE) ||
        (changes->applied && !(mo_largest(c->spec.du, changes->applied) <= MO_LARGEST_STATE)))
        return MO_OVERFLOW;
    const bool guard_owed = c->awaiting_cost && c->self_tuned;
    mo_guard_accounts entry;
    if (guard_owed)
        MO_TRY(mo_guard_assess(&c->guard, &c->plant, &c->spec.cost, &c->spec.cost, c->pair,
                               c->origin, &entry));
    const bool new_plant = mo_plant_differs(&c->plant, changes->A, changes->B, changes->K);
    if (new_plant)
        MO_TRY(stage_plant(c, changes));

    if (guard_owed)
        mo_guard_book(&c->guard, &entry);
    if (changes->applied)
        mo_controller_applied(c, changes->applied);
    if (c->started)
        observe(c, x);
    if (new_plant)
        mo_plant_copy(&c->staged, &c->plant);
    if (changes->K)
        c->spec.computes_gain = false;

    mo_copy(dx, x, c->pair);
    if (c->self_tuned)
        choose_guarded(c, c->pair + dx);
    else if (c->spec.learner)
        choose_literal(c, c->pair + dx);
    else
        choose_plain(c, c->pair + dx);
    mo_plant_predict(&c->plant, 1, c->pair, c->predicted, dx);
    mo_copy(dx, c->predicted, c->expected);
    c->started = c->awaiting_cost = true;
    c->steps += 1;
    return MO_OK;
}
