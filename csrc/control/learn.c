/* The second half of a step: from its cost to the learner's gradient. */
#include <math.h>

#include "control/controller.h"

#include "linalg/linalg.h"
#include "sets/spectral.h"

mo_status mo_controller_differentiate(mo_controller *c, const mo_cost *cost)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    double *pair = c->work, *gradient = pair + dx + du, value;
    mo_rollout_forward(&c->rollout, &c->plant, mo_ring_at(&c->history, 0), c->actions, pair);
    if (c->self_tuned)
        mo_combine(dx + du, 1, pair, 1, c->origin, pair);
    MO_TRY(mo_cost_evaluate(cost, dx, du, pair, &value, gradient));
    mo_rollout_adjoint(&c->rollout, &c->plant, gradient, c->adjoints);
    return isnan(mo_largest((c->spec.rollout + 1) * du, c->adjoints)) ? MO_OVERFLOW : MO_OK;
}

static mo_status learn_literally(mo_controller *c, const mo_cost *cost)
{
    const mo_controller_spec *spec = &c->spec;
    MO_TRY(mo_controller_differentiate(c, cost));
    if (spec->deferred)
        return mo_deferred_update(spec->deferred, c->adjoints);
    mo_policy_gradient(spec->memory, spec->du, spec->dx, c->adjoints, mo_ring_at(&c->history, 0),
                       spec->rollout + 1, c->gradient);
    if (isnan(mo_largest(spec->learner->size, c->gradient)))
        return MO_OVERFLOW;
    return mo_ensemble_update(spec->learner, c->gradient, NULL);
}

/* A self-tuned learner gets gradients of norm 1, so that no burst drowns the rounds after it.
 * A zero gradient teaches nothing, and is not a round. */
static mo_status learn_truncated(mo_controller *c, const mo_cost *cost)
{
    const mo_controller_spec *spec = &c->spec;
    const mo_features *f = &c->features;
    const mo_int dx = spec->dx, du = spec->du, H = spec->memory, count = spec->rollout + 1;
    const double *signal = mo_ring_at(&f->signal, 0), *units = f->tuning.units;
    mo_atb(H, du * dx, H, f->mixing, H, spec->learner->decision, du * dx, 0, c->policy, du * dx);
    mo_policy_actions(H, du, dx, c->policy, signal, count, c->adjoints);
    mo_abt(count, du, du, c->adjoints, du, units, du, c->actions, du);
    MO_TRY(mo_controller_differentiate(c, cost));
    mo_ab(count, du, du, c->adjoints, du, units, du, 0, c->actions, du);
    mo_policy_gradient(H, du, dx, c->actions, signal, count, c->policy);
    mo_ab(H, du * dx, H, f->mixing, H, c->policy, du * dx, 0, c->gradient, du * dx);
    const double norm = mo_normalise(H * du * dx, c->gradient, 1, c->gradient);
    if (!isfinite(norm))
        return MO_OVERFLOW;
    return norm > 0 ? mo_ensemble_update(spec->learner, c->gradient, NULL) : MO_OK;
}

static void outer(const mo_controller_spec *spec, const double *error, const double *features,
                  double *out)
{
    mo_policy_gradient(spec->memory, spec->du, spec->dx, error, features, 1, out);
}

/* Under the LQR gain and its own cost, a run costs a constant plus the squared distances of its
 * actions from the ideal ones. That loss has a gradient of rank one, and the oracle a closed form.
 */
static mo_status learn_ideal(mo_controller *c)
{
    const mo_controller_spec *spec = &c->spec;
    const mo_int dx = spec->dx, du = spec->du, H = spec->memory;
    const double *ideal = mo_features_example(&c->features, c->example);
    double *error = c->work;
    mo_policy_actions(H, du, dx, spec->learner->decision, c->example, 1, error);
    mo_combine(du, 1, error, -1, ideal, error);
    const double miss = mo_normalise(du, error, 1, error),
                 size = mo_normalise(H * dx, c->example, 1, c->example);
    if (!isfinite(miss) || !isfinite(size))
        return MO_OVERFLOW;
    if (miss == 0 || size == 0)
        return MO_OK;
    outer(spec, error, c->example, c->gradient);
    const double *radii = mo_spectral_radii(spec->learner->set);
    if (spec->learner->tuning.projected || !radii)
        return mo_ensemble_update(spec->learner, c->gradient, NULL);
    for (mo_int b = 0; b < H; b++)
        mo_normalise(dx, c->example + b * dx, -radii[b], c->example + b * dx);
    outer(spec, error, c->example, c->policy);
    return mo_ensemble_update(spec->learner, c->gradient, c->policy);
}

static mo_status learn_guarded(mo_controller *c, const mo_cost *cost)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    const mo_cost *standing = &c->spec.cost;
    mo_guard_accounts entry;
    if (cost != standing && mo_cost_same(cost, standing, dx, du))
        cost = standing;
    MO_TRY(mo_guard_assess(&c->guard, &c->plant, cost, standing, c->pair, c->origin, &entry));
    if (c->optimal_gain && !c->varying && cost == standing) {
        MO_TRY(learn_ideal(c));
    } else {
        const bool first = c->rollout.kind == MO_ROLLOUT_NONE;
        if (first)
            MO_TRY(mo_controller_prepare(c, MO_ROLLOUT_FIXED));
        const mo_status status = learn_truncated(c, cost);
        if (status != MO_OK && first)
            c->rollout.kind = MO_ROLLOUT_NONE;
        MO_TRY(status);
    }
    mo_guard_book(&c->guard, &entry);
    return MO_OK;
}

/* All but the paper's controller centre their next feedback on the cost's references. */
static mo_status learn_centred(mo_controller *c, const mo_cost *cost)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    if ((cost->x_ref && !(mo_largest(dx, cost->x_ref) <= MO_LARGEST_STATE)) ||
        (cost->u_ref && !(mo_largest(du, cost->u_ref) <= MO_LARGEST_STATE)))
        return MO_OVERFLOW;
    if (c->self_tuned)
        MO_TRY(learn_guarded(c, cost));
    mo_clear(dx + du, c->next_origin);
    if (cost->x_ref)
        mo_copy(dx, cost->x_ref, c->next_origin);
    if (cost->u_ref)
        mo_copy(du, cost->u_ref, c->next_origin + dx);
    return MO_OK;
}

mo_status mo_controller_learn(mo_controller *c, const mo_cost *cost)
{
    cost = cost ? cost : &c->spec.cost;
    MO_TRY(c->spec.learner && !c->self_tuned ? learn_literally(c, cost) : learn_centred(c, cost));
    c->awaiting_cost = false;
    return MO_OK;
}
