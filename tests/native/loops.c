/* Whole controllers in closed loop, under the cost |x|^2 + |u|^2. */
#include <math.h>

#include "checks.h"
#include "control/loop.h"
#include "control/learners/least_squares/least_squares.h"
#include "control/learners/paper/paper.h"
#include "kernels/kernels.h"
#include "linalg/linalg.h"
#include "sets/spectral.h"

static mo_loop run(mo_controller_spec spec, const double *disturbances, mo_int steps)
{
    spec.dy = spec.dx;
    spec.cost = (mo_cost){.dy = spec.dx, .Q.scalar = 1, .R.scalar = 1};
    mo_controller *c = mo_controller_new(&case_memory, &spec);
    REQUIRE(c != NULL);
    mo_loop loop = {.disturbances = disturbances};
    loop.states = zeros((steps + 1) * spec.dx);
    loop.inputs = zeros(steps * spec.du), loop.costs = zeros(steps);
    REQUIRE(mo_loop_run(&loop, c, steps) == MO_OK);
    mo_controller_release(c);
    return loop;
}

/* y (m) += scale A x, with A (m x n). */
static void add_product(mo_int m, mo_int n, double scale, const double *A, const double *x,
                        double *y)
{
    for (mo_int i = 0; i < m; i++)
        for (mo_int j = 0; j < n; j++)
            y[i] += scale * A[i * n + j] * x[j];
}

enum { H = 3, ROLLOUT = H + 1, EXPERTS = 3, STEPS = 16, MOST_SIDE = 9 };

/* Plays M on the state x, and moves x by the disturbance at w, whose past lies before it.
 * Returns the step's cost. */
static double play(const mo_controller_spec *p, const double *M, const double *w, double *x,
                   double *u)
{
    const mo_int dx = p->dx, du = p->du;
    double next[MOST_SIDE], cost = 0;
    mo_clear(du, u);
    add_product(du, dx, -1, p->K, x, u);
    for (mo_int b = 0; b < H; b++)
        add_product(du, dx, 1, M + b * du * dx, w - (b + 1) * dx, u);
    add_product(1, dx, 1, x, x, &cost);
    add_product(1, du, 1, u, u, &cost);
    mo_copy(dx, w, next);
    add_product(dx, dx, 1, p->A, x, next);
    add_product(dx, du, 1, p->B, u, next);
    mo_copy(dx, next, x);
    return cost;
}

/* This step's cost, had M been played from rest for the last ROLLOUT steps. */
static double truncated_loss(const mo_controller_spec *p, const double *M, const double *w)
{
    double x[MOST_SIDE] = {0}, u[MOST_SIDE];
    for (mo_int back = ROLLOUT; back > 0; back--)
        play(p, M, w - back * p->dx, x, u);
    return play(p, M, w, x, u);
}

/* The loss is quadratic, so central differences are exact. */
static void differentiate(const mo_controller_spec *p, double *M, const double *w, double *gradient)
{
    for (mo_int j = 0; j < H * p->du * p->dx; j++) {
        const double entry = M[j];
        M[j] = entry + 1;
        const double above = truncated_loss(p, M, w);
        M[j] = entry - 1;
        gradient[j] = (above - truncated_loss(p, M, w)) / 2;
        M[j] = entry;
    }
}

/* The inputs of Algorithm 3, or of Scream. Only the set, which has its own check, is the core's. */
static double *literal_inputs(const mo_controller_spec *p, const double *w)
{
    const mo_ensemble *e = ((const mo_paper_tuning *)p->tuning)->ensemble;
    const mo_int n = e->size;
    double *inputs = zeros(STEPS * p->du), *x = zeros(p->dx), *experts = zeros(EXPERTS * n);
    double *M = zeros(n), *gradient = zeros(n), *vertex = zeros(n), *next = zeros(n);
    double weights[EXPERTS], moves[EXPERTS] = {0};
    for (int i = 0; i < EXPERTS; i++)
        weights[i] = 1.0 / ((i + 1) * (i + 2));
    for (mo_int t = 0; t < STEPS; t++, w += p->dx) {
        double total = 0;
        for (int i = 0; i < EXPERTS; i++)
            total += weights[i];
        mo_clear(n, M);
        for (int i = 0; i < EXPERTS; i++)
            add_product(n, 1, 1 / total, experts + i * n, weights + i, M);
        play(p, M, w, x, inputs + t * p->du);
        differentiate(p, M, w, gradient);
        REQUIRE(e->set->lmo(e->set, gradient, vertex) == MO_OK);
        for (int i = 0; i < EXPERTS; i++) {
            double *expert = experts + i * n, loss = e->tuning.switching_weight * moves[i];
            add_product(1, n, 1, gradient, expert, &loss);
            weights[i] *= exp(-e->tuning.hedge.rate * loss);
            for (mo_int j = 0; j < n; j++)
                next[j] =
                    expert[j] +
                    e->step_sizes[i] * (e->tuning.projected ? -gradient[j] : vertex[j] - expert[j]);
            if (e->tuning.projected)
                REQUIRE(e->set->project(e->set, next, 1, 0) == MO_OK);
            moves[i] = 0;
            for (mo_int j = 0; j < n; j++)
                moves[i] = hypot(moves[i], next[j] - expert[j]);
            mo_copy(n, next, expert);
        }
    }
    return inputs;
}

static double *random_matrix(mo_int m, mo_int n, double scale)
{
    double *X = randoms(m * n);
    for (mo_int i = 0; i < m * n; i++)
        X[i] *= scale / sqrt((double)(m + n));
    return X;
}

static void check_paper(bool deferred, bool projected)
{
    const mo_int least = deferred ? ROLLOUT + 2 : 1;
    const mo_int dx = pick(least, MOST_SIDE), du = pick(least, MOST_SIDE);
    mo_paper_tuning paper = {.blocks = H};
    mo_controller_spec spec = {
        .learner = &mo_paper, .tuning = &paper, .memory = H, .rollout = ROLLOUT};
    spec.dx = dx, spec.du = du;
    spec.A = random_matrix(dx, dx, 1), spec.B = random_matrix(dx, du, 1);
    spec.K = random_matrix(du, dx, 0.3);
    mo_set *ball = mo_spectral_ball(&case_memory, H, du, dx, (const double[H]){0.3, 0.2, 0.1});
    const mo_tuning tuning = {.projected = projected, .hedge.rate = 0.5, .switching_weight = 1};
    paper.ensemble = mo_ensemble_new(&case_memory, ball, EXPERTS,
                                     (const double[EXPERTS]){0.05, 0.2, 0.6}, tuning);
    mo_ensemble_reset(paper.ensemble, NULL);
    if (deferred) {
        REQUIRE(mo_form_suits(paper.ensemble, ROLLOUT + 1, du, dx));
        paper.form = mo_form_new(&case_memory, paper.ensemble, ROLLOUT + 1, du, dx);
    }
    double *w = zeros((ROLLOUT + H + STEPS) * dx) + (ROLLOUT + H) * dx; /* nothing before time 0 */
    mo_copy(STEPS * dx, randoms(STEPS * dx), w);
    REQUIRE_CLOSE(STEPS * du, run(spec, w, STEPS).inputs, literal_inputs(&spec, w), 1e-8);
}

void check_dense(void) { check_paper(false, false); }
void check_deferred(void) { check_paper(true, false); }
void check_scream(void) { check_paper(false, true); }

/* The matrix in compressed rows, or its transpose. */
static mo_sparse compressed(mo_int m, mo_int n, const double *X, bool transposed)
{
    const mo_int rows = transposed ? n : m, columns = transposed ? m : n;
    int32_t *starts = (int32_t *)zeros(rows + 1), *places = (int32_t *)zeros(m * n), count = 0;
    double *values = zeros(m * n);
    for (mo_int i = 0; i < rows; starts[++i] = count)
        for (mo_int j = 0; j < columns; j++)
            if ((values[count] = transposed ? X[j * n + i] : X[i * n + j]) != 0)
                places[count++] = (int32_t)j;
    return (mo_sparse){rows, starts, places, values};
}

/* Under the truncated oracle, the dual form on sparse matrices plays the dense form's inputs. */
void check_dual(void)
{
    const mo_int dx = pick(1, 40), du = pick(1, 12);
    double *AB = random_matrix(dx, dx + du, 1), *A = zeros(dx * dx), *B = zeros(dx * du),
           *inputs[2];
    for (mo_int k = 0; k < dx * (dx + du); k++)
        AB[k] *= k % (dx + du) >= dx || pick(0, 1);
    mo_copy_rows(dx, dx, AB, dx + du, A, dx), mo_copy_rows(dx, du, AB + dx, dx + du, B, du);
    const mo_sparse sparse[] = {compressed(dx, dx + du, AB, false),
                                compressed(dx, dx + du, AB, true)};
    const double *K = random_matrix(du, dx, 0.3), *w = randoms(STEPS * dx);
    for (int dual = 0; dual < 2; dual++) {
        mo_paper_tuning paper = {.blocks = H};
        mo_controller_spec spec = {.learner = &mo_paper, .tuning = &paper, .memory = H, .K = K};
        spec.dx = dx, spec.du = du, spec.rollout = ROLLOUT;
        mo_set *ball = mo_spectral_ball(&case_memory, H, du, dx, (const double[H]){0.3, 0.2, 0.1});
        const mo_tuning tuning = {.hedge.rate = 0.5, .switching_weight = 1, .truncation = 0.2};
        paper.ensemble = mo_ensemble_new(&case_memory, ball, EXPERTS,
                                         (const double[EXPERTS]){0.05, 0.2, 0.6}, tuning);
        mo_ensemble_reset(paper.ensemble, NULL);
        if (dual)
            paper.form = mo_form_new(&case_memory, paper.ensemble, ROLLOUT + 1, du, dx);
        spec.sparse = dual ? sparse : NULL, spec.A = dual ? NULL : A, spec.B = dual ? NULL : B;
        inputs[dual] = run(spec, w, STEPS).inputs;
    }
    REQUIRE_CLOSE(STEPS * du, inputs[1], inputs[0], SINGLE_ROUNDING);
}

/* `count` matrices of side n, each a multiple of the identity: `first`, times `ratio` each time. */
static double *identities(mo_int count, mo_int n, double first, double ratio)
{
    double *X = zeros(count * n * n);
    for (mo_int b = 0; b < count; b++, first *= ratio)
        for (mo_int i = 0; i < n; i++)
            X[(b * n + i) * n + i] = first;
    return X;
}

static double *filled(mo_int n, double value)
{
    double *x = zeros(n);
    for (mo_int i = 0; i < n; i++)
        x[i] = value;
    return x;
}

/* Each channel is x' = x / 2 + u + w, whose tuning has a closed form. Under a steady load, the
 * cheapest rest is at x = 0.4 w, and LQR's is at 1.3 w. One alternative has a mild echo. */
void check_default(void)
{
    enum { MEMORY = 10, HORIZON = 11, FREQUENCIES = 4, LONG_RUN = 600 };
    const mo_int n = pick(1, 5);
    const double p = (1 + sqrt(65)) / 8, k = p / (2 + 2 * p), unit = 1 / sqrt(1 + p);
    double *phases = zeros(FREQUENCIES * 2 * MEMORY);
    for (int f = 0; f < FREQUENCIES; f++) {
        for (int lag = 0; lag < MEMORY; lag++) {
            phases[2 * f * MEMORY + lag] = cos(f * lag);
            phases[(2 * f + 1) * MEMORY + lag] = -sin(f * lag);
        }
    }
    float *echoes = (float *)zeros(n * n * 2 * mo_padded(1));
    for (mo_int i = 0; i < n; i++)
        echoes[(i * n + i) * 2 * mo_padded(1)] = (float)(0.2 * unit);
    const mo_features_tuning features = {.width = n,
                                         .channels = filled(n, unit * p),
                                         .sizes = filled(n, unit * p),
                                         .units = identities(1, n, unit, 0),
                                         .clips = true};
    const mo_safeguards_tuning safeguards = {
        .robustness = {.alternatives = 1,
                       .frequencies = FREQUENCIES,
                       .tables = 1,
                       .phases = phases,
                       .echoes = echoes,
                       .table = zeros(FREQUENCIES),
                       .scales = filled(FREQUENCIES, 1),
                       .fading = pick(0, 1) ? filled(1, 3e-5) : NULL},
        .P = identities(1, n, p, 0),
        .input_scale = filled(n, 1 / unit),
    };
    const mo_least_squares_tuning tuning = {
        .ideal = {.horizon = HORIZON,
                  .units = features.units,
                  .preview = identities(HORIZON, n, -unit * p, 0.5 - k),
                  .P = safeguards.P},
        .experts = {.count = 3,
                    .groups = pick(0, 1) ? n : 1,
                    .step_sizes = (const double[]){0.5, 1, 2},
                    .switching_weight = 0.5,
                    .ridge = 0.005},
        .optimal_gain = pick(0, 1), /* if not, the ideal action comes from a rollout */
    };
    mo_controller_spec spec = {.learner = &mo_least_squares, .memory = MEMORY, .rollout = HORIZON};
    spec.dx = spec.du = n, spec.tuning = &tuning;
    spec.features = &features, spec.safeguards = &safeguards;
    spec.A = identities(1, n, 0.5, 0), spec.B = identities(1, n, 1, 0);
    spec.K = identities(1, n, k, 0);
    double *load = randoms(n), *w = zeros(LONG_RUN * n), *cheapest = zeros(n);
    for (mo_int t = 0; t < LONG_RUN; t++)
        mo_copy(n, load, w + t * n);
    add_product(n, 1, 0.4, load, filled(1, 1), cheapest);
    REQUIRE_CLOSE(n, run(spec, w, LONG_RUN).states + LONG_RUN * n, cheapest, 0.01);
}
