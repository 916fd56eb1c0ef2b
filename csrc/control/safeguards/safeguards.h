/* The safeguards choose what share of a learner's action is played. Each answers one question:
 *
 *     guard.h       Does the action pay, by the model?
 *     robustness.h  Could it be unstable on a plant that the model might be mistaken for?
 *     governor.h    Does it leave the feedback the room that it needs within the input limits?
 *     supervisor.h  Does the plant still behave as the model does, and is the input of a sane size?
 *
 * They know the learner only by its actions, by its policy's response at one frequency at a time,
 * and by a copy of that policy. constants.h has every number that tunes them. */
#ifndef MO_SAFEGUARDS_H
#define MO_SAFEGUARDS_H

#include "control/safeguards/governor.h"
#include "control/safeguards/guard.h"
#include "control/safeguards/robustness.h"
#include "control/safeguards/supervisor.h"

typedef struct mo_controller mo_controller;

/* All arrays are borrowed. */
typedef struct {
    mo_robustness_tuning robustness;
    mo_governor_tuning governor;
    const double *P;      /* dx x dx: the baseline's cost-to-go under the nominal cost */
    const double *metric; /* du x du: the cost of an action; NULL if that is its squared norm */
    const double *input_scale; /* du: factors that make each input comparable with the residual */
    mo_int dead_time;          /* the steps before an action has any effect */
    bool diagonal;             /* P is only a diagonal */
    bool open_loop;            /* the baseline leaves the plant alone; K only shapes the action */
} mo_safeguards_tuning;

typedef struct {
    mo_guard guard;
    mo_supervisor supervisor;
    mo_governor governor;
    mo_robustness robustness;
    const double *metric, *input_scale;
    double *kept; /* the policy that was last seen to work */
    mo_int policy_size;
    double *travel; /* dy: how far each residual has lately moved while its reading stood still */
    double share;   /* of the action, which was played last */
    double limited; /* the share of recent steps in which the input met a limit */
    double input_peak; /* the largest squared input that was lately reported as applied */
    bool open_loop;
    bool blind;    /* the last reading was missing, or came from a frozen sensor */
    bool own_cost; /* the last step had a cost other than the nominal one */
} mo_safeguards;

/* NULL if the arena fails. */
mo_safeguards *mo_safeguards_new(mo_arena *arena, const mo_controller *c,
                                 const mo_safeguards_tuning *tuning);

/* Takes the action, as it was `learned` and in the plant's units, and the state's `error` from the
 * reference. Changes the last two so that the input to play is u_ref + action - K error. */
void mo_safeguards_play(mo_controller *c, const double *learned, double *action, double *error);

/* The input that was chosen will not reach the plant, but this one. */
void mo_safeguards_shortfall(mo_controller *c, const double *applied);

/* Assessing a step's cost may fail, and changes no state. Booking then enters it in the accounts,
 * and may keep or restore the learner's policy. */
mo_status mo_safeguards_assess(mo_controller *c, const mo_cost *cost);
void mo_safeguards_book(mo_controller *c);

/* Call once a step with its reading, or NULL if that is missing, and its residual. The controller
 * must still hold those of the step before, and the plant that carried the state from there. */
void mo_safeguards_advance(mo_controller *c, const double *y, const double *residual);

mo_status mo_safeguards_visit_shares(mo_controller *c, mo_visitor *visitor);
void mo_safeguards_visit(mo_controller *c, mo_visitor *visitor);

#endif
