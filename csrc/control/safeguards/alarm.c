#include "control/safeguards/alarm.h"

#include <math.h>

#define SPAN 16.0  /* steps that a recent mean spans */
#define WINDOW 32  /* steps, beyond the plant's own lag */
#define OPENING 48 /* steps, beyond two dead times */
#define DEBUT 8    /* its last steps count only as far as the learner plays in them */
#define RISE 1.5   /* over the records, which starts a pause */
#define FALL 0.5   /* of the power in a pause, which blames the learner */
/* A false alarm doubles the records, or less after a fault. A first fault, which may have been a
 * gust that passed, raises them by this share, and each further one by that much less. */
#define DOUBT 0.15
#define SURGE 6.0       /* a rise of the power that on a resonance is harm, whatever the cost did */
#define WITHDRAWAL 0.1  /* of the share, a step, since a sudden cut is a kick */
#define RECOVERY 8e-3   /* of the cut, a step, at full pace */
#define PARDON 1e-3     /* of a fault, likewise */
#define LULL 0.06       /* the power, over its record, below which the records are forgotten */
#define FORGETTING 1e-4 /* a step */

void mo_alarm_init(mo_alarm *a, mo_int dead_time, mo_int settling, bool open_loop)
{
    const mo_int ringing = open_loop * settling;
    *a = (mo_alarm){.opening = (double)(OPENING + 2 * dead_time),
                    .window = (double)(WINDOW + dead_time + ringing / 2),
                    .settling = (double)settling,
                    .brief = ringing > 0,
                    .resonant = !ringing || ringing > dead_time + WINDOW};
}

static mo_levels highest(mo_levels a, mo_levels b)
{
    return (mo_levels){mo_most(a.power, b.power), mo_most(a.cost, b.cost)};
}

/* A plant may lag and ring for longer than its model, so that a short pause acquits a runaway. Each
 * fault therefore lengthens the pauses, and under feedback so does each recent acquittal. */
static double window(const mo_alarm *a)
{
    return floor(a->window * (1 + a->faults) + a->acquittals * 2 * a->settling);
}

static void judge(mo_alarm *a, double mean, bool surged)
{
    double lift = 1 + mo_alarm_pace(a);
    /* The mean of gusts is always far under the peak that began the pause. So that those cannot
     * pile up faults, after the first it is the pause's own peak that must have fallen. */
    const double left = a->faults > 0 ? mo_most(a->crest.power, mean) : mean;
    if (left < FALL * a->onset.power && (surged || a->level.cost < a->onset.cost)) {
        lift = 1 + DOUBT * (1 - a->faults);
        a->faults += 1, a->cut = 1 - (1 - a->cut) * exp2(-a->faults);
    } else {
        if (FALL * mean > a->onset.power &&
            a->acquittals == 0) /* it rose by itself: so may it fall */
            a->faults = a->cut = 0;
        if (!a->brief) /* a rise that went on through the pause leaves less doubt */
            a->acquittals += mo_least(a->onset.power / mean, 1);
    }
    a->record = highest((mo_levels){lift * a->record.power, lift * a->record.cost}, a->crest);
}

/* A pause lasts while the residual is falling, unless that is plainly back under its record. */
static void end_window(mo_alarm *a)
{
    const double mean = a->mean;
    const bool first = a->last == 0;
    if (first)
        a->onset.power = mo_most(a->onset.power, mean);
    const bool surged = a->resonant && a->onset.power > SURGE * a->record.power;
    a->mean = 0;
    if (first || (mean < a->last && mean >= mo_least(a->record.power, FALL * a->onset.power))) {
        if (first || surged || !a->brief)
            a->crest = (mo_levels){0, 0};
        a->last = mean, a->pause = window(a);
    } else {
        a->last = 0;
        judge(a, mean, surged);
    }
}

/* A first state far from rest leaves the cost's record too high, so the plain cost also counts,
 * less the residual's rise. The more that has risen, the less cost is put up with. */
static bool sounds(const mo_alarm *a)
{
    const double rise = a->level.power / a->record.power;
    return rise > RISE && a->level.cost * mo_least(sqrt(rise), SURGE) >
                              RISE * mo_least(a->record.cost, a->plain / rise);
}

/* A learner without the robustness bound can pump a ringing loop a little higher after every
 * acquittal, each of which counts for little. Its acquittals therefore fade in proportion, so that
 * they add up, until they no longer lengthen a pause by a step. */
static double faded_acquittals(const mo_alarm *a, bool keeps_bound)
{
    if (keeps_bound)
        return mo_most(a->acquittals - 3 * PARDON, 0);
    return a->acquittals * 2 * a->settling < 1 ? 0 : a->acquittals * (1 - 3 * PARDON);
}

static void recover(mo_alarm *a, bool keeps_bound)
{
    const double pace = mo_alarm_pace(a);
    a->faults = mo_most(a->faults - PARDON * pace, 0);
    a->acquittals = faded_acquittals(a, keeps_bound);
    a->cut = mo_most(a->cut - RECOVERY * pace, 0);
    if (a->level.power < LULL * a->record.power)
        a->record.power *= 1 - FORGETTING, a->record.cost *= 1 - FORGETTING;
}

void mo_alarm_update(mo_alarm *a, double power, double real, double plain, double share,
                     bool keeps_bound)
{
    if (!(plain > 1e-280 && power > 1e-280 && plain + power < 1e300))
        return;
    const bool opening = a->age < a->opening;
    a->age += !opening ? 0 : a->age + DEBUT < a->opening ? 1 : share;
    const double rate = 1 / mo_least(mo_most(a->age, 1), SPAN);
    a->level.power += rate * (power - a->level.power);
    a->level.cost += rate * (real - a->level.cost);
    a->plain += rate * (plain - a->plain);
    if (opening) {
        a->record = highest(a->record, (mo_levels){a->level.power, a->plain});
    } else if (a->pause > 0) {
        a->crest = highest(a->crest, a->level);
        a->mean += power / window(a);
        if (--a->pause <= 0)
            end_window(a);
    } else if (sounds(a)) {
        a->pause = window(a), a->onset = a->level, a->count += 1;
    } else {
        recover(a, keeps_bound);
    }
}

bool mo_alarm_listening(const mo_alarm *a) { return a->age < a->opening || a->pause > 0; }

double mo_alarm_pace(const mo_alarm *a) { return a->faults > 0 ? exp2(-2 * a->faults) : 1; }

double mo_alarm_limit(const mo_alarm *a, double share)
{
    return a->pause > 0 ? mo_most(share - WITHDRAWAL, 0) : 1 - a->cut;
}

void mo_alarm_visit(mo_alarm *a, mo_visitor *visitor)
{
    mo_visit(visitor, "alarm.power", &a->level.power, 1);
    mo_visit(visitor, "alarm.cost", &a->level.cost, 1);
    mo_visit(visitor, "alarm.plain", &a->plain, 1);
    mo_visit(visitor, "alarm.record_power", &a->record.power, 1);
    mo_visit(visitor, "alarm.record_cost", &a->record.cost, 1);
    mo_visit(visitor, "alarm.age", &a->age, 1);
    mo_visit(visitor, "alarm.pause", &a->pause, 1);
    mo_visit(visitor, "alarm.mean", &a->mean, 1);
    mo_visit(visitor, "alarm.last", &a->last, 1);
    mo_visit(visitor, "alarm.onset_power", &a->onset.power, 1);
    mo_visit(visitor, "alarm.onset_cost", &a->onset.cost, 1);
    mo_visit(visitor, "alarm.crest_power", &a->crest.power, 1);
    mo_visit(visitor, "alarm.crest_cost", &a->crest.cost, 1);
    mo_visit(visitor, "alarm.count", &a->count, 1);
    mo_visit(visitor, "alarm.faults", &a->faults, 1);
    mo_visit(visitor, "alarm.acquittals", &a->acquittals, 1);
    mo_visit(visitor, "alarm.cut", &a->cut, 1);
}
