/* Subnormal numbers cost a hundred cycles each on some processors, and a decaying state or a
 * forgotten expert is full of them. The core flushes them to zero while it runs, and hands the
 * caller's mode back before it returns or calls out. */
#ifndef MO_FPENV_H
#define MO_FPENV_H

#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>

#define MO_FLUSH_BITS 0x8040u /* flush results to zero; read subnormal operands as zero */

/* Sets the flushing bits to `mode`, and returns what they were. */
static inline unsigned mo_fp_swap(unsigned mode)
{
    unsigned control = _mm_getcsr();
    if ((control & MO_FLUSH_BITS) != mode)
        _mm_setcsr((control & ~MO_FLUSH_BITS) | mode);
    return control & MO_FLUSH_BITS;
}
#elif defined(__aarch64__) && defined(__GNUC__)
#include <stdint.h>

#define MO_FLUSH_BITS 0x1000000u /* FPCR.FZ, which covers both results and operands */

static inline unsigned mo_fp_swap(unsigned mode)
{
    uint64_t control;
    __asm__ volatile("mrs %0, fpcr" : "=r"(control));
    if ((control & MO_FLUSH_BITS) != mode)
        __asm__ volatile("msr fpcr, %0" ::"r"((control & ~(uint64_t)MO_FLUSH_BITS) | mode)
                         : "memory");
    return (unsigned)(control & MO_FLUSH_BITS);
}
#else
#define MO_FLUSH_BITS 0u

static inline unsigned mo_fp_swap(unsigned mode) { return mode; }
#endif

static inline unsigned mo_fp_flush(void) { return mo_fp_swap(MO_FLUSH_BITS); }

#endif
