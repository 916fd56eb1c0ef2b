#include "control/safeguards/safeguards.h"

#include <math.h>

#include "control/controller.h"
#include "linalg/linalg.h"

/* The most that a step raises the share played. From nothing, it starts at a third of that. */
#define SLEW (1.0 / 32)
/* The least of the share that the cap leaves in a step, where there is feedback. A sudden cut is a
 * kick, so it is gentle with a learner that keeps to the robustness bound, whose loop can only grow
 * slowly. Any other learner's loop can double in two steps. */
#define GENTLE_RETREAT 0.9
#define RETREAT 0.5
#define SPAN 500.0 /* steps over which `limited` is a mean */

mo_safeguards *mo_safeguards_new(mo_arena *arena, const mo_controller *c,
                                 const mo_safeguards_tuning *tuning)
{
    const mo_controller_spec *spec = &c->spec;
    const mo_features_tuning *features = spec->features;
    mo_safeguards made = {.cap = {.gauge = tuning->gauge, .feedback = !tuning->open_loop},
                          .metric = tuning->metric,
                          .open_loop = tuning->open_loop};
    mo_alarm_init(&made.alarm, tuning->dead_time, spec->rollout, tuning->open_loop);
    mo_robustness_init(&made.robustness, arena, spec->du, features->width + spec->measured,
                       features->basis ? features->filters : spec->memory, tuning->robustness);
    made.robustness.scalar = features->width == 1;
    mo_guard_init(&made.guard, arena, spec->dx, spec->du, tuning->P, tuning->diagonal);
    mo_governor_init(&made.governor, arena, spec->dx, spec->dy, spec->du, spec->limits,
                     tuning->governor);
    mo_safeguards *s = mo_take_bytes(arena, sizeof made);
    if (arena->failed)
        return NULL;
    *s = made;
    return s;
}

/* A learner follows a cost of the step's own back through the closed loop's response. */
static mo_status prepare_response(mo_controller *c, bool revealed)
{
    return revealed && !c->response.work ? mo_response_fix(&c->response, &c->late, &c->plant)
                                         : MO_OK;
}

mo_status mo_safeguards_assess(mo_controller *c, const mo_cost *cost)
{
    mo_guard *guard = &c->safeguards->guard;
    MO_TRY(mo_guard_assess(guard, &c->plant, cost, &c->spec.cost, c->pair, c->origin));
    return prepare_response(c, guard->foreign);
}

void mo_safeguards_book(mo_controller *c)
{
    mo_safeguards *s = c->safeguards;
    const mo_guard_accounts *entry = &s->guard.entry;
    s->revealed = s->guard.foreign;
    mo_guard_book(&s->guard, &c->plant);
    /* In the standing cost's units, so that a cost that merely rises is no alarm. */
    const double rate = entry->plain > 0 ? entry->standing / entry->plain : 0;
    mo_alarm_update(&s->alarm, c->features->size * c->features->size,
                    entry->standing + rate * entry->excess, entry->standing, s->share,
                    c->keeps_bound);
}

void mo_safeguards_shortfall(mo_controller *c, const double *applied)
{
    mo_safeguards *s = c->safeguards;
    mo_combine(c->spec.du, 1, c->pair + c->spec.dx, -1, applied, c->work);
    mo_guard_shortfall(&s->guard, &c->plant, c->work);
    s->limited += (mo_largest(c->spec.du, c->work) > 0) / SPAN;
}

void mo_safeguards_advance(mo_controller *c)
{
    mo_guard *guard = &c->safeguards->guard;
    mo_guard_advance(guard, &c->plant);
    mo_controller_note_signal(c, mo_largest(2 * (c->spec.dx + c->spec.du), guard->deviations));
}

/* Without feedback, any input is safe to scale down. Returns the share of the bold run's that is
 * played, and sets the real run's departure from the plain one. */
static double play_open(mo_controller *c, const double *bold, double *departure)
{
    mo_safeguards *s = c->safeguards;
    const double size = s->share * sqrt(mo_cap_dot(&s->cap, c->spec.du, bold, bold));
    const double most = mo_cap_allow(&s->cap, &s->alarm, s->share, size, c->features->envelope);
    const double share = size <= most ? s->share : s->share * most / size;
    mo_scale(c->spec.du, share, bold, departure);
    return share;
}

/* With feedback, only the action may shrink, and gently: holding the input itself to a bound would
 * open the loop. The share goes towards the nearest that would meet the cap. */
static double play_closed(mo_controller *c, const double *action, double *departure)
{
    const mo_int du = c->spec.du;
    mo_safeguards *s = c->safeguards;
    mo_scale(du, s->share, action, c->work);
    mo_plant_feed_back(&c->plant, s->guard.deviations, c->work, departure);
    const double squares = mo_cap_dot(&s->cap, du, departure, departure);
    const double most =
        mo_cap_allow(&s->cap, &s->alarm, s->share, sqrt(squares), c->features->envelope);
    const double along = squares > most * most ? mo_cap_dot(&s->cap, du, departure, c->work) : 0;
    if (along > 0) {
        const double kept = mo_most(1 - 0.5 * (squares - most * most) / along,
                                    c->keeps_bound ? GENTLE_RETREAT : RETREAT);
        mo_combine(du, 1, departure, kept - 1, c->work, departure);
        s->share *= kept;
    }
    return s->share;
}

/* All that an action costs, now and later, under the standing cost. */
static double cost_of(const mo_safeguards *s, mo_int du, const double *learned)
{
    if (!s->metric)
        return mo_dot(du, learned, learned);
    double sum = 0;
    for (mo_int i = 0; i < du; i++)
        sum += learned[i] * mo_dot(du, s->metric + i * du, learned);
    return mo_most(sum, 0);
}

void mo_safeguards_play(mo_controller *c, const double *learned, double *action, double *error)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    mo_safeguards *s = c->safeguards;
    double *departure = s->guard.deviations + dx;
    const double spend = cost_of(s, du, learned);
    const double *bold = mo_guard_play_bold(&s->guard, &c->plant, action, spend);

    const double safe = mo_least(mo_robustness_limit(&s->robustness, s->share, c->keeps_bound),
                                 mo_alarm_limit(&s->alarm, s->share));
    const double wanted =
        mo_guard_share(&s->guard, dx, error, spend,
                       mo_least(safe, s->share + mo_least(SLEW, (s->share + SLEW) / 3)));
    s->share = mo_governor_share(&s->governor, error, c->features->push, c->origin + dx, action,
                                 wanted, mo_most(wanted, s->share));
    s->limited += ((s->share != wanted) - s->limited) / SPAN;
    if (s->open_loop) {
        c->alpha = play_open(c, bold, departure);
        mo_combine(dx, 1, error, -1, s->guard.deviations, error);
        mo_copy(du, departure, action);
    } else {
        c->alpha = play_closed(c, action, departure);
        mo_scale(du, c->alpha, action, action);
    }
}

mo_status mo_safeguards_visit_shares(mo_controller *c, mo_visitor *visitor)
{
    mo_safeguards *s = c->safeguards;
    mo_visit_flag(visitor, "revealed", &s->revealed);
    mo_visit(visitor, "alpha", &c->alpha, 1);
    mo_visit(visitor, "share", &s->share, 1);
    mo_visit(visitor, "limited", &s->limited, 1);
    return prepare_response(c, s->revealed);
}

void mo_safeguards_visit(mo_controller *c, mo_visitor *visitor)
{
    mo_safeguards *s = c->safeguards;
    mo_robustness_visit(&s->robustness, visitor);
    mo_guard_visit(&s->guard, &c->plant, visitor);
    mo_alarm_visit(&s->alarm, visitor);
    mo_cap_visit(&s->cap, visitor);
}
