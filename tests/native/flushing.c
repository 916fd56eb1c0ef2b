/* Subnormal numbers are flushed while the core runs and only then, as arithmetic shows. */
#include <float.h>
#include <stdatomic.h>
#include <stdint.h>

#include "base/fpenv.h"
#include "base/threads.h"
#include "checks.h"
#include "kernels/kernels.h"

/* By its bits, since a comparison would itself read a subnormal number as zero. */
static bool is_zero(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits == 0;
}

/* Whether the kernels flush a subnormal result and a subnormal operand; they must agree. */
static bool flushes(void)
{
    const double normal = DBL_MIN, subnormal = DBL_MIN / 4;
    double small, large;
    mo_cpu->combine(1, 0.25, &normal, 0, &normal, &small);
    mo_cpu->combine(1, 16, &subnormal, 0, &normal, &large);
    REQUIRE(is_zero(small) == is_zero(large));
    return is_zero(small);
}

void check_flushing(void)
{
    mo_fp_swap(0);
    REQUIRE(!flushes());
    const unsigned outer = mo_fp_flush();
    REQUIRE(flushes());
    mo_fp_swap(mo_fp_flush()); /* a caller that flushes already goes on doing so */
    REQUIRE(flushes());
    mo_fp_swap(outer);
    REQUIRE(!flushes());
}

enum { THREADS = 3 };

typedef struct {
    atomic_int arrived;
    bool flushed[THREADS];
} meeting;

/* No task ends until all have begun, so each has a thread of its own. */
static void meet(void *context, mo_int index, int thread)
{
    meeting *m = context;
    (void)index;
    m->flushed[thread] = flushes();
    for (m->arrived++; m->arrived < metaofw_get_num_threads();)
        ;
}

/* Workers take their caller's mode for each job, whichever they had before. */
void check_flushing_in_workers(void)
{
    metaofw_set_num_threads(THREADS);
    const int threads = metaofw_get_num_threads(); /* Windows has no pool */
    for (int job = 0; job < 4; job++) {
        const bool flushing = job % 2;
        meeting m = {0};
        mo_fp_swap(flushing ? MO_FLUSH_BITS : 0);
        mo_parallel(threads, MO_PARALLEL_SIZE, meet, &m);
        for (int thread = 0; thread < threads; thread++)
            REQUIRE(m.flushed[thread] == flushing);
        REQUIRE(flushes() == flushing);
    }
    metaofw_set_num_threads(1);
}
