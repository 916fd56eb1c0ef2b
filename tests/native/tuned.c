/* The default controller's own kernels, against plain loops. */
#include <math.h>

#include "checks.h"
#include "kernels/kernels.h"

/* Rows outside the range must stay as they are. */
void check_adapt(void)
{
    const mo_int rows = pick(1, 5), memory = pick(1, 4), width = pick(1, 19);
    const mo_int n = memory * width, size = rows * n;
    const mo_int start = pick(0, rows - 1), stop = pick(start + 1, rows);
    mo_adaptation p = {.rows = rows, .memory = memory, .width = width, .gains_apart = n};
    p.decision = randoms(size), p.trace = pick(0, 1) ? randoms(size) : NULL;
    p.stride = uniform(), p.shift = uniform(), p.keep = uniform();
    p.factors = randoms(2 * rows), p.gains = randoms(2 * n);
    p.relevance = pick(0, 1) ? randoms(rows * width) : NULL;
    p.example = randoms(n), p.recent = randoms(n);
    p.phases = pick(0, 2) ? randoms(2 * memory) : NULL;
    p.responses = randoms(3 * rows), p.spectrum = randoms(2 * rows * width);
    double *X = copy_of(size, p.decision), *Z = p.trace ? copy_of(size, p.trace) : zeros(size);
    double *responses = copy_of(3 * rows, p.responses);
    double *spectrum = copy_of(2 * rows * width, p.spectrum);
    for (mo_int r = start; r < stop; r++) {
        double *x = X + r * n, *z = Z + r * n;
        responses[r] = responses[rows + r] = responses[2 * rows + r] = 0;
        for (mo_int l = 0; l < n; l++) {
            double G = p.factors[r] * p.gains[l] + p.factors[rows + r] * p.gains[n + l];
            G *= p.relevance ? p.relevance[r * width + l % width] : 1;
            x[l] += p.stride * G + p.shift * z[l];
            z[l] = p.trace ? p.keep * z[l] + G : 0;
            responses[r] += x[l] * p.example[l];
            responses[rows + r] += z[l] * p.example[l];
            responses[2 * rows + r] += x[l] * p.recent[l];
        }
        for (mo_int part = 0; p.phases && part < 2; part++) {
            double *out = spectrum + (2 * r + part) * width;
            mo_clear(width, out);
            for (mo_int l = 0; l < n; l++)
                out[l % width] += p.phases[part * memory + l / width] * x[l];
        }
    }
    mo_cpu->adapt(&p, start, stop);
    REQUIRE_CLOSE(size, p.decision, X, ROUNDING);
    if (p.trace)
        REQUIRE_CLOSE(size, p.trace, Z, ROUNDING);
    REQUIRE_CLOSE(3 * rows, p.responses, responses, ROUNDING);
    REQUIRE_CLOSE(2 * rows * width, p.spectrum, spectrum, ROUNDING);
}

static float *float_zeros(mo_int n) { return (float *)zeros(n); }

static double *widened(mo_int n, const float *x)
{
    double *wide = zeros(n);
    for (mo_int i = 0; i < n; i++)
        wide[i] = x[i];
    return wide;
}

static double *multiplied_out(const mo_ud *p, mo_int g)
{
    const mo_int n = p->side;
    double *P = zeros(n * n);
    for (mo_int l = 0; l < n; l++)
        for (mo_int i = 0; i <= l; i++)
            for (mo_int j = 0; j <= l; j++)
                P[i * n + j] += (double)*mo_ud_upper(p, g, i, l) * *mo_ud_diagonal(p, g, l) *
                                *mo_ud_upper(p, g, j, l);
    return P;
}

/* Sets `image` to P times example k of matrix g, and returns its product with example `other`. */
static double image_of(const mo_ud *p, mo_int g, const double *P, int k, int other, double *image)
{
    double product = 0;
    mo_clear(p->side, image);
    for (mo_int i = 0; i < p->side; i++) {
        for (mo_int j = 0; j < p->side; j++)
            image[i] += P[i * p->side + j] * p->scales[k] * p->examples[k][j * p->count + g];
        product += image[i] * p->scales[other] * p->examples[other][i * p->count + g];
    }
    return product;
}

/* The truth is Sherman and Morrison's formula, twice, on P itself. */
void check_bierman(void)
{
    const mo_int count = pick(0, 1) ? 1 : pick(2, 19), n = pick(1, count == 1 ? 75 : 10);
    const mo_int length = mo_padded(n) * (count == 1 ? 1 : mo_padded(count)), size = n * count;
    const mo_int room = count == 1 ? length : size;
    mo_ud p = {count, n, room + 1, (float)(2 + uniform()), 1.25f, 10, .scales = {0.3, -0.2}};
    p.upper = float_zeros(mo_padded(n) * length), p.diagonal = float_zeros(length);
    p.work = float_zeros(MO_UD_WORK * length), p.products = randoms(3 * count);
    p.examples[0] = randoms(size), p.examples[1] = randoms(size), p.gains = zeros(2 * room + 2);
    double *before[19], *image = zeros(n);
    for (mo_int g = 0; g < count; g++) {
        for (mo_int j = 0; j < n; j++) {
            *mo_ud_diagonal(&p, g, j) = (float)(0.6 + 0.5 * uniform());
            for (mo_int i = 0; i <= j; i++)
                *mo_ud_upper(&p, g, i, j) = i == j ? 1 : (float)(0.2 * uniform());
        }
        before[g] = multiplied_out(&p, g);
    }
    mo_cpu->ud_project(&p), mo_cpu->ud_absorb(&p);
    REQUIRE(p.gains[room] == 0 && p.gains[2 * room + 1] == 0);
    for (mo_int g = 0; g < count; g++) {
        double *P = before[g];
        for (int k = 0; k < 3; k++) {
            const double product = image_of(&p, g, P, k > 0, k > 1, image);
            REQUIRE_CLOSE(1, p.products + k * count + g, &product, SINGLE_ROUNDING);
            for (mo_int i = 0; i < n; i++)
                REQUIRE_CLOSE(1, p.gains + (k > 0) * p.gains_apart + i * count + g, image + i,
                              SINGLE_ROUNDING);
        }
        for (int k = 0; k < 2; k++) {
            const double divisor = (k ? 1.0 / p.weight : 1) + image_of(&p, g, P, k, k, image);
            for (mo_int l = 0; l < n * n; l++)
                P[l] = (k ? p.growth : 1) * (P[l] - image[l / n] * image[l % n] / divisor);
        }
        REQUIRE_CLOSE(n * n, multiplied_out(&p, g), P, SINGLE_ROUNDING);
    }
    p.growth = 1e6f;
    mo_cpu->ud_project(&p), mo_cpu->ud_absorb(&p);
    REQUIRE(*mo_ud_diagonal(&p, count - 1, n - 1) == p.ceiling);
}

/* For X (m x 2 x n) and vectors whose numbers are `pitch` apart: middle = the conjugate of X in,
 * and out += X' middle. Returns the norm of `middle`. */
static double pass_through(mo_int m, mo_int n, mo_int pitch, const double *X, const double *in,
                           double *middle, double *out)
{
    double squares = 0;
    for (mo_int i = 0; i < m; i++) {
        const double *a = X + 2 * i * n, *b = a + n;
        double re = 0, im = 0;
        for (mo_int j = 0; j < n; j++) {
            re += a[j] * in[2 * j * pitch] - b[j] * in[(2 * j + 1) * pitch];
            im -= a[j] * in[(2 * j + 1) * pitch] + b[j] * in[2 * j * pitch];
        }
        for (mo_int j = 0; j < n; j++) {
            out[2 * j * pitch] += a[j] * re - b[j] * im;
            out[(2 * j + 1) * pitch] += a[j] * im + b[j] * re;
        }
        middle[2 * i * pitch] = re, middle[(2 * i + 1) * pitch] = im;
        squares += re * re + im * im;
    }
    return sqrt(squares);
}

/* Some lanes have no echo, as padding has none: their gain is zero, and their residual stays. */
void check_echo(void)
{
    const mo_int count = mo_padded(pick(1, 10)), m = pick(1, 9), n = pick(1, 9);
    const mo_int size = 2 * n * count;
    float *echoes = float_zeros(m * size);
    mo_echoes p = {.count = count, .rows = m, .columns = n, .echoes = echoes, .scale = 1e-100};
    double *M = randoms(2 * m * n), *policy = zeros(2 * m * n);
    for (mo_int k = 0; k < 2 * m * n; k++)
        policy[k] = M[k] / p.scale;
    p.policy = policy, p.residuals = float_zeros(size), p.tried = float_zeros(size);
    p.responses = float_zeros(2 * m * count), p.iterates = float_zeros(2 * m * count);
    p.gains = float_zeros(3 * count), p.work = float_zeros(size);
    p.narrowed = float_zeros(mo_padded(2 * m * n));
    for (mo_int k = 0; k < size; k++)
        p.residuals[k] = (float)uniform();
    double *old = widened(size, p.residuals), *next = zeros(size), *back = zeros(size);
    double *responses = zeros(2 * m * count), *actions = zeros(2 * m * count);
    double *gains = zeros(3 * count), *T = zeros(2 * m * n);
    for (mo_int s = 0; s < count; s++) {
        const bool silent = !pick(0, 4);
        for (mo_int i = 0; i < m; i++)
            for (mo_int j = 0; j < 2 * n; j++)
                T[(2 * i + j % 2) * n + j / 2] = echoes[(2 * i * n + j) * count + s] =
                    silent ? 0 : (float)uniform();
        const double first = pass_through(m, n, count, M, old + s, responses + s, back + s);
        const double second = pass_through(m, n, count, T, back + s, actions + s, next + s);
        gains[s] = second / first;
        for (mo_int k = s; k < size; k += count)
            next[k] = silent ? old[k] : next[k] / second;
        for (mo_int k = s; !silent && k < 2 * m * count; k += 2 * count) {
            const double a = actions[k] /= second, b = actions[k + count] /= second;
            gains[count + s] += a * responses[k] - b * responses[k + count];
            gains[2 * count + s] += a * responses[k + count] + b * responses[k];
        }
    }
    mo_cpu->echo(&p);
    REQUIRE_CLOSE(size, widened(size, p.tried), old, 0);
    REQUIRE_CLOSE(size, widened(size, p.residuals), next, SINGLE_ROUNDING);
    REQUIRE_CLOSE(2 * m * count, widened(2 * m * count, p.responses), responses, SINGLE_ROUNDING);
    REQUIRE_CLOSE(2 * m * count, widened(2 * m * count, p.iterates), actions, SINGLE_ROUNDING);
    REQUIRE_CLOSE(3 * count, widened(3 * count, p.gains), gains, SINGLE_ROUNDING);
}
