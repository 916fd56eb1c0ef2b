/* Algorithm 3 of Zhou, Xu and Tzoumas, whose steps the comments quote in order. Its first ones,
 * which set up the experts and their prior, are `mo_ensemble_reset`. The deferred form, which large
 * plants take, does the same arithmetic in another order. */
#include <math.h>

#include "control/paper/paper.h"

#include "control/paper/rollout.h"
#include "linalg/linalg.h"

typedef struct {
    mo_rollout rollout;
    double *gradient;
} paper;

static void make(mo_controller *c, mo_arena *arena)
{
    const mo_controller_spec *spec = &c->spec;
    paper made = {.gradient =
                      mo_take(arena, spec->deferred ? 0 : spec->memory, spec->du, spec->dx)};
    mo_rollout_init(&made.rollout, arena, &c->plant, spec->memory, spec->rollout);
    paper *p = c->own = mo_take_bytes(arena, sizeof made);
    if (arena->failed)
        return;
    *p = made;
    c->hedge = &spec->learner->hedge;
}

static mo_status vary(mo_controller *c)
{
    paper *p = c->own;
    return mo_response_vary(&p->rollout.response, &c->late, &c->plant);
}

/* M = the sum of p[i] M[i], which the learner keeps mixed; u = -K x + the sum of M[b] w[t-1-b].
 * The actions that M would have taken in the steps before come from the same pass. */
static void choose(mo_controller *c, double *u)
{
    const mo_controller_spec *spec = &c->spec;
    mo_rollout *r = &((paper *)c->own)->rollout;
    const double *w = mo_ring_at(&r->history, 0);
    if (spec->deferred)
        mo_deferred_act(spec->deferred, w, r->actions);
    else
        mo_policy_actions(spec->memory, spec->du, spec->dx, spec->learner->decision, w,
                          spec->rollout + 1, r->actions);
    mo_plant_feed_back(&c->plant, c->pair, r->actions, u);
}

static mo_status learn(mo_controller *c, const mo_cost *cost)
{
    const mo_controller_spec *spec = &c->spec;
    paper *p = c->own;
    mo_rollout *r = &p->rollout;
    /* Observe the cost, and construct the truncated loss f. */
    MO_TRY(mo_rollout_differentiate(r, &c->plant, cost, c->work));
    if (spec->deferred)
        return mo_deferred_update(spec->deferred, r->adjoints);
    /* Linearise it: g(M) = <the gradient of f at this step's M, M>. */
    mo_policy_gradient(spec->memory, spec->du, spec->dx, r->adjoints, mo_ring_at(&r->history, 0),
                       spec->rollout + 1, p->gradient);
    if (isnan(mo_largest(spec->learner->size, p->gradient)))
        return MO_OVERFLOW;
    /* Charge each expert g and its movement, update Hedge, ask the oracle, and move the experts. */
    return mo_ensemble_update(spec->learner, p->gradient, NULL);
}

/* Observe the next state, and calculate the noise w = x[t+1] - A x - B u. */
static void observe(mo_controller *c)
{
    mo_rollout_advance(&((paper *)c->own)->rollout, &c->plant, c->disturbance);
}

static void policy(mo_controller *c, double *M)
{
    const mo_ensemble *learner = c->spec.learner;
    if (c->spec.deferred)
        mo_deferred_mix(c->spec.deferred, learner->hedge.weights, M);
    else
        mo_copy(learner->size, learner->decision, M);
}

static mo_status visit(mo_controller *c, mo_visitor *visitor)
{
    const mo_controller_spec *spec = &c->spec;
    mo_rollout *r = &((paper *)c->own)->rollout;
    mo_rollout_visit(r, &c->plant, visitor);
    mo_ensemble_visit(spec->learner, visitor);
    if (spec->deferred)
        mo_deferred_visit(spec->deferred, visitor, mo_ring_at(&r->history, 0));
    return MO_OK;
}

mo_status mo_paper_probe(mo_controller *c, double *adjoints)
{
    mo_rollout *r = &((paper *)c->own)->rollout;
    MO_TRY(mo_rollout_differentiate(r, &c->plant, &c->spec.cost, c->work));
    mo_copy(c->spec.du, r->adjoints, adjoints);
    return MO_OK;
}

const mo_kind mo_paper = {make, NULL, vary, NULL, observe, choose, learn, policy, visit};
