/* The alarm, which says whether the model is seen to be wrong.
 *
 * With a wrong model the residual depends on the action, so the guard's plain run is a fiction: it
 * gets dearer as the learner plays, and the learner seems to save what it has itself caused. Only
 * an experiment tells that from a disturbance that has grown. The alarm keeps records of the
 * residual's power and of the cost, set while the learner had no effect. When both are passed, it
 * pauses the learner until the residual stops falling. If both then fell, the learner was at fault:
 * its share is halved, and each further fault cuts deeper, and for four times as long. */
#ifndef MO_ALARM_H
#define MO_ALARM_H

#include "base/state.h"

typedef struct {
    double power, cost;
} mo_levels;

typedef struct {
    double opening;   /* the steps at the start, before the learner can have changed much */
    double window;    /* the steps that an echo is given to fade */
    double settling;  /* the model's own, in steps */
    bool brief;       /* a mild one does so within a window, since the plain loop has no feedback */
    bool resonant;    /* the true loop may ring, and hide a large echo behind a small cost */
    mo_levels level;  /* recent means of the squared residual and of the real cost */
    double plain;     /* the same of the guard's plain cost */
    mo_levels record; /* the highest levels that were not the learner's doing */
    double age;       /* steps with a residual, up to the end of the opening */
    double pause;     /* steps left in this window of a pause */
    double mean, last;      /* the mean power in this window, and in the one before or 0 */
    mo_levels onset, crest; /* the levels as the pause began, and their highest since the echo */
    double count;           /* of pauses */
    double faults;          /* those that the learner caused, less what time has forgiven */
    double acquittals;      /* those that it did not, which are forgotten sooner */
    double cut;             /* the share of the action that is withheld between pauses */
} mo_alarm;

void mo_alarm_init(mo_alarm *a, mo_int dead_time, mo_int settling, bool open_loop);

/* Takes a step's squared residual, its real and plain costs, the share that was played, and whether
 * the learner keeps to the robustness bound. */
void mo_alarm_update(mo_alarm *a, double power, double real, double plain, double share,
                     bool keeps_bound);

/* Whether the residual is now taken for the disturbance alone. */
bool mo_alarm_listening(const mo_alarm *a);

/* How fast boldness may return: 1 if there is no fault to remember. */
double mo_alarm_pace(const mo_alarm *a);

/* The largest share of its action that the learner may play, given the share it played last. */
double mo_alarm_limit(const mo_alarm *a, double share);

void mo_alarm_visit(mo_alarm *a, mo_visitor *visitor);

#endif
