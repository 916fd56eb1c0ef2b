/* The paper's learners: an ensemble that learns a policy from the truncated loss. */
#ifndef MO_PAPER_H
#define MO_PAPER_H

#include "control/controller.h"
#include "learning/form.h"

typedef struct {
    mo_ensemble *ensemble; /* on `blocks` matrices, each with a row for each input */
    mo_form *form; /* its other form, of rank rollout + 1, or NULL */
    mo_int blocks;
} mo_paper_tuning;

extern const mo_learner mo_paper;

/* For benchmarks: the last rollout again, which gives the derivative by its action. */
mo_status mo_paper_probe(mo_controller *c, double *adjoints);

#endif
