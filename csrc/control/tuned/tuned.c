#include "control/tuned/tuned.h"

#include <math.h>

#include "control/controller.h"
#include "control/tuned/backstop.h"
#include "control/tuned/guard.h"
#include "linalg/linalg.h"

/* The most that a step raises the share played. From nothing, it starts at a third of that. */
#define SLEW (1.0 / 32)
#define LINGER 0.99 /* the most of that share that the governor may hold on to, a step */

typedef struct {
    mo_features features;
    mo_ideal ideal;
    mo_experts experts;
    mo_caution caution;
    mo_guard guard;
    mo_backstop backstop;
    mo_governor governor;
    double *block;   /* du x width: room for one lag of the policy */
    double share;    /* of the admitted action, which was played last */
    double prepared; /* the step, counted from 1, that the experts are prepared for; or 0 */
    double resting;  /* rounds still to pass over, while a kept policy's record fills again */
    bool revealed;   /* the last step had a cost of its own */
} tuned;

static void make(mo_controller *c, mo_arena *arena)
{
    const mo_int dx = c->spec.dx, dy = c->spec.dy, du = c->spec.du, H = c->spec.memory;
    const mo_self_tuning *tuning = c->spec.tuning;
    const mo_int width = tuning->features.width;
    tuned made = {.backstop.settling = (double)tuning->ideal.horizon};
    made.block = tuning->features.lens ? mo_take(arena, 1, du, width) : NULL;
    mo_experts_init(&made.experts, arena, du, width, H, tuning->experts);
    mo_features_init(&made.features, arena, dx, dy, tuning->ideal.horizon + H, tuning->features);
    mo_ideal_init(&made.ideal, arena, &c->plant, dy, tuning->ideal);
    mo_caution_init(&made.caution, arena, du, width, H, tuning->caution);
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
    return mo_guard_assess(&t->guard, &c->plant, cost, &c->spec.cost, c->pair, c->origin);
}

static void book(mo_controller *c)
{
    tuned *t = c->own;
    const mo_guard_accounts *entry = &t->guard.entry;
    t->revealed = t->guard.foreign;
    mo_guard_book(&t->guard, &c->plant);
    /* In the standing cost's units, so that a cost that merely rises is no alarm. */
    const double rate = entry->plain > 0 ? entry->standing / entry->plain : 0;
    mo_backstop_update(&t->backstop, t->features.size * t->features.size,
                       entry->standing + rate * entry->excess, entry->standing);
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
    mo_combine(c->spec.du, 1, c->pair + c->spec.dx, -1, applied, c->work);
    mo_guard_shortfall(&((tuned *)c->own)->guard, &c->plant, c->work);
}

static void observe(mo_controller *c)
{
    const mo_int dx = c->spec.dx, dy = c->spec.dy;
    const mo_self_tuning *tuning = c->spec.tuning;
    tuned *t = c->own;
    const double *w = t->features.push;
    if (c->awaiting_cost)
        book(c);
    mo_features_observe(&t->features, &c->plant, c->disturbance, c->origin, c->next_origin);
    const bool unseen = dx > dy && !mo_equal(1, dx - dy, c->origin + dy, 0, c->next_origin + dy, 0);
    if (tuning->optimal_gain && !c->varying && !t->revealed && !unseen)
        mo_ideal_preview(&t->ideal, w);
    else
        mo_ideal_descend(&t->ideal, &c->plant, w, t->guard.bold, t->guard.bold + dx + c->spec.du,
                         mo_guard_curvature(&t->guard));
    mo_response_advance(&t->ideal.response, &c->plant);
    mo_guard_advance(&t->guard, &c->plant);
    mo_controller_bear(c,
                       t->ideal.envelope + mo_largest(2 * (dx + c->spec.du), t->guard.deviations));
}

/* Prepares the experts for the present step, or for the one `ahead` of it. Learning does so for the
 * next step, so any other pass is needed only if that was left out, or the state was restored. */
static void prepare(tuned *t, double step, bool ahead)
{
    if (t->prepared == step && !ahead)
        return;
    const mo_ring *signal = &t->features.signal;
    const mo_int age = ahead ? mo_ideal_next_delay(&t->ideal) - 1 : mo_ideal_delay(&t->ideal);
    mo_experts_prepare(&t->experts, mo_ring_at(signal, age), mo_ring_at(signal, !ahead),
                       mo_caution_phases(&t->caution), t->caution.spectrum);
    t->prepared = step;
}

static void choose(mo_controller *c, double *u)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    tuned *t = c->own;
    double *learned = c->work, *action = learned + du, *error = action + du;
    prepare(t, c->steps + 1, false);
    mo_experts_act(&t->experts, mo_ring_at(&t->features.signal, 0), learned);
    const double admitted = mo_ideal_admit(&t->ideal, learned),
                 spend = mo_dot(du, learned, learned);
    mo_apply(du, du, t->ideal.tuning.units, learned, action);
    mo_combine(dx, 1, c->pair, -1, c->origin, error);

    const double safe =
        fmin(mo_caution_limit(&t->caution), mo_backstop_limit(&t->backstop, t->share));
    const double wanted = mo_guard_share(&t->guard, dx, error, spend,
                                         fmin(safe, t->share + fmin(SLEW, (t->share + SLEW) / 3)));
    t->share = mo_governor_share(&t->governor, error, t->features.push, c->origin + dx, action,
                                 wanted, fmax(wanted, LINGER * t->share));
    c->alpha = admitted * t->share;
    mo_guard_play(&t->guard, &c->plant, action, spend, t->share);
    mo_combine(du, 1, t->guard.played, 1, c->origin + dx, action);
    mo_plant_feed_back(&c->plant, error, action, u);
}

static mo_status learn(mo_controller *c, const mo_cost *cost)
{
    tuned *t = c->own;
    MO_TRY(mo_controller_check_references(c, cost));
    MO_TRY(assess(c, cost));
    if (t->guard.foreign && !t->ideal.response.work)
        MO_TRY(mo_response_fix(&t->ideal.response, &c->late, &c->plant));
    book(c);
    if (t->ideal.seen && t->resting > 0) {
        t->resting -= 1;
    } else if (t->ideal.seen) {
        prepare(t, c->steps, false);
        mo_caution_heed(&t->caution, t->features.envelope);
        mo_experts_update(&t->experts, mo_ring_at(&t->features.signal, mo_ideal_delay(&t->ideal)),
                          t->ideal.target, mo_caution_check(&t->caution));
        prepare(t, c->steps + 1, true);
    }
    return MO_OK;
}

static void policy(mo_controller *c, double *M)
{
    const mo_int dy = c->spec.dy, du = c->spec.du;
    tuned *t = c->own;
    const mo_features_tuning *f = &t->features.tuning;
    for (mo_int b = 0; b < c->spec.memory; b++) {
        double *block = M + b * du * dy, *own = f->lens ? t->block : block;
        mo_ab(du, f->width, du, t->ideal.tuning.units, du, t->experts.policies + b * f->width,
              t->experts.size, 0, own, f->width);
        for (mo_int i = 0; i < du; i++)
            for (mo_int k = 0; k < f->width; k++)
                own[i * f->width + k] *= f->channels[k];
        if (f->lens)
            mo_ab(du, dy, f->width, own, f->width, f->lens, dy, 0, block, dy);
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
    mo_visit(visitor, "resting", &t->resting, 1);
    mo_features_visit(&t->features, visitor);
    mo_ideal_visit(&t->ideal, visitor);
    mo_experts_visit(&t->experts, visitor);
    mo_caution_visit(&t->caution, visitor);
    mo_guard_visit(&t->guard, &c->plant, visitor);
    mo_backstop_visit(&t->backstop, visitor);
    return MO_OK;
}

const mo_kind mo_tuned = {make, admit, vary, shortfall, observe, choose, learn, policy, visit};
