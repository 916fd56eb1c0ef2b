#include "control/tuned/experts.h"

#include <math.h>

#include "linalg/linalg.h"

/* The ball's radius, in moves of least squares. A stride over it is a Frank-Wolfe step size. */
#define RADIUS 200.0
#define SPAN 100.0   /* rounds that a running power spans */
#define HEAVIEST 4.0 /* the most that an example weighs, in usual ones */
#define LEVERAGE 0.1 /* the most of its error that a move removes in the long run */
/* The ridge pulls the policy towards zero with only this share of its weight in the metric, since
 * pulling a coordinate at a time shakes it. */
#define RIDGE_PULL 0.1
#define SMALL_ERROR 0.1 /* below this relative error the ridge shrinks, so that the input settles  \
                         */
#define LEAST_RIDGE 1e-5
#define HEDGE_RETENTION 0.9995
#define HEDGE_HANDICAP 20.0

void mo_experts_init(mo_experts *e, mo_arena *arena, mo_int du, mo_int width, mo_int memory,
                     const double *channels, mo_experts_tuning tuning)
{
    const mo_int N = tuning.count, n = width * memory;
    *e = (mo_experts){
        .tuning = tuning,
        .du = du,
        .size = n,
        .policies = mo_take(arena, N + 1, du, n),
        .distances = mo_take(arena, 1, 1, N),
        .examples = mo_take(arena, 1, 2, n),
        .gains = mo_take(arena, 1, 2, n),
        .responses = mo_take(arena, 2, N + 1, du),
        .losses = mo_take(arena, 1, 1, N),
        .keeps = mo_take(arena, 1, 1, N),
        .moves = mo_take(arena, 1, 1, N),
    };
    mo_whitening_init(&e->whitening, arena, width, memory, tuning.groups, channels);
    mo_hedge_init(&e->hedge, arena, N,
                  (mo_hedge_tuning){MO_RATE_ADAPTIVE, 0, HEDGE_RETENTION, HEDGE_HANDICAP});
    if (!arena->failed)
        mo_hedge_reset(&e->hedge);
}

/* A floor under the covariance, without a pass over it: one coordinate of each group a round, with
 * signs that average its products with the rest of the example away. */
static void add_ridge(mo_experts *e, double *example, double part)
{
    const mo_whitening *w = &e->whitening;
    const double error = e->ideal_power > 0 ? sqrt(e->miss_power / e->ideal_power) : 1;
    const double ridge = LEAST_RIDGE + e->tuning.ridge * fmin(error / SMALL_ERROR, 1);
    const double size = part * sqrt(ridge / (double)w->groups);
    for (mo_int g = 0; g < w->groups; g++) {
        const mo_int at = g * w->side + e->ridge_place % w->side, c = at / w->memory;
        unsigned hash = (unsigned)(e->ridge_place * w->groups + g) * 0x9E3779B9u;
        hash = (hash ^ hash >> 15) * 0x85EBCA6Bu;
        if (w->channels[c] > 0)
            example[at % w->memory * w->width + c] += (hash >> 31 ? size : -size) / w->channels[c];
    }
}

static double mean_stride(const mo_experts *e)
{
    double sum = 0;
    for (mo_int i = 0; i < e->tuning.count; i++)
        sum += e->hedge.weights[i] * e->tuning.strides[i];
    return sum;
}

/* Sets how each expert's offset from the decision shrinks, and how far it then moves. Frank-Wolfe
 * goes a share of the way to the vertex; a projected step shrinks only if it leaves the ball. */
static void plan_moves(mo_experts *e, double move)
{
    const mo_int du = e->du;
    e->error_power += (move * move - e->error_power) / e->count;
    for (mo_int i = 0; i < e->tuning.count; i++) {
        const double stride = e->tuning.strides[i];
        e->keeps[i] = 1 - stride / RADIUS;
        e->moves[i] = stride;
        if (!e->tuning.projected)
            continue;
        double *offset = e->responses + (i + 1) * du;
        const double reach = RADIUS * e->error_power; /* as far as Frank-Wolfe's experts stray */
        e->distances[i] += (mo_dot(du, offset, offset) - e->distances[i]) / e->count;
        e->keeps[i] = e->distances[i] > reach ? sqrt(reach / e->distances[i]) : 1;
        e->moves[i] *= e->keeps[i];
        e->distances[i] *= e->keeps[i] * e->keeps[i];
    }
}

void mo_experts_update(mo_experts *e, const double *features, const double *ideal,
                       mo_restraint restraint)
{
    const mo_int N = e->tuning.count, du = e->du, n = e->size, rows = (N + 1) * du;
    double *error = e->responses, *excess = error + rows;
    mo_copy(n, features, e->examples);
    if (restraint.share == 0) {
        const double unit = e->feature_power > 0 ? sqrt(e->ideal_power / e->feature_power) : 1;
        mo_scale(n, unit, restraint.example, restraint.example);
        restraint.offset *= unit;
        e->ridge_place = (e->ridge_place + 1) % (e->whitening.side << 10);
        add_ridge(e, restraint.example, RIDGE_PULL);
    }
    mo_abt(2, rows, n, e->examples, n, e->policies, n, e->responses, rows);
    if (restraint.share == 0)
        add_ridge(e, restraint.example, 1 - RIDGE_PULL);
    const double power = mo_whitening_measure(&e->whitening, features, restraint.example);
    if (!(power > 1e-280 && power < 1e280 && mo_dot(2 * rows, error, error) < 1e290))
        return;
    for (mo_int i = 1; i <= N; i++)
        mo_combine(du, 1, error + i * du, -1, error, error + i * du);
    mo_combine(du, 1, error, -1, ideal, error);
    if (restraint.direction)
        mo_scale(du, mo_dot(du, restraint.direction, excess) + restraint.offset,
                 restraint.direction, excess);

    e->count = fmin(e->count + 1, SPAN);
    e->feature_power += (power - e->feature_power) / e->count;
    e->ideal_power += (mo_dot(du, ideal, ideal) - e->ideal_power) / e->count;
    const double weight = 1 / fmax(e->feature_power, power / HEAVIEST);
    const double leverage = mo_whitening_update(&e->whitening, weight, restraint.share, e->gains);

    /* Many groups that see the same signal would each remove its error. And no move overshoots. */
    e->leverage += (leverage - e->leverage) / e->count;
    const double stride = mean_stride(e), usual = fmax(LEVERAGE, 10 / e->count);
    const double pace = fmin(usual / fmax(e->leverage, usual), 1 / fmax(stride * leverage, 1));
    const double miss = mo_dot(du, error, error);
    e->miss_power += (miss - e->miss_power) / e->count;
    for (mo_int i = 0; i < N; i++) {
        const double moved = e->tuning.strides[i] * pace * leverage * miss;
        const double loss =
            mo_dot(du, error, error + (i + 1) * du) + e->tuning.switching_weight * moved;
        e->losses[i] = loss / fmax(sqrt(e->ideal_power) * sqrt(miss + e->ideal_power), 1e-280);
    }
    mo_hedge_update(&e->hedge, e->losses, 0);

    plan_moves(e, sqrt(miss) * leverage * pace);
    mo_scale(du, -pace, error, error);
    mo_scale(du, -1 / stride, excess, excess);
    mo_cpu->pursue(&(mo_pursuit){
        N, du, n, e->policies, e->hedge.weights, e->keeps, e->moves, {error, excess}, e->gains});
}

void mo_experts_visit(mo_experts *e, mo_visitor *visitor)
{
    const mo_int size = e->du * e->size;
    mo_visit(visitor, "decision", e->policies, size);
    mo_visit_rows(visitor, "experts", e->policies + size, e->tuning.count, size, size);
    mo_visit(visitor, "experts.distances", e->distances, e->tuning.count);
    mo_visit(visitor, "experts.count", &e->count, 1);
    mo_visit(visitor, "experts.feature_power", &e->feature_power, 1);
    mo_visit(visitor, "experts.ideal_power", &e->ideal_power, 1);
    mo_visit(visitor, "experts.error_power", &e->error_power, 1);
    mo_visit(visitor, "experts.miss_power", &e->miss_power, 1);
    mo_visit(visitor, "experts.leverage", &e->leverage, 1);
    mo_visit_count(visitor, "experts.ridge_place", &e->ridge_place, e->whitening.side << 10);
    mo_whitening_visit(&e->whitening, visitor);
    mo_hedge_visit(&e->hedge, visitor);
}
