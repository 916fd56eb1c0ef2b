/* The backstop, for a plant that is none of the alternatives.
 *
 * There the residual depends on the action, so the guard's plain run is a fiction: it gets dearer
 * as the learner plays, and the learner seems to save what it has itself caused. Only an experiment
 * tells that from a disturbance that has grown. So when the residual and the plain cost have risen
 * by more than the learner saves, the backstop pauses it and measures both again. As much of the
 * rise as goes away was the learner's, and its share is cut by as much. */
#ifndef MO_BACKSTOP_H
#define MO_BACKSTOP_H

#include "base/state.h"

typedef struct {
    double level;   /* its recent mean */
    double trusted; /* what it is taken to be without the learner */
} mo_witness;

typedef struct {
    double settling;         /* the steps that the plain loop takes to settle */
    mo_witness power, plain; /* the residual's, and the cost of the guard's plain run */
    double real;             /* the real run's recent cost */
    double age;              /* steps with a residual, up to the end of the opening */
    double debt;             /* the rise's cost less the savings, in steps of the plain cost */
    double pause, crest;     /* steps left in a pause, and the highest power in it */
    double pauses;           /* how many there have been, less what time has forgiven */
    double cut;              /* the share of the action that is withheld between pauses */
} mo_backstop;

/* Takes a step's squared residual, and its real and plain costs. */
void mo_backstop_update(mo_backstop *b, double power, double real, double plain);

/* The largest share of its action that the learner may play, given the share it played last. */
double mo_backstop_limit(const mo_backstop *b, double alpha);

void mo_backstop_visit(mo_backstop *b, mo_visitor *visitor);

#endif
