/* The one learner: N experts in a convex set, mixed by Hedge, that share one gradient a round.
 * Frank-Wolfe experts make it Meta-OFW or OFW; projected ones Scream, Ader or OGD. */
#ifndef MO_ENSEMBLE_H
#define MO_ENSEMBLE_H

#include "learning/filter.h"
#include "learning/hedge.h"
#include "sets/set.h"

typedef enum {
    MO_STEP_FIXED,
    MO_STEP_DECAYING, /* step / sqrt(round) */
    MO_STEP_ADAGRAD,  /* step / sqrt(the sum of squared gradient norms) */
    MO_STEP_FANNED,   /* step / round^(1 - i / 9) for expert i, so that the pool widens */
    MO_STEP_RMSPROP   /* step / the root mean square of recent gradient norms */
} mo_step_rule;

typedef struct {
    bool projected;
    mo_step_rule step_rule;
    mo_hedge_tuning hedge;
    double switching_weight;
    bool relative_switching; /* the weight multiplies the gradient's norm */
    bool filtered;           /* gradients pass through `mo_filter` */
    double truncation;       /* of the set's oracle */
} mo_tuning;

typedef struct {
    mo_set *set;
    mo_tuning tuning;
    mo_int count, size, stride; /* expert i is `size` numbers at experts + i * stride */
    double *step_sizes;
    mo_hedge hedge;
    mo_filter filter;
    double *experts, *decision;
    double *moves; /* how far each expert went in the last round */
    double round, gradient_total;
    double *steps;   /* this round's step sizes */
    double *scratch; /* the vertex, or the experts' targets */
    double *losses, *partial;
} mo_ensemble;

/* The set must outlive the ensemble. NULL if the arena fails. Reset it before its first use. */
mo_ensemble *mo_ensemble_new(mo_arena *arena, mo_set *set, mo_int count, const double *step_sizes,
                             mo_tuning tuning);

/* Forgets everything, and puts every expert at `start`, or at zero if that is NULL. */
void mo_ensemble_reset(mo_ensemble *e, const double *start);

/* Puts every expert at this point of the set. Their weights and step sizes carry on. */
void mo_ensemble_assign(mo_ensemble *e, const double *point);

/* One round. A caller that knows the oracle's answer may pass it as `vertex`, else NULL. */
mo_status mo_ensemble_update(mo_ensemble *e, const double *gradient, const double *vertex);

/* The two halves of an unfiltered round, for code that keeps the experts in another form. The first
 * takes <gradient, expert> in `losses` and sets `steps`, changing no state; the second cannot fail.
 */
mo_status mo_ensemble_prepare(mo_ensemble *e, double gradient_norm);
void mo_ensemble_commit(mo_ensemble *e, double gradient_norm);

/* All its state, or all but the experts and the decision. */
void mo_ensemble_visit(mo_ensemble *e, mo_visitor *visitor);
void mo_ensemble_visit_rounds(mo_ensemble *e, mo_visitor *visitor);

#endif
