#include "control/tuned/watchdog.h"

#include <math.h>

/* The first trial is for the first disturbance ever. It and the next only measure, with the
 * learner playing, because a single rise is far more often a change of regime than a fault. */
enum { OPEN_TRIALS = 2, MOST_TRIALS = 60 };

#define SPIKE 4.0    /* a step counts for at most this many times the power that starts a trial */
#define SURGE 2.0    /* a power of this many times the level leaves no time to fade out */
#define FALLING 0.8  /* a stretch that leaves less of its crest than this is followed by another */
#define FALLEN 0.5   /* a level below this share of the trial's peak has fallen */
#define WAIT 4       /* stretches for which it must then stay down, to convict */
#define PROBATION 16 /* calm trial lengths that pardon a first conviction; more take far longer */

static bool silent(const mo_watchdog *dog)
{
    return dog->remaining > 0 && (dog->trials > OPEN_TRIALS || dog->convictions > 0);
}

static void begin_stretch(mo_watchdog *dog)
{
    dog->remaining = dog->tuning.trial * exp2(fmax(dog->trials - OPEN_TRIALS - 1, 0) / 3);
    dog->crest = dog->level;
}

static void begin_trial(mo_watchdog *dog)
{
    dog->trials = fmin(dog->trials + 1, MOST_TRIALS);
    dog->mark = dog->trusted;
    dog->peak = dog->level;
    begin_stretch(dog);
}

static void give_verdict(mo_watchdog *dog, bool guilty)
{
    if (guilty) {
        dog->convictions = fmin(dog->convictions + 1, MOST_TRIALS);
        dog->trusted = fmax(dog->crest, dog->convictions > 1 ? 0 : dog->trusted);
        dog->calm = 0;
    } else {
        dog->convictions = fmax(dog->convictions - dog->waiting, 0);
        dog->trusted = dog->peak;
    }
    dog->remaining = 0;
    dog->waiting = false;
}

static void continue_trial(mo_watchdog *dog, double alarm)
{
    const bool hushed = silent(dog);
    dog->crest = fmax(dog->crest, dog->level);
    dog->peak = fmax(dog->peak, dog->level);
    dog->remaining -= 1;
    const bool fallen = hushed && dog->level < FALLEN * dog->peak;
    if (!hushed && alarm > 0 && dog->level > dog->tuning.growth * alarm) {
        begin_trial(dog); /* too steep to watch with the learner playing */
    } else if (dog->waiting) {
        if (!fallen || dog->remaining <= 0)
            give_verdict(dog, fallen);
    } else if (dog->remaining > 0) {
        return;
    } else if (hushed && dog->level < FALLING * dog->crest) {
        begin_stretch(dog);
    } else if (fallen) { /* so does a gust, but gusts come back */
        begin_stretch(dog);
        dog->remaining *= WAIT * (1 + dog->convictions);
        dog->waiting = true;
    } else {
        give_verdict(dog, false);
    }
}

static void stay_calm(mo_watchdog *dog)
{
    if (dog->level < dog->trusted)
        dog->trusted *= dog->tuning.retention;
    if (dog->trials > 1 && dog->trusted < dog->mark) {
        dog->trials -= 1;
        dog->mark /= dog->tuning.growth;
    }
    if (dog->convictions > 0 &&
        ++dog->calm > PROBATION * dog->tuning.trial * exp2(2 * (dog->convictions - 1))) {
        dog->convictions -= 1;
        dog->calm = 0;
    }
}

double mo_watchdog_limit(mo_watchdog *dog, double power, double advantage, double faded)
{
    /* A rise that the learner's savings pay for does no harm, whoever caused it. */
    const double growth = dog->tuning.growth;
    const double alarm = fmin(fmax(advantage, growth), growth * growth) * dog->trusted;
    if (dog->remaining <= 0 && alarm > 0 && power > SPIKE * alarm)
        power = SPIKE * alarm;
    dog->level += (power - dog->level) * 2 / dog->tuning.trial;
    if (dog->remaining > 0)
        continue_trial(dog, alarm);
    else if (dog->level > alarm)
        begin_trial(dog);
    else
        stay_calm(dog);
    if (!silent(dog))
        return dog->convictions > 1 ? exp2(1 - dog->convictions) : 1;
    /* A sudden cut kicks the actuator, so it is kept for a known offender or a surge. */
    return dog->convictions > 0 || power > SURGE * dog->level ? 0 : fmax(faded, 0);
}

void mo_watchdog_visit(mo_watchdog *dog, mo_visitor *visitor)
{
    mo_visit(visitor, "watchdog.level", &dog->level, 1);
    mo_visit(visitor, "watchdog.trusted", &dog->trusted, 1);
    mo_visit(visitor, "watchdog.trials", &dog->trials, 1);
    mo_visit(visitor, "watchdog.mark", &dog->mark, 1);
    mo_visit(visitor, "watchdog.convictions", &dog->convictions, 1);
    mo_visit(visitor, "watchdog.calm", &dog->calm, 1);
    mo_visit(visitor, "watchdog.remaining", &dog->remaining, 1);
    mo_visit_flag(visitor, "watchdog.waiting", &dog->waiting);
    mo_visit(visitor, "watchdog.crest", &dog->crest, 1);
    mo_visit(visitor, "watchdog.peak", &dog->peak, 1);
}
