/* Algorithm 3 of Zhou, Xu and Tzoumas, whose steps the comments quote in order. Its first ones,
 * which set up the experts and their prior, are `mo_ensemble_reset`. On a large plant the experts
 * take another form, which does the same arithmetic in another order.
 *
 * In the paper, block b of the policy acts on the disturbance w[t-1-b]. If the controller has
 * features, the blocks act on those instead, and nothing else changes. */
#include "control/learners/paper/paper.h"

#include <math.h>

#include "control/learners/paper/rollout.h"
#include "linalg/linalg.h"

typedef struct {
    mo_ensemble *ensemble;
    mo_form *form;
    mo_rollout rollout;
    mo_policy policy;
    double *gradient;
} paper;

static void make(mo_controller *c, mo_arena *arena)
{
    const mo_paper_tuning *tuning = c->spec.tuning;
    const mo_int size = tuning->ensemble->size, du = c->spec.du;
    const mo_features *features = c->features;
    paper *p = c->own = mo_take_bytes(arena, sizeof *p);
    if (arena->failed)
        return;
    *p = (paper){tuning->ensemble, tuning->form,
                 .policy = {tuning->blocks, du, size / (tuning->blocks * du), &p->rollout.history},
                 .gradient = mo_take(arena, 1, !tuning->form, size)};
    if (features)
        p->policy.signal = features->tuning.basis ? &features->bands : &features->signal;
    mo_rollout_init(&p->rollout, arena, &c->plant, &c->response, features ? 1 : c->spec.memory,
                    features ? features->tuning.units : NULL);
    c->hedge = &p->ensemble->hedge;
    c->rolls_out = true, c->commits_last = !p->form && !c->safeguards;
}

/* M = the sum of p[i] M[i], which the ensemble keeps mixed; the action is the sum of M[b] w[t-1-b].
 * The actions that M would have taken in the steps before come from the same pass. */
static const double *act(mo_controller *c)
{
    paper *p = c->own;
    if (p->form)
        p->form->act(p->form, p->policy.signal, p->rollout.actions);
    else
        mo_policy_actions(&p->policy, p->ensemble->decision, c->spec.rollout + 1,
                          p->rollout.actions);
    return p->rollout.actions;
}

static mo_status learn(mo_controller *c, const mo_cost *cost)
{
    paper *p = c->own;
    mo_rollout *r = &p->rollout;
    /* Observe the cost, and construct the truncated loss f. */
    MO_TRY(mo_rollout_differentiate(r, &c->plant, cost, c->features ? c->origin : NULL, c->work));
    if (p->form)
        return p->form->update(p->form, r->adjoints);
    /* Linearise it: g(M) = <the gradient of f at this step's M, M>. */
    mo_policy_gradient(&p->policy, r->adjoints, c->spec.rollout + 1, p->gradient);
    if (isnan(mo_largest(p->ensemble->size, p->gradient)))
        return MO_OVERFLOW;
    /* Charge each expert g and its movement, update Hedge, ask the oracle, and move the experts. */
    return mo_ensemble_update(p->ensemble, p->gradient, NULL);
}

/* Observe the next state, and calculate the noise w = x[t+1] - A x - B u. */
static void observe(mo_controller *c, const double *w)
{
    mo_rollout_advance(&((paper *)c->own)->rollout, &c->plant, w);
}

/* This is not in the paper. The safeguards measure the loop that M would close through each
 * alternative plant, and lower its share if that could be unstable. */
static void check_robustness(mo_controller *c)
{
    const paper *p = c->own;
    mo_robustness_survey(&c->safeguards->robustness, c->steps, p->ensemble->decision,
                         p->policy.blocks, false);
}

static void get_policy(mo_controller *c, double *policy)
{
    const paper *p = c->own;
    if (p->form)
        p->form->mix(p->form, p->ensemble->hedge.weights, policy);
    else
        mo_copy(p->ensemble->size, p->ensemble->decision, policy);
}

static void set_policy(mo_controller *c, const double *policy)
{
    const paper *p = c->own;
    if (p->form)
        p->form->assign(p->form, policy);
    else
        mo_ensemble_assign(p->ensemble, policy);
}

static void visit(mo_controller *c, mo_visitor *visitor)
{
    paper *p = c->own;
    mo_rollout_visit(&p->rollout, &c->plant, visitor);
    if (p->form)
        p->form->visit(p->form, visitor, p->policy.signal);
    else
        mo_ensemble_visit(p->ensemble, visitor);
}

mo_status mo_paper_probe(mo_controller *c, double *adjoints)
{
    mo_rollout *r = &((paper *)c->own)->rollout;
    MO_TRY(mo_rollout_differentiate(r, &c->plant, &c->spec.cost, NULL, c->work));
    mo_copy(c->spec.du, r->adjoints, adjoints);
    return MO_OK;
}

const mo_learner mo_paper = {make,       observe,    act,  learn, check_robustness,
                             get_policy, set_policy, visit};
