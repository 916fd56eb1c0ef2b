/* A controller's life: making it, widening it, and reading or restoring its state. */
#include "control/controller.h"

#include "linalg/linalg.h"

mo_controller *mo_controller_new(mo_arena *arena, const mo_controller_spec *spec)
{
    const mo_int dx = spec->dx, du = spec->du, dz = dx + du, H = spec->memory, h = spec->rollout;
    const mo_self_tuning *tuning = spec->tuning;
    const bool dense = spec->learner && !spec->deferred;
    mo_controller made = {
        .spec = *spec,
        .self_tuned = tuning != NULL,
        .optimal_gain = tuning && tuning->optimal_gain,
        .history = mo_ring_make(arena, spec->learner ? h + H : 1, dx, true),
        .pair = mo_take(arena, 1, 1, dz),
        .predicted = mo_take(arena, 1, 1, dx),
        .expected = mo_take(arena, 1, 1, dx),
        .disturbance = mo_take(arena, 1, 1, dx),
        .origin = mo_take(arena, 1, 1, dz),
        .next_origin = mo_take(arena, 1, 1, dz),
        .actions = mo_take(arena, 1, h + 1, du),
        .adjoints = mo_take(arena, 1, h + 1, du),
        .gradient = mo_take(arena, dense ? H : 0, du, dx),
        .policy = mo_take(arena, tuning ? H : 0, du, dx),
        .example = mo_take(arena, 1, H, dx),
        .work = mo_take(arena, 1, 3, dz),
    };
    mo_plant_init(&made.plant, arena, dx, du);
    if (tuning) {
        mo_features_init(&made.features, arena, dx, du, H, h, tuning->features);
        mo_guard_init(&made.guard, arena, dx, du, tuning->guard);
        made.watchdog.tuning = tuning->watchdog;
    }
    mo_controller *c = mo_take_bytes(arena, sizeof made);
    if (arena->failed)
        return NULL;
    *c = made;
    c->spec.A = c->spec.B = c->spec.K = NULL;
    c->rollout_arena.limit = arena->limit - arena->bytes;
    mo_plant_set(&c->plant, spec->A, spec->B, spec->K);
    if (spec->learner && !c->optimal_gain && mo_controller_prepare(c, MO_ROLLOUT_FIXED) != MO_OK) {
        arena->bytes += c->rollout_arena.bytes;
        arena->failed = true;
        return NULL;
    }
    return c;
}

void mo_controller_release(mo_controller *c) { mo_arena_release(&c->rollout_arena); }

mo_status mo_controller_prepare(mo_controller *c, mo_rollout_kind kind)
{
    const mo_controller_spec *spec = &c->spec;
    mo_arena arena = {.limit = c->rollout_arena.limit};
    mo_rollout rollout = {.kind = MO_ROLLOUT_NONE};
    if (spec->learner)
        mo_rollout_init(&rollout, &arena, kind, spec->rollout, &c->plant,
                        mo_ring_at(&c->history, 0));
    if (kind == MO_ROLLOUT_VARYING) {
        mo_plant_init(&c->staged, &arena, spec->dx, spec->du);
        if (spec->computes_gain)
            mo_riccati_init(&c->riccati, &arena, spec->dx, spec->du, &spec->cost);
    }
    if (arena.failed) {
        c->rollout_arena.bytes = arena.bytes; /* for the message */
        mo_arena_release(&arena);
        return MO_NO_MEMORY;
    }
    mo_arena_release(&c->rollout_arena);
    c->rollout_arena = arena;
    c->rollout = rollout;
    c->varying = kind == MO_ROLLOUT_VARYING;
    return MO_OK;
}

void mo_controller_policy(mo_controller *c, double *M)
{
    const mo_controller_spec *spec = &c->spec;
    const mo_int size = spec->memory * spec->du * spec->dx;
    if (!spec->learner)
        mo_clear(size, M);
    else if (c->self_tuned)
        mo_features_policy(&c->features, spec->learner->decision, M, c->policy);
    else if (spec->deferred)
        mo_deferred_mix(spec->deferred, spec->learner->hedge.weights, M);
    else
        mo_copy(size, spec->learner->decision, M);
}

mo_status mo_controller_visit(mo_controller *c, mo_visitor *visitor)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    bool varying = c->varying, fixed = c->rollout.kind == MO_ROLLOUT_FIXED;
    mo_visit_flag(visitor, "varying", &varying);
    mo_visit_flag(visitor, "rollout.fixed", &fixed);
    if (varying && !c->varying)
        MO_TRY(mo_controller_prepare(c, MO_ROLLOUT_VARYING));
    else if (fixed && !varying && c->rollout.kind == MO_ROLLOUT_NONE)
        MO_TRY(mo_controller_prepare(c, MO_ROLLOUT_FIXED));

    bool computes_gain = c->spec.computes_gain;
    mo_visit_flag(visitor, "computes_gain", &computes_gain);
    c->spec.computes_gain &= computes_gain; /* it can be lost, never gained */
    mo_visit_flag(visitor, "started", &c->started);
    mo_visit_flag(visitor, "awaiting_cost", &c->awaiting_cost);
    mo_visit(visitor, "steps", &c->steps, 1);
    mo_plant_visit(&c->plant, visitor);
    mo_visit_ring(visitor, "history", &c->history);
    mo_visit(visitor, "pair", c->pair, dx + du);
    mo_visit(visitor, "predicted", c->predicted, dx);
    mo_visit(visitor, "expected", c->expected, dx);
    mo_visit(visitor, "disturbance", c->disturbance, dx);
    mo_rollout_visit(&c->rollout, &c->plant, visitor);
    if (c->self_tuned || !c->spec.learner) {
        mo_visit(visitor, "origin", c->origin, dx + du);
        mo_visit(visitor, "next_origin", c->next_origin, dx + du);
    }
    if (c->self_tuned) {
        mo_features_visit(&c->features, visitor);
        mo_guard_visit(&c->guard, &c->plant, visitor);
        mo_watchdog_visit(&c->watchdog, visitor);
    } else if (c->spec.learner) {
        mo_visit_rows(visitor, "actions", c->actions, c->spec.rollout + 1, du, du);
    }
    if (c->spec.learner)
        mo_ensemble_visit(c->spec.learner, visitor);
    if (c->spec.deferred)
        mo_deferred_visit(c->spec.deferred, visitor, mo_ring_at(&c->history, 0));
    return MO_OK;
}
