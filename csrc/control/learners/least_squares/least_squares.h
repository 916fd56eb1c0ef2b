/* The default learner, which regresses the ideal action on the features by recursive least squares.
 * It needs the safeguards, since it finds the ideal action from the guard's full-share run. */
#ifndef MO_LEAST_SQUARES_H
#define MO_LEAST_SQUARES_H

#include "control/controller.h"
#include "control/learners/least_squares/experts.h"
#include "control/learners/least_squares/ideal.h"

/* All arrays are borrowed. */
typedef struct {
    mo_ideal_tuning ideal;
    mo_experts_tuning experts;
    bool optimal_gain; /* K is the LQR gain of the nominal cost */
} mo_least_squares_tuning;

extern const mo_learner mo_least_squares;

#endif
