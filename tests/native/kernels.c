/* The kernels that are sums, against plain loops. Rows have gaps between them, and outputs are
 * compared gaps and all, so that a write past a ragged edge shows. */
#include "kernels/kernels.h"

#include <math.h>

#include "checks.h"

static mo_int padded(mo_int n) { return n + pick(0, 3); }

void check_product(void)
{
    const mo_int m = pick(1, 15), n = pick(1, 80), k = pick(1, 20);
    const bool transposed = pick(0, 1);
    mo_product p = {.m = m, .n = n, .k = k};
    p.a_row = transposed ? 1 : padded(k), p.a_column = transposed ? padded(m) : 1;
    p.b_row = padded(n), p.c_row = padded(n), p.keep_step = pick(0, 1);
    p.a = randoms(m * p.a_row + k * p.a_column), p.b = randoms(k * p.b_row);
    p.c = randoms(m * p.c_row), p.keep = pick(0, 2) ? randoms(m) : NULL;
    double *truth = copy_of(m * p.c_row, p.c);
    for (mo_int i = 0; i < m; i++) {
        for (mo_int j = 0; j < n; j++) {
            double *entry = truth + i * p.c_row + j;
            *entry *= p.keep ? p.keep[i * p.keep_step] : 0;
            for (mo_int l = 0; l < k; l++)
                *entry += p.a[i * p.a_row + l * p.a_column] * p.b[l * p.b_row + j];
            if (!p.keep)
                p.c[i * p.c_row + j] = NAN; /* which must not be read */
        }
    }
    mo_cpu->product(&p);
    REQUIRE_CLOSE(m * p.c_row, p.c, truth, ROUNDING);
}

void check_dots(void)
{
    const mo_int m = pick(1, 11), n = pick(1, 11), k = pick(1, 80), parts = pick(1, 3);
    mo_dots p = {.m = m, .n = n, .k = k, .parts = parts};
    p.a_row = padded(k), p.b_row = padded(k), p.c_row = padded(n);
    p.a_part = padded(m * p.a_row), p.b_part = padded(n * p.b_row);
    p.a = randoms(parts * p.a_part), p.b = randoms(parts * p.b_part), p.c = randoms(m * p.c_row);
    double *truth = copy_of(m * p.c_row, p.c);
    for (mo_int i = 0; i < m; i++) {
        for (mo_int j = 0; j < n; j++) {
            double sum = 0;
            for (mo_int part = 0; part < parts; part++)
                for (mo_int l = 0; l < k; l++)
                    sum += p.a[part * p.a_part + i * p.a_row + l] *
                           p.b[part * p.b_part + j * p.b_row + l];
            truth[i * p.c_row + j] = sum;
        }
    }
    mo_cpu->dots(&p);
    REQUIRE_CLOSE(m * p.c_row, p.c, truth, ROUNDING);
}

void check_dot(void)
{
    const mo_int n = pick(0, 100);
    const double *x = randoms(n + 1), *y = randoms(n + 1), found = mo_cpu->dot(n, x, y);
    double truth = 0;
    for (mo_int i = 0; i < n; i++)
        truth += x[i] * y[i];
    REQUIRE_CLOSE(1, &found, &truth, ROUNDING);
}

void check_largest(void)
{
    const mo_int n = pick(1, 40);
    double *x = randoms(n + 1), truth = 0;
    x[n] = NAN;
    for (mo_int i = 0; i < n; i++)
        truth = fmax(truth, fabs(x[i]));
    REQUIRE(mo_cpu->largest(n, x) == truth);
    const double poison = (const double[]){NAN, INFINITY, -INFINITY}[pick(0, 2)];
    x[pick(0, n - 1)] = poison;
    REQUIRE(isnan(mo_cpu->largest(n, x)));
}

void check_combine(void)
{
    const mo_int n = pick(0, 40);
    const double a = uniform(), b = uniform();
    double *x = randoms(n + 1), *y = randoms(n + 1), *apart = randoms(n + 1);
    double *out = (double *[]){x, y, apart}[pick(0, 2)], *truth = copy_of(n + 1, out);
    for (mo_int i = 0; i < n; i++)
        truth[i] = a * x[i] + b * y[i];
    mo_cpu->combine(n, a, x, b, y, out);
    REQUIRE_CLOSE(n + 1, out, truth, ROUNDING);
}

static void check_pass(bool approaching)
{
    const mo_int count = pick(1, 10), n = pick(1, pick(0, 3) ? 40 : 1100), stride = padded(n);
    mo_pass p = {.count = count, .size = n, .stride = stride};
    p.experts = randoms(count * stride), p.weights = randoms(count);
    p.moved = randoms(count), p.mixture = randoms(stride);
    const double *steps = randoms(count), *targets = randoms(count * stride);
    double *experts = copy_of(count * stride, p.experts), *moved = copy_of(count, p.moved);
    double *mixture = copy_of(stride, p.mixture);
    mo_clear(n, mixture);
    for (mo_int i = 0; i < count; i++) {
        for (mo_int j = 0; j < n; j++) {
            double *x = experts + i * stride + j;
            const double move =
                approaching ? steps[i] * (targets[j] - *x) : targets[i * stride + j] - *x;
            *x += move;
            moved[i] += move * move;
            mixture[j] += p.weights[i] * *x;
        }
    }
    if (approaching)
        mo_cpu->approach(&p, steps, targets);
    else
        mo_cpu->replace(&p, targets);
    REQUIRE_CLOSE(count * stride, p.experts, experts, ROUNDING);
    REQUIRE_CLOSE(count, p.moved, moved, ROUNDING * (double)n);
    REQUIRE_CLOSE(stride, p.mixture, mixture, ROUNDING);
}

void check_approach(void) { check_pass(true); }
void check_replace(void) { check_pass(false); }

void check_fold(void)
{
    const mo_int count = pick(1, 5), rows = pick(1, 5), n = pick(1, 30), area = rows * n;
    const mo_int pending = pick(1, MO_MAX_PENDING);
    mo_fold f = {.count = count, .rows = rows, .columns = n, .pending = pending};
    f.stride = padded(area), f.response_row = padded(rows);
    f.experts = randoms(count * f.stride), f.keep = randoms(count);
    f.shares = randoms(count * pending), f.vertices = randoms(pending * area);
    f.probes = randoms(pending * n);
    double *experts = copy_of(count * f.stride, f.experts), *responses[MO_MAX_PENDING];
    for (mo_int i = 0; i < count; i++) {
        for (mo_int j = 0; j < area; j++) {
            experts[i * f.stride + j] *= f.keep[i];
            for (mo_int a = 0; a < pending; a++)
                experts[i * f.stride + j] += f.shares[i * pending + a] * f.vertices[a * area + j];
        }
    }
    for (mo_int a = 0; a < pending; a++) {
        f.responses[a] = randoms(count * f.response_row);
        responses[a] = copy_of(count * f.response_row, f.responses[a]);
        for (mo_int i = 0; i < count; i++) {
            double *response = responses[a] + i * f.response_row;
            mo_clear(rows, response);
            for (mo_int j = 0; j < area; j++)
                response[j / n] += experts[i * f.stride + j] * f.probes[a * n + j % n];
        }
    }
    mo_cpu->fold(&f);
    REQUIRE_CLOSE(count * f.stride, f.experts, experts, ROUNDING);
    for (mo_int a = 0; a < pending; a++)
        REQUIRE_CLOSE(count * f.response_row, f.responses[a], responses[a], ROUNDING);
}

void check_track(void)
{
    const mo_int parts = pick(1, 3), count = pick(1, 10), n = pick(1, 40), area = count * n;
    mo_tracking t = {.parts = parts, .count = count, .n = n, .apart = padded(n)};
    t.steps = randoms(count), t.targets = randoms(parts * t.apart);
    t.probes = pick(0, 2) ? randoms(parts * t.apart) : NULL;
    t.rows = randoms(parts * area + 1), t.products = randoms(count + 1),
    t.totals = randoms(area + 1);
    double *rows = copy_of(parts * area + 1, t.rows), *products = copy_of(count + 1, t.products);
    double *totals = copy_of(area + 1, t.totals);
    mo_clear(t.probes ? area : 0, totals);
    for (mo_int k = 0; k < parts * area; k++) {
        const mo_int i = k % area / n, at = k / area * t.apart + k % n;
        products[i] += t.probes ? t.probes[at] * rows[k] : 0;
        rows[k] += t.steps[i] * (t.targets[at] - rows[k]);
        totals[k % area] += t.probes ? rows[k] : 0;
    }
    mo_cpu->track(&t);
    REQUIRE_CLOSE(parts * area + 1, t.rows, rows, ROUNDING);
    REQUIRE_CLOSE(count + 1, t.products, products, ROUNDING);
    REQUIRE_CLOSE(area + 1, t.totals, totals, ROUNDING);
}
