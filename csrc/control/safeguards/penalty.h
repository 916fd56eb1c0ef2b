/* What robustness asks of the learner in a round: a second example, whose response should be 0. */
#ifndef MO_PENALTY_H
#define MO_PENALTY_H

typedef struct {
    double *example;  /* memory x width */
    double *response; /* du: the decision's, at present */
    double share;     /* how much of the response must go now; at 0 it is only weighed */
} mo_penalty;

#endif
