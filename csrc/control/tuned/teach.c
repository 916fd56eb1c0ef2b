/* From a step's cost to the self-tuned learner's gradient. */
#include <math.h>

#include "control/tuned/tuned.h"

#include "linalg/linalg.h"
#include "sets/spectral.h"

/* A self-tuned learner gets gradients of norm 1, so that no burst drowns the rounds after it.
 * A zero gradient teaches nothing, and is not a round. */
static mo_status learn_truncated(mo_controller *c, const mo_cost *cost)
{
    const mo_controller_spec *spec = &c->spec;
    mo_tuned_state *t = c->own;
    mo_rollout *r = &t->rollout;
    const mo_features *f = &t->features;
    const mo_int dx = spec->dx, du = spec->du, H = spec->memory, count = spec->rollout + 1;
    const double *signal = mo_ring_at(&f->signal, 0), *units = f->tuning.units;
    mo_atb(H, du * dx, H, f->mixing, H, spec->learner->decision, du * dx, 0, t->policy, du * dx);
    mo_policy_actions(H, du, dx, t->policy, signal, count, r->adjoints);
    mo_abt(count, du, du, r->adjoints, du, units, du, r->actions, du);
    MO_TRY(mo_rollout_differentiate(r, &c->plant, cost, c->origin, c->work));
    mo_ab(count, du, du, r->adjoints, du, units, du, 0, r->actions, du);
    mo_policy_gradient(H, du, dx, r->actions, signal, count, t->policy);
    mo_ab(H, du * dx, H, f->mixing, H, t->policy, du * dx, 0, t->gradient, du * dx);
    const double norm = mo_normalise(H * du * dx, t->gradient, 1, t->gradient);
    if (!isfinite(norm))
        return MO_OVERFLOW;
    return norm > 0 ? mo_ensemble_update(spec->learner, t->gradient, NULL) : MO_OK;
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
    mo_tuned_state *t = c->own;
    const double *ideal = mo_features_example(&t->features, t->example);
    double *error = c->work;
    mo_policy_actions(H, du, dx, spec->learner->decision, t->example, 1, error);
    mo_combine(du, 1, error, -1, ideal, error);
    const double miss = mo_normalise(du, error, 1, error),
                 size = mo_normalise(H * dx, t->example, 1, t->example);
    if (!isfinite(miss) || !isfinite(size))
        return MO_OVERFLOW;
    if (miss == 0 || size == 0)
        return MO_OK;
    outer(spec, error, t->example, t->gradient);
    const double *radii = mo_spectral_radii(spec->learner->set);
    if (spec->learner->tuning.projected || !radii)
        return mo_ensemble_update(spec->learner, t->gradient, NULL);
    for (mo_int b = 0; b < H; b++)
        mo_normalise(dx, t->example + b * dx, -radii[b], t->example + b * dx);
    outer(spec, error, t->example, t->policy);
    return mo_ensemble_update(spec->learner, t->gradient, t->policy);
}

mo_status mo_tuned_teach(mo_controller *c, const mo_cost *cost)
{
    const mo_self_tuning *tuning = c->spec.tuning;
    mo_rollout *r = &((mo_tuned_state *)c->own)->rollout;
    if (tuning->optimal_gain && !c->varying && cost == &c->spec.cost)
        return learn_ideal(c);
    const bool first = r->kind == MO_ROLLOUT_NONE;
    if (first)
        MO_TRY(mo_rollout_prepare(r, &c->late, MO_ROLLOUT_FIXED, &c->plant));
    const mo_status status = learn_truncated(c, cost);
    if (status != MO_OK && first)
        r->kind = MO_ROLLOUT_NONE;
    return status;
}
