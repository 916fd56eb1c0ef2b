#include "control/tuned/tuned.h"

#include "linalg/linalg.h"

static void make(mo_controller *c, mo_arena *arena)
{
    const mo_int dx = c->spec.dx, du = c->spec.du, H = c->spec.memory;
    const mo_self_tuning *tuning = c->spec.tuning;
    mo_tuned_state made = {
        .watchdog.tuning = tuning->watchdog,
        .gradient = mo_take(arena, H, du, dx),
        .policy = mo_take(arena, H, du, dx),
        .example = mo_take(arena, 1, H, dx),
    };
    mo_rollout_init(&made.rollout, arena, &c->plant, H, c->spec.rollout);
    mo_features_init(&made.features, arena, dx, du, H, c->spec.rollout, tuning->features);
    mo_guard_init(&made.guard, arena, dx, du, tuning->guard);
    mo_tuned_state *t = c->own = mo_take_bytes(arena, sizeof made);
    if (arena->failed)
        return;
    *t = made;
    c->alpha = 0;
    if (!tuning->optimal_gain)
        mo_rollout_prepare(&t->rollout, arena, MO_ROLLOUT_FIXED, &c->plant);
}

static mo_status admit(mo_controller *c)
{
    mo_tuned_state *t = c->own;
    return c->awaiting_cost ? mo_guard_assess(&t->guard, &c->plant, &c->spec.cost, &c->spec.cost,
                                              c->pair, c->origin, &t->owed)
                            : MO_OK;
}

static mo_status vary(mo_controller *c)
{
    mo_tuned_state *t = c->own;
    return mo_rollout_prepare(&t->rollout, &c->late, MO_ROLLOUT_VARYING, &c->plant);
}

static void shortfall(mo_controller *c, const double *applied)
{
    mo_combine(c->spec.du, 1, c->pair + c->spec.dx, -1, applied, c->work);
    mo_guard_shortfall(&((mo_tuned_state *)c->own)->guard, &c->plant, c->work);
}

/* Seen from a reference, the plant has a further disturbance: the reference's own mismatch with
 * the dynamics. Adds it to w. */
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
}

static void observe(mo_controller *c)
{
    mo_tuned_state *t = c->own;
    if (c->awaiting_cost)
        mo_guard_book(&t->guard, &t->owed);
    mo_copy(c->spec.dx, c->disturbance, c->work);
    follow_reference(c, c->work);
    mo_features_observe(&t->features, c->work);
    mo_guard_advance(&t->guard, &c->plant);
    mo_rollout_advance(&t->rollout, &c->plant, c->work);
}

static void choose(mo_controller *c, double *u)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    mo_tuned_state *t = c->own;
    double *learned = c->work, *action = learned + du, *error = action + du;
    mo_policy_actions(c->spec.memory, du, dx, c->spec.learner->decision, t->features.current, 1,
                      learned);
    mo_apply(du, du, t->features.tuning.units, learned, action);
    mo_combine(dx, 1, c->pair, -1, c->origin, error);
    const double *newest = mo_ring_at(&t->features.signal, 0);
    const double limit =
        mo_watchdog_limit(&t->watchdog, mo_dot(dx, newest, newest), mo_guard_advantage(&t->guard),
                          t->guard.alpha - t->guard.tuning.slew);
    mo_guard_choose(&t->guard, &c->plant, error, action, mo_dot(du, learned, learned), limit);
    mo_combine(du, 1, t->guard.played, 1, c->origin + dx, action);
    mo_plant_feed_back(&c->plant, error, action, u);
    c->alpha = t->guard.alpha;
}

static mo_status learn(mo_controller *c, const mo_cost *cost)
{
    mo_tuned_state *t = c->own;
    const mo_cost *standing = &c->spec.cost;
    mo_guard_accounts entry;
    MO_TRY(mo_controller_check_references(c, cost));
    if (cost != standing && mo_cost_same(cost, standing, c->spec.dx, c->spec.du))
        cost = standing;
    MO_TRY(mo_guard_assess(&t->guard, &c->plant, cost, standing, c->pair, c->origin, &entry));
    MO_TRY(mo_tuned_teach(c, cost));
    mo_guard_book(&t->guard, &entry);
    return MO_OK;
}

static void policy(mo_controller *c, double *M)
{
    mo_tuned_state *t = c->own;
    mo_features_policy(&t->features, c->spec.learner->decision, M, t->policy);
}

static mo_status visit(mo_controller *c, mo_visitor *visitor)
{
    mo_tuned_state *t = c->own;
    MO_TRY(mo_rollout_visit(&t->rollout, &c->late, &c->plant, visitor));
    mo_controller_visit_references(c, visitor);
    mo_features_visit(&t->features, visitor);
    mo_guard_visit(&t->guard, &c->plant, visitor);
    mo_watchdog_visit(&t->watchdog, visitor);
    mo_ensemble_visit(c->spec.learner, visitor);
    c->alpha = t->guard.alpha;
    return MO_OK;
}

const mo_kind mo_tuned = {make, admit, vary, shortfall, observe, choose, learn, policy, visit};
