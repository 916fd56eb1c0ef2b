#include "control/tuned/backstop.h"

#include <math.h>

#define SPAN 48.0       /* steps that a recent mean spans */
#define OPENING 80.0    /* steps at the start, before the learner can have changed much */
#define OUTLIER 8.0     /* a step counts for at most this many recent ones */
#define DOUBT 2.25      /* a large saving that the guard claims is divided by this */
#define MARGIN 1.05     /* a rise by this factor is no debt */
#define PATIENCE 20.0   /* the debt that starts a pause */
#define CREDIT 200.0    /* the most that savings earn */
#define FADE (1.0 / 32) /* what a step withdraws, since a sudden cut is a kick */
#define NATURAL 1.3     /* a fall by this factor in a pause proves nothing */
#define DEEPEST 0.4     /* the least share that one pause's verdict leaves */
#define DRIFT 1e-3      /* how fast a step in credit trusts a rise, and forgives a pause */

static double rate(const mo_backstop *b)
{
    return b->age < OPENING ? fmax(1 / SPAN, 2 / (b->age + 2)) : 1 / SPAN;
}

/* Returns the weight that the value had. */
static double follow(const mo_backstop *b, mo_witness *w, double value)
{
    const double most = OUTLIER * fmax(w->level, w->trusted);
    const double weight = b->age >= OPENING && value > most ? most / value : 1;
    w->level += rate(b) * (weight * value - w->level);
    if (b->age < OPENING)
        w->trusted = w->level;
    return weight;
}

/* While the learner is plainly saving, slow changes are the disturbance's. Lulls are common, so a
 * fall is believed more slowly still. */
static void drift(mo_witness *w)
{
    const double gap = w->level - w->trusted;
    w->trusted += DRIFT * (gap > 0 ? fmin(gap, w->trusted) : 0.1 * gap);
}

/* A plant that rings for longer than a pause hides the learner's part, so pauses that recur get
 * longer and cut the share whatever they find. */
static void end_pause(mo_backstop *b)
{
    const double kept = fmin(fmax(NATURAL * b->power.level / b->crest, DEEPEST), 1);
    b->cut = 1 - (1 - b->cut) * kept * exp2(-0.5 * b->pauses);
    b->power.trusted = kept < 1 ? b->power.level : b->crest;
    b->plain.trusted = b->plain.level * (kept < 1 ? 1 : NATURAL);
    b->pauses = fmin(b->pauses + 1, 8);
    b->pause = b->debt = 0;
}

/* The plain cost also follows the disturbance's frequency and the plant's transients, which the
 * residual does not, so it is blamed only as far as the residual's rise could explain. */
static void watch(mo_backstop *b)
{
    const double rise = fmin(fmax(b->power.level / b->power.trusted, 1), 1e6);
    const double inflation = fmin(rise * rise * rise, b->plain.level / b->plain.trusted);
    const double share = fmin(fmax(b->real / b->plain.level, 0), 1);
    const double judged = inflation * DOUBT * share / (1 + (DOUBT - 1) * share);
    b->debt = fmax(b->debt + judged - MARGIN, -CREDIT);
    if (b->debt > PATIENCE) {
        b->pause = (2 * SPAN + 2 * b->settling) * exp2(b->pauses);
        b->crest = b->power.level;
    } else if (b->debt < -0.25 * CREDIT) {
        drift(&b->power);
        drift(&b->plain);
        b->pauses = fmax(b->pauses - DRIFT, 0);
    }
    if (b->debt < 0)
        b->cut = fmax(b->cut - 2 * DRIFT * exp2(-2 * b->pauses), 0);
}

void mo_backstop_update(mo_backstop *b, double power, double real, double plain)
{
    if (!(plain > 1e-280 && power > 1e-280 && plain + power < 1e300))
        return;
    b->age = fmin(b->age + 1, OPENING);
    follow(b, &b->power, power);
    b->real += rate(b) * (follow(b, &b->plain, plain) * real - b->real);
    if (b->pause > 0) {
        b->crest = fmax(b->crest, b->power.level);
        if (--b->pause <= 0)
            end_pause(b);
    } else if (b->age >= OPENING) {
        watch(b);
    }
}

double mo_backstop_limit(const mo_backstop *b, double alpha)
{
    return b->pause > 0 ? fmax(alpha - FADE, 0) : 1 - b->cut;
}

void mo_backstop_visit(mo_backstop *b, mo_visitor *visitor)
{
    mo_visit(visitor, "backstop.power", &b->power.level, 1);
    mo_visit(visitor, "backstop.trusted_power", &b->power.trusted, 1);
    mo_visit(visitor, "backstop.plain", &b->plain.level, 1);
    mo_visit(visitor, "backstop.trusted_plain", &b->plain.trusted, 1);
    mo_visit(visitor, "backstop.real", &b->real, 1);
    mo_visit(visitor, "backstop.age", &b->age, 1);
    mo_visit(visitor, "backstop.debt", &b->debt, 1);
    mo_visit(visitor, "backstop.pause", &b->pause, 1);
    mo_visit(visitor, "backstop.crest", &b->crest, 1);
    mo_visit(visitor, "backstop.pauses", &b->pauses, 1);
    mo_visit(visitor, "backstop.cut", &b->cut, 1);
}
