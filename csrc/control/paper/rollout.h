/* The truncated loss: the pair that the plant would reach from state 0 in `length` steps, under
 * the recorded disturbances and today's policy M, and the derivative of a cost of that pair.
 *
 * Arrays over time are newest first: `history` has rows w[t-1], w[t-2], ..., and `actions` and
 * `adjoints` have length + 1 rows, for the times t, t-1, ... */
#ifndef MO_ROLLOUT_H
#define MO_ROLLOUT_H

#include "control/model/cost.h"
#include "control/model/response.h"

typedef struct {
    mo_response response;
    mo_ring history;
    double *actions, *adjoints;
    /* For a fixed plant, with L = A - BK: */
    double *recursion; /* [L, -L^length] */
    double *free;      /* the response to the disturbances alone, then the one about to leave */
} mo_rollout;

/* For a fixed plant, until its response is made to vary. Check the arena afterwards. */
void mo_rollout_init(mo_rollout *r, mo_arena *arena, const mo_plant *plant, mo_int memory,
                     mo_int length);

/* Call once a step, with the plant and the disturbance that carried the last state to this one. */
void mo_rollout_advance(mo_rollout *r, const mo_plant *plant, const double *w);

/* From `actions` to `adjoints`, the cost's derivatives by them. `work` holds three pairs. */
mo_status mo_rollout_differentiate(mo_rollout *r, const mo_plant *plant, const mo_cost *cost,
                                   double *work);

void mo_rollout_visit(mo_rollout *r, const mo_plant *plant, mo_visitor *visitor);

/* For M (memory x du x dx) and j < count: actions[j] = the sum over b of M[b] history[j + b]. */
void mo_policy_actions(mo_int memory, mo_int du, mo_int dx, const double *M, const double *history,
                       mo_int count, double *actions);

/* Its adjoint: gradient[b] = the sum over j < count of adjoints[j] history[j + b]'. */
void mo_policy_gradient(mo_int memory, mo_int du, mo_int dx, const double *adjoints,
                        const double *history, mo_int count, double *gradient);

#endif
