/* The self-tuned learner: experts under Hedge that share one gradient and one oracle call a round.
 *
 * A round's loss is the squared error of the policy on two examples: the features with their ideal
 * action, and a penalty's with zero. Its set is a ball about the decision, in the whitening's
 * metric, whose radius follows the error. The oracle's answer there is the decision less each
 * error times its gain, which needs no decomposition.
 *
 * Each expert keeps the same share of its offset from the decision, and adds its own step size
 * times that move. So all lie on a line, along the trace of the recent moves, and two policies hold
 * any number of them. Those are read once a round: the pass that moves them also gives their
 * responses to all that the next round will ask. */
#ifndef MO_EXPERTS_H
#define MO_EXPERTS_H

#include "control/safeguards/penalty.h"
#include "control/learners/least_squares/whitening.h"
#include "kernels/kernels.h"
#include "learning/hedge.h"

enum { MO_MAX_STEP_SIZES = 3 };

typedef struct {
    mo_int count, groups;
    const double *step_sizes; /* count: each expert's move, in moves of least squares */
    bool projected;           /* they step along the gradient and are projected, as Scream's do */
    double switching_weight;
    double ridge; /* the whitening's floor, as a share of the features' mean power */
    const double
        *relevance; /* du x width: the least that each input learns from each group; or NULL */
} mo_experts_tuning;

typedef struct {
    mo_experts_tuning tuning;
    mo_int du, size; /* a policy is du x size, and `size` is memory x width */
    mo_whitening whitening;
    mo_hedge hedge;
    /* Its policies, the move that it makes next, and the responses that it found last. An expert is
     * the decision plus the trace times its step size's excess over the mean. */
    mo_adaptation pass;
    double *factors, *recent;
    double distance; /* the trace's squared length, as its actions show */
    double count;    /* of the rounds that the following means span */
    double feature_power, ideal_power, miss_power, error_power, leverage;
    double
        slope; /* of the loss in the step size, summed over the `rounds` since Hedge last moved */
    double *relevance; /* as it stands, or NULL */
    mo_int reviewed;   /* the input whose relevance is due */
    mo_int rounds, ridge_place;
    double *ridge;
} mo_experts;

void mo_experts_init(mo_experts *e, mo_arena *arena, mo_int du, mo_int width, mo_int memory,
                     mo_experts_tuning tuning);

/* Makes the last round's move, if it is still due, and prepares a step. That will learn from
 * `features`, and act on a new residual followed by the memory - 1 `older` ones. `spectrum`
 * receives the decision's response to the `phases`, unless those are NULL. */
void mo_experts_prepare(mo_experts *e, const double *features, const double *older,
                        const double *phases, double *spectrum);

/* The prepared step's action. */
void mo_experts_act(const mo_experts *e, const double *newest, double *action);

/* The prepared step's round, given the residuals' `envelope` now. It writes to the penalty's
 * arrays, and leaves the move due. Returns what the penalty added to the loss. */
double mo_experts_update(mo_experts *e, const double *features, const double *ideal,
                         double envelope, mo_penalty penalty);

void mo_experts_visit(mo_experts *e, mo_visitor *visitor);

#endif
