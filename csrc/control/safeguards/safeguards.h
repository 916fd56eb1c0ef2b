/* The safeguards choose how much of a learner's action is played. They ask three things of it:
 * whether it is paying (guard.h), whether it could be unstable (robustness.h and alarm.h), and how
 * large it may be (cap.h and governor.h). They know the learner only by its actions, and by its
 * policy's response at one frequency at a time. */
#ifndef MO_SAFEGUARDS_H
#define MO_SAFEGUARDS_H

#include "control/safeguards/cap.h"
#include "control/safeguards/governor.h"
#include "control/safeguards/guard.h"
#include "control/safeguards/robustness.h"

typedef struct mo_controller mo_controller;

/* All arrays are borrowed. */
typedef struct {
    mo_robustness_tuning robustness;
    mo_governor_tuning governor;
    const double *P;      /* dx x dx: the plain loop's cost-to-go under the standing cost */
    const double *metric; /* du x du: the cost of an action; NULL if that is its squared norm */
    const double *gauge;  /* the cap's */
    mo_int dead_time;     /* the steps before an action has any effect */
    bool diagonal;        /* P is only a diagonal */
    bool open_loop;       /* the plain loop leaves the plant alone; K only shapes the action */
} mo_safeguards_tuning;

typedef struct {
    mo_guard guard;
    mo_alarm alarm;
    mo_cap cap;
    mo_governor governor;
    mo_robustness robustness;
    const double *metric;
    double share;   /* of the action, which was played last */
    double limited; /* the share of recent steps in which the input fell short of what was asked */
    bool open_loop;
    bool revealed; /* the last step had a cost of its own */
} mo_safeguards;

/* NULL if the arena fails. */
mo_safeguards *mo_safeguards_new(mo_arena *arena, const mo_controller *c,
                                 const mo_safeguards_tuning *tuning);

/* Takes the action, as it was `learned` and in the plant's units, and the state's `error` from the
 * reference. Changes the last two so that the input to play is u_ref + action - K error. */
void mo_safeguards_play(mo_controller *c, const double *learned, double *action, double *error);

/* The input that was chosen will not reach the plant, but this one. */
void mo_safeguards_shortfall(mo_controller *c, const double *applied);

/* Assessing a step's cost may fail, and changes no state. Booking then enters it in the accounts.
 */
mo_status mo_safeguards_assess(mo_controller *c, const mo_cost *cost);
void mo_safeguards_book(mo_controller *c);

/* Call once a step, with the plant that carried the last state to this one. */
void mo_safeguards_advance(mo_controller *c);

mo_status mo_safeguards_visit_shares(mo_controller *c, mo_visitor *visitor);
void mo_safeguards_visit(mo_controller *c, mo_visitor *visitor);

#endif
