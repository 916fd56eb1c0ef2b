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

/* Where entry i of vector k of matrix g lies, and where that matrix's entry (i, j <= i) does. */
static mo_int vector_at(const mo_symmetric *p, mo_int g, mo_int k, mo_int i)
{
    return p->count == 1 ? k * mo_padded(p->side) + i : (k * p->side + i) * mo_padded(p->count) + g;
}

static mo_int matrix_at(const mo_symmetric *p, mo_int g, mo_int i, mo_int j)
{
    return p->count == 1 ? i * mo_padded(p->side) + j
                         : (i * (i + 1) / 2 + j) * mo_padded(p->count) + g;
}

void check_symmetric(void)
{
    const mo_int count = pick(0, 1) ? 1 : pick(2, 11), n = pick(1, count == 1 ? 27 : 10);
    const mo_int lanes = count == 1 ? 1 : mo_padded(count), length = mo_padded(n) * lanes;
    double *pending = zeros(2 * length), *probes = zeros(2 * length);
    mo_symmetric p = {.count = count, .side = n, .pending = pending, .probes = probes};
    p.keep = uniform(), p.matrix = zeros(n * length);
    p.images = zeros(2 * length), p.products = randoms(3 * mo_padded(count));
    double *truths = zeros(count * n * n);
    for (mo_int g = 0; g < count; g++) {
        for (mo_int i = 0; i < n; i++) {
            for (mo_int k = 0; k < 2; k++) {
                const mo_int at = vector_at(&p, g, k, i);
                pending[at] = uniform(), probes[at] = uniform(), p.images[at] = uniform();
            }
            for (mo_int j = 0; j <= i; j++) {
                double entry = p.matrix[matrix_at(&p, g, i, j)] = uniform();
                if (count == 1) /* the tiles on the diagonal are whole */
                    p.matrix[matrix_at(&p, g, j, i)] = entry;
                entry *= p.keep;
                for (mo_int k = 0; k < 2; k++)
                    entry -= pending[vector_at(&p, g, k, i)] * pending[vector_at(&p, g, k, j)];
                truths[(g * n + i) * n + j] = truths[(g * n + j) * n + i] = entry;
            }
        }
    }
    mo_cpu->symmetric(&p);
    for (mo_int g = 0; g < count; g++) {
        double products[3] = {0};
        for (mo_int i = 0; i < n; i++) {
            const double *row = truths + (g * n + i) * n;
            for (mo_int j = 0; j <= i; j++)
                REQUIRE_CLOSE(1, p.matrix + matrix_at(&p, g, i, j), row + j, ROUNDING);
            for (mo_int k = 0; k < 2; k++) {
                double image = 0;
                for (mo_int j = 0; j < n; j++)
                    image += row[j] * probes[vector_at(&p, g, k, j)];
                REQUIRE_CLOSE(1, p.images + vector_at(&p, g, k, i), &image, ROUNDING);
                for (mo_int other = 0; other <= k; other++)
                    products[k + other] += image * probes[vector_at(&p, g, other, i)];
            }
        }
        for (mo_int k = 0; k < 3; k++)
            REQUIRE_CLOSE(1, p.products + k * mo_padded(count) + g, products + k,
                          ROUNDING * (double)n);
    }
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
    float *echoes = (float *)zeros(m * size);
    mo_echoes p = {.count = count, .rows = m, .columns = n, .echoes = echoes};
    p.policy = randoms(2 * m * n), p.residuals = randoms(size), p.tried = randoms(size);
    p.responses = randoms(2 * m * count), p.gains = randoms(count);
    p.work = randoms(size + 2 * m * count);
    double *old = copy_of(size, p.residuals), *next = zeros(size), *back = zeros(size);
    double *responses = zeros(2 * m * count), *actions = zeros(2 * m * count);
    double *gains = zeros(count), *T = zeros(2 * m * n);
    for (mo_int s = 0; s < count; s++) {
        const bool silent = !pick(0, 4);
        for (mo_int i = 0; i < m; i++)
            for (mo_int j = 0; j < 2 * n; j++)
                T[(2 * i + j % 2) * n + j / 2] = echoes[(2 * i * n + j) * count + s] =
                    silent ? 0 : (float)uniform();
        const double first = pass_through(m, n, count, p.policy, old + s, responses + s, back + s);
        const double second = pass_through(m, n, count, T, back + s, actions + s, next + s);
        gains[s] = second / first;
        for (mo_int k = s; k < size; k += count)
            next[k] = silent ? old[k] : next[k] / second;
    }
    mo_cpu->echo(&p);
    REQUIRE_CLOSE(size, p.tried, old, 0);
    REQUIRE_CLOSE(size, p.residuals, next, ROUNDING);
    REQUIRE_CLOSE(2 * m * count, p.responses, responses, ROUNDING);
    REQUIRE_CLOSE(count, p.gains, gains, ROUNDING);
}
