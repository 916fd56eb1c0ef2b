#ifndef MO_PAPER_H
#define MO_PAPER_H

#include "control/controller.h"

/* For benchmarks: a `mo_paper`'s last rollout again, which gives the derivative by its action. */
mo_status mo_paper_probe(mo_controller *c, double *adjoints);

#endif
