/* Loops over arrays, written without branches or tables so that compilers vectorise them.
 * exp and log are accurate to about two units in the last place. */
#ifndef ROBHMM_VECTOR_MATH_H
#define ROBHMM_VECTOR_MATH_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Where the loader can choose a version at run time, one binary uses the widest registers. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define ROBHMM_WIDEST __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define ROBHMM_WIDEST
#endif

/* ln 2 in two parts; the first has enough trailing zeros to be multiplied exactly. */
#define ROBHMM_LN2_HIGH 0.693147180369123816490
#define ROBHMM_LN2_LOW 1.90821492927058770002e-10

static inline uint64_t robhmm_bits(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
static inline double robhmm_double(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }

/* out = exp(x - shift) for x <= shift, and 0 where that is below exp(-700). */
ROBHMM_WIDEST static void shifted_exp(const double *x, const double *shift, double *out,
                                      ptrdiff_t n)
{
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it rounds to an integer */
    for (ptrdiff_t t = 0; t < n; t++) {
        double v = x[t] - shift[t];
        double rounded = v * 1.4426950408889634 + rounder;
        double k = rounded - rounder;
        double r = (v - k * ROBHMM_LN2_HIGH) - k * ROBHMM_LN2_LOW;
        double r2 = r * r, r4 = r2 * r2;
        double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
        double mid = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
        double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600);
        double series = 1.0 + (r + r2 * (low + r4 * (mid + r4 * high)));
        double value = series * robhmm_double((robhmm_bits(rounded) + 1023) << 52);
        out[t] = v < -700.0 ? 0.0 : value;
    }
}

/* peak = max(peak, x). */
ROBHMM_WIDEST static void raise_to(const double *x, double *peak, ptrdiff_t n)
{
    for (ptrdiff_t t = 0; t < n; t++)
        peak[t] = x[t] > peak[t] ? x[t] : peak[t];
}

/* Set the flags where x is NaN or not below the limit; return whether there were any. */
ROBHMM_WIDEST static int flag_beyond(const double *x, double limit, int *flags, ptrdiff_t n)
{
    int any = 0;
    for (ptrdiff_t t = 0; t < n; t++) {
        int beyond = !(x[t] < limit);
        flags[t] |= beyond;
        any |= beyond;
    }
    return any;
}

/* x = log(x) in place, for positive normal x. */
ROBHMM_WIDEST static void log_in_place(double *x, ptrdiff_t n)
{
    const uint64_t one = 0x3ff0000000000000ULL, root_half = 0x3fe6a09e667f3bcdULL;
    for (ptrdiff_t t = 0; t < n; t++) {
        /* x = 2^k m with m in [sqrt(1/2), sqrt(2)), and log m = 2 artanh((m - 1) / (m + 1)). */
        uint64_t bits = robhmm_bits(x[t]) + (one - root_half);
        double k = robhmm_double((bits >> 52) | 0x4330000000000000ULL) - 4503599627371519.0;
        double m = robhmm_double((bits & 0x000fffffffffffffULL) + root_half);
        double s = (m - 1.0) / (m + 1.0), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
        double low = (2.0 / 3 + s2 * (2.0 / 5)) + s4 * (2.0 / 7 + s2 * (2.0 / 9));
        double high = (2.0 / 11 + s2 * (2.0 / 13)) + s4 * (2.0 / 15 + s2 * (2.0 / 17));
        double tail = s * s2 * (low + s8 * (high + s8 * (2.0 / 19)));
        x[t] = k * ROBHMM_LN2_HIGH + (2.0 * s + (tail + k * ROBHMM_LN2_LOW));
    }
}

#endif
