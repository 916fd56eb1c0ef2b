/* What caution asks of the learner in a round: a second example, whose response should be zero. */
#ifndef MO_RESTRAINT_H
#define MO_RESTRAINT_H

typedef struct {
    double *example;  /* memory x width */
    double *response; /* du: the decision's, at present */
    /* How much of the response must go now. If it is 0, the response is weighed instead, as if it
     * were a share of the ideal action. */
    double share;
    const double *direction; /* if there is this unit vector, only the action along it counts */
} mo_restraint;

#endif
