/* Runs every check with each instruction set that the processor has, on the same cases. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/fpenv.h"
#include "checks.h"
#include "kernels/kernels.h"

static const struct {
    const char *name;
    void (*run)(void);
    int cases;
} CHECKS[] = {
    {"flushing", check_flushing, 1},
    {"flushing in workers", check_flushing_in_workers, 1},
    {"product", check_product, 300},
    {"dots", check_dots, 200},
    {"dot", check_dot, 200},
    {"largest", check_largest, 200},
    {"combine", check_combine, 200},
    {"approach", check_approach, 100},
    {"replace", check_replace, 100},
    {"fold", check_fold, 200},
    {"track", check_track, 200},
    {"adapt", check_adapt, 100},
    {"Bierman's update", check_bierman, 100},
    {"echo", check_echo, 50},
    {"map_spectra", check_map_spectra, 40},
    {"vertices of products", check_vertices_of_products, 40},
    {"shrinkage", check_shrinkage, 50},
    {"spectral ball", check_spectral_ball, 20},
    {"the paper's controller", check_dense, 3},
    {"its deferred form", check_deferred, 2},
    {"its dual form, on a sparse plant", check_dual, 6},
    {"Scream", check_scream, 3},
    {"the default controller", check_default, 4},
};

mo_arena case_memory = {.limit = 1e9};
static const char *running;
static int seed;
static uint64_t random_state;

/* Steele, Lea and Flood's SplitMix64, since `rand` differs between platforms. */
static uint64_t random_bits(void)
{
    uint64_t z = random_state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

mo_int pick(mo_int least, mo_int most)
{
    return least + (mo_int)(random_bits() % (uint64_t)(most - least + 1));
}

double uniform(void) { return (double)(random_bits() >> 11) * 0x1p-52 - 1; }

double *zeros(mo_int n)
{
    double *x = mo_take(&case_memory, 1, 1, n);
    REQUIRE(x != NULL);
    return x;
}

/* Off the cache line by a random count of numbers, as a user's arrays are. */
double *randoms(mo_int n)
{
    double *x = zeros(n + MO_MAX_LANES) + pick(0, MO_MAX_LANES - 1);
    for (mo_int i = 0; i < n; i++)
        x[i] = uniform();
    return x;
}

double *copy_of(mo_int n, const double *x)
{
    double *copy = zeros(n);
    mo_copy(n, x, copy);
    return copy;
}

void require(bool holds, const char *what, const char *file, int line)
{
    if (holds)
        return;
    fprintf(stderr, "%s:%d: %s with %s, case %d, failed: %s\n", file, line, running, mo_cpu->name,
            seed, what);
    exit(EXIT_FAILURE);
}

void require_close(mo_int n, const double *found, const double *truth, double tolerance,
                   const char *file, int line)
{
    for (mo_int i = 0; i < n; i++) {
        if (!(fabs(found[i] - truth[i]) <= tolerance)) {
            char what[128];
            snprintf(what, sizeof what, "entry %ld is %.17g, not %.17g", (long)i, found[i],
                     truth[i]);
            require(false, what, file, line);
        }
    }
}

int main(void)
{
    for (int set = 0; mo_supported_kernels(set); set++) {
        mo_cpu = mo_supported_kernels(set);
        int passed = 0;
        for (size_t i = 0; i < sizeof CHECKS / sizeof *CHECKS; i++) {
            running = CHECKS[i].name;
            for (seed = 0; seed < CHECKS[i].cases; seed++, passed++) {
                random_state = (uint64_t)seed;
                const unsigned mode = mo_fp_flush(); /* as the bindings do around a call */
                CHECKS[i].run();
                mo_fp_swap(mode);
                mo_arena_release(&case_memory);
            }
        }
        printf("%s, %d-wide: %d cases passed\n", mo_cpu->name, mo_cpu->lanes, passed);
    }
    return EXIT_SUCCESS;
}
