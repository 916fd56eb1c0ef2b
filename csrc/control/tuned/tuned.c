#include "control/tuned/tuned.h"

#include <math.h>

#include "control/controller.h"
#include "control/tuned/cap.h"
#include "control/tuned/guard.h"
#include "linalg/linalg.h"

/* The most that a step raises the share played. From nothing, it starts at a third of that. */
#define SLEW (1.0 / 32)
#define RETREAT 0.9 /* the least of it that the cap leaves, a step, where there is feedback */
#define SPAN 500.0  /* steps over which `limited` is a mean */

typedef struct {
    mo_features features;
    mo_ideal ideal;
    mo_experts experts;
    mo_robustness robustness;
    mo_guard guard;
    mo_alarm alarm;
    mo_cap cap;
    mo_governor governor;
    double *block;   /* du x width: room for one lag of the policy */
    double share;    /* of the action, which was played last */
    double limited;  /* the share of recent steps in which the input fell short of what was asked */
    double prepared; /* the step, counted from 1, that the experts are prepared for; or 0 */
    double resting;  /* rounds still to pass over, while a kept policy's record fills again */
    bool optimal_gain, open_loop;
    bool revealed; /* the last step had a cost of its own */
} tuned;

static void make(mo_controller *c, mo_arena *arena)
{
    const mo_int dx = c->spec.dx, dy = c->spec.dy, du = c->spec.du, H = c->spec.memory;
    const mo_self_tuning *tuning = c->spec.tuning;
    const mo_int width = tuning->features.width + c->spec.measured;
    tuned made = {.cap = {.gauge = tuning->gauge, .feedback = !tuning->open_loop},
                  .optimal_gain = tuning->optimal_gain,
                  .open_loop = tuning->open_loop};
    mo_alarm_init(&made.alarm, tuning->ideal.dead_time, tuning->ideal.horizon, tuning->open_loop);
    made.block = mo_take(arena, 1, du, width);
    mo_experts_init(&made.experts, arena, du, width, H, tuning->experts);
    mo_features_init(&made.features, arena, dx, dy, c->spec.measured, tuning->ideal.horizon + H,
                     tuning->features);
    mo_ideal_init(&made.ideal, arena, &c->plant, dy, tuning->ideal);
    mo_robustness_init(&made.robustness, arena, du, width, H, tuning->robustness);
    made.robustness.scalar = tuning->features.width == 1;
    mo_guard_init(&made.guard, arena, dx, du, tuning->ideal.P);
    mo_governor_init(&made.governor, arena, dx, dy, du, c->spec.limits, tuning->governor);
    tuned *t = c->own = mo_take_bytes(arena, sizeof made);
    if (arena->failed)
        return;
    *t = made;
    c->alpha = 0;
    c->hedge = &t->experts.hedge;
    if (!tuning->optimal_gain || dx > dy)
        mo_response_fix(&t->ideal.response, arena, &c->plant);
}

static mo_status assess(mo_controller *c, const mo_cost *cost)
{
    tuned *t = c->own;
    MO_TRY(mo_guard_assess(&t->guard, &c->plant, cost, &c->spec.cost, c->pair, c->origin));
    if (t->guard.foreign && !t->ideal.response.work)
        return mo_response_fix(&t->ideal.response, &c->late, &c->plant);
    return MO_OK;
}

static void book(mo_controller *c)
{
    tuned *t = c->own;
    const mo_guard_accounts *entry = &t->guard.entry;
    t->revealed = t->guard.foreign;
    mo_guard_book(&t->guard, &c->plant);
    /* In the standing cost's units, so that a cost that merely rises is no alarm. */
    const double rate = entry->plain > 0 ? entry->standing / entry->plain : 0;
    mo_alarm_update(&t->alarm, t->features.size * t->features.size,
                    entry->standing + rate * entry->excess, entry->standing, t->share);
}

/* The guard also books a step that was not learned from, at the standing cost. */
static mo_status admit(mo_controller *c)
{
    const mo_cost cost = mo_controller_centred(c, &c->spec.cost);
    return c->awaiting_cost ? assess(c, &cost) : MO_OK;
}

static mo_status vary(mo_controller *c)
{
    return mo_response_vary(&((tuned *)c->own)->ideal.response, &c->late, &c->plant);
}

static void shortfall(mo_controller *c, const double *applied)
{
    tuned *t = c->own;
    mo_combine(c->spec.du, 1, c->pair + c->spec.dx, -1, applied, c->work);
    mo_guard_shortfall(&t->guard, &c->plant, c->work);
    t->limited += (mo_largest(c->spec.du, c->work) > 0) / SPAN;
}

static void observe(mo_controller *c)
{
    const mo_int dx = c->spec.dx, dy = c->spec.dy;
    tuned *t = c->own;
    const double *w = t->features.push;
    if (c->awaiting_cost)
        book(c);
    mo_features_observe(&t->features, &c->plant, c->disturbance, c->origin, c->next_origin,
                        c->measured);
    const bool unseen = dx > dy && !mo_equal(1, dx - dy, c->origin + dy, 0, c->next_origin + dy, 0);
    if (t->optimal_gain && !c->varying && !t->revealed && !unseen)
        mo_ideal_preview(&t->ideal, w);
    else
        mo_ideal_descend(&t->ideal, &c->plant, w, t->guard.bold, t->guard.bold + dx + c->spec.du,
                         mo_guard_curvature(&t->guard));
    mo_response_advance(&t->ideal.response, &c->plant);
    mo_guard_advance(&t->guard, &c->plant);
    mo_controller_note_signal(c, mo_largest(c->spec.du, t->ideal.target) +
                                     mo_largest(2 * (dx + c->spec.du), t->guard.deviations));
}

/* Prepares the experts for the present step, or for the one `ahead` of it. Learning does so for the
 * next step, so any other pass is needed only if that was left out, or the state was restored. */
static void prepare(tuned *t, double step, bool ahead)
{
    if (t->prepared == step && !ahead)
        return;
    const mo_ring *signal = &t->features.signal;
    const mo_int age = mo_ideal_delay_at(&t->ideal, t->ideal.seen + ahead) - ahead;
    mo_experts_prepare(&t->experts, mo_ring_at(signal, age), mo_ring_at(signal, !ahead),
                       mo_robustness_phases(&t->robustness, step), t->robustness.spectrum);
    t->prepared = step;
}

/* Without feedback, any input is safe to scale down. Returns the share of the bold run's that is
 * played, and sets the real run's departure from the plain one. */
static double play_open(mo_controller *c, const double *bold, double *departure)
{
    tuned *t = c->own;
    const double size = t->share * sqrt(mo_cap_dot(&t->cap, c->spec.du, bold, bold));
    const double most = mo_cap_allow(&t->cap, &t->alarm, t->share, size, t->features.envelope);
    const double share = size <= most ? t->share : t->share * most / size;
    mo_scale(c->spec.du, share, bold, departure);
    return share;
}

/* With feedback, only the action may shrink, and gently: holding the input itself to a bound would
 * open the loop. The share goes towards the nearest that would meet the cap. */
static double play_closed(mo_controller *c, const double *action, double *departure)
{
    const mo_int du = c->spec.du;
    tuned *t = c->own;
    mo_scale(du, t->share, action, c->work);
    mo_plant_feed_back(&c->plant, t->guard.deviations, c->work, departure);
    const double squares = mo_cap_dot(&t->cap, du, departure, departure);
    const double most =
        mo_cap_allow(&t->cap, &t->alarm, t->share, sqrt(squares), t->features.envelope);
    const double along = squares > most * most ? mo_cap_dot(&t->cap, du, departure, c->work) : 0;
    if (along > 0) {
        const double kept = mo_most(1 - 0.5 * (squares - most * most) / along, RETREAT);
        mo_combine(du, 1, departure, kept - 1, c->work, departure);
        t->share *= kept;
    }
    return t->share;
}

static void choose(mo_controller *c, double *u)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    tuned *t = c->own;
    double *learned = c->work, *action = learned + du, *error = action + du;
    double *departure = t->guard.deviations + dx;
    prepare(t, c->steps + 1, false);
    mo_experts_act(&t->experts, mo_ring_at(&t->features.signal, 0), learned);
    const double spend = mo_ideal_record(&t->ideal, learned);
    mo_apply(du, du, t->ideal.tuning.units, learned, action);
    mo_combine(dx, 1, c->pair, -1, c->origin, error);
    const double *bold = mo_guard_play_bold(&t->guard, &c->plant, action, spend);

    const double safe = mo_least(mo_robustness_limit(&t->robustness, t->share),
                                 mo_alarm_limit(&t->alarm, t->share));
    const double wanted =
        mo_guard_share(&t->guard, dx, error, spend,
                       mo_least(safe, t->share + mo_least(SLEW, (t->share + SLEW) / 3)));
    t->share = mo_governor_share(&t->governor, error, t->features.push, c->origin + dx, action,
                                 wanted, mo_most(wanted, t->share));
    t->limited += ((t->share != wanted) - t->limited) / SPAN;
    if (t->open_loop) {
        c->alpha = play_open(c, bold, departure);
        mo_combine(dx, 1, error, -1, t->guard.deviations, error);
        mo_combine(du, 1, departure, 1, c->origin + dx, action);
    } else {
        c->alpha = play_closed(c, action, departure);
        mo_combine(du, c->alpha, action, 1, c->origin + dx, action);
    }
    mo_plant_feed_back(&c->plant, error, action, u);
}

static void teach(tuned *t, double step)
{
    prepare(t, step, false);
    if (t->alarm.pause > 0)
        mo_robustness_renew(&t->robustness);
    mo_penalty penalty = mo_robustness_check(&t->robustness, t->experts.pass.phases);
    penalty.leakage = t->alarm.faults;
    const double *features = mo_ring_at(&t->features.signal, mo_ideal_delay(&t->ideal));
    const double paid =
        mo_experts_update(&t->experts, features, t->ideal.target, t->features.envelope, penalty);
    const double pace = t->share * mo_alarm_pace(&t->alarm); /* only playing tests the model */
    if (t->experts.pass.phases)
        mo_robustness_fade(&t->robustness, paid / t->alarm.level.cost, pace);
    prepare(t, step + 1, true);
}

static mo_status learn(mo_controller *c, const mo_cost *cost)
{
    tuned *t = c->own;
    MO_TRY(mo_controller_check_references(c, cost));
    MO_TRY(assess(c, cost));
    book(c);
    if (t->ideal.seen && t->resting > 0)
        t->resting -= 1;
    else if (mo_ideal_known(&t->ideal))
        teach(t, c->steps);
    return MO_OK;
}

static void policy(mo_controller *c, double *M)
{
    const mo_int dy = c->spec.dy, du = c->spec.du, measured = c->spec.measured;
    tuned *t = c->own;
    const mo_features_tuning *f = &t->features.tuning;
    const mo_int width = f->width + measured, columns = dy + measured;
    for (mo_int b = 0; b < c->spec.memory; b++, M += du * columns) {
        mo_ab(du, width, du, t->ideal.tuning.units, du, t->experts.pass.decision + b * width,
              t->experts.size, 0, t->block, width);
        for (mo_int i = 0; i < du; i++) {
            double *row = t->block + i * width;
            for (mo_int k = 0; k < f->width; k++)
                row[k] *= f->channels[k];
            for (mo_int j = 0; j < measured; j++)
                M[i * columns + dy + j] = row[f->width + j] * mo_features_gain(&t->features, j);
        }
        if (f->lens)
            mo_ab(du, dy, f->width, t->block, width, f->lens, dy, 0, M, columns);
        else
            mo_copy_rows(du, dy, t->block, width, M, columns);
    }
}

static mo_status visit(mo_controller *c, mo_visitor *visitor)
{
    tuned *t = c->own;
    if (visitor->restoring)
        t->prepared = 0;
    mo_visit_flag(visitor, "revealed", &t->revealed);
    if (t->revealed && !t->ideal.response.work)
        MO_TRY(mo_response_fix(&t->ideal.response, &c->late, &c->plant));
    mo_visit(visitor, "alpha", &c->alpha, 1);
    mo_visit(visitor, "share", &t->share, 1);
    mo_visit(visitor, "limited", &t->limited, 1);
    mo_visit(visitor, "resting", &t->resting, 1);
    mo_features_visit(&t->features, visitor);
    mo_ideal_visit(&t->ideal, visitor);
    mo_experts_visit(&t->experts, visitor);
    mo_robustness_visit(&t->robustness, visitor);
    mo_guard_visit(&t->guard, &c->plant, visitor);
    mo_alarm_visit(&t->alarm, visitor);
    mo_cap_visit(&t->cap, visitor);
    return MO_OK;
}

const mo_kind mo_tuned = {make, admit, vary, shortfall, observe, choose, learn, policy, visit};
