/* `real` holds a value at POINTS points side by side, or at one. Truth is 1, and falsehood 0. */
#include <math.h>

#define REPEAT(i, n) _Pragma("GCC unroll 1") for (int i = 0; i < (n); i++)
#ifdef LONG_SOURCE /* which would take minutes to compile, if it were all inlined and unrolled */
#define FOR REPEAT
#define LAW static __attribute__((noinline, unused))
#define LARGE static _Thread_local /* an array that a thread's stack might not hold */
#else
#define FOR(i, n) _Pragma("GCC unroll 8") for (int i = 0; i < (n); i++)
#define LAW INLINE
#define LARGE
#endif
#define UNROLLED(i, n) _Pragma("GCC unroll 16") for (int i = 0; i < (n); i++)

static const double RECIPROCAL_FACTORIAL[] = {
    1. / 1,       1. / 1,        1. / 2,         1. / 6,          1. / 24,
    1. / 120,     1. / 720,      1. / 5040,      1. / 40320,      1. / 362880,
    1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800, 1. / 87178291200};

#if defined(ONE_POINT) || defined(HUGE_SOURCE)
typedef double real;
enum { POINTS = 1 };
#define LANE(x, l) (x)
#define less(a, b) ((a) < (b))
#define less_equal(a, b) ((a) <= (b))
#define equal(a, b) ((a) == (b))
#define where(condition, a, b) ((condition) != 0 ? (a) : (b))
#define any(condition) ((condition) != 0)
#define pick(a, b, x, y) ((a) < (b) ? (x) : (y))
#else
typedef lanes real;
enum { POINTS = LANES };
#define LANE(x, l) (x)[l]
#define less(a, b) truth(wide(a) < wide(b))
#define less_equal(a, b) truth(wide(a) <= wide(b))
#define equal(a, b) truth(wide(a) == wide(b))
#define where(condition, a, b) blend(wide(condition) != 0, wide(a), wide(b))
#define any(condition) some(wide(condition) != 0)
#define pick(a, b, x, y) blend((a) < (b), x, y)
#endif

/* A number, at every point. */
#define wide(x) ((x) - (real){0})

#if !(defined(ONE_POINT) || defined(HUGE_SOURCE))
INLINE real truth(mask holds) {
  return (real)(holds & (mask)wide(1.0));
}
INLINE real blend(mask holds, real a, real b) {
  return (real)((holds & (mask)a) | (~holds & (mask)b));
}
#ifndef __has_builtin
#define __has_builtin(name) 0
#endif
INLINE bool some(mask holds) {
#if LANES == 8 && __has_builtin(__builtin_ia32_cmpq512_mask)
  return __builtin_ia32_cmpq512_mask(holds, (mask){0}, /* not equal */ 4, -1);
#elif LANES == 4 && __has_builtin(__builtin_ia32_movmskpd256)
  return __builtin_ia32_movmskpd256((real)holds);
#else
  long long found = 0;
  LOOP(l, LANES) found |= holds[l];
  return found;
#endif
}

/* The functions of math.h, lane by lane. The compiler has instructions for the first few. */
#define BY_LANE(name)                                                                              \
  static inline real wide_##name(real x) {                                                         \
    double out[LANES];                                                                             \
    LOOP(l, LANES) out[l] = name(x[l]);                                                            \
    return AT(out);                                                                                \
  }
/* clang-format off */
BY_LANE(sqrt) BY_LANE(expm1) BY_LANE(log1p) BY_LANE(cbrt) BY_LANE(erf) BY_LANE(sin) BY_LANE(cos)
BY_LANE(tan) BY_LANE(sinh) BY_LANE(cosh) BY_LANE(tanh) BY_LANE(asin) BY_LANE(acos) BY_LANE(atan)
BY_LANE(asinh) BY_LANE(acosh) BY_LANE(atanh) BY_LANE(log) BY_LANE(exp) BY_LANE(floor) BY_LANE(ceil)
#define sqrt wide_sqrt
#define floor wide_floor
#define ceil wide_ceil
#define expm1 wide_expm1
#define log1p wide_log1p
#define cbrt wide_cbrt
#define erf wide_erf
#define sin wide_sin
#define cos wide_cos
#define tan wide_tan
#define sinh wide_sinh
#define cosh wide_cosh
#define tanh wide_tanh
#define asin wide_asin
#define acos wide_acos
#define atan wide_atan
#define asinh wide_asinh
#define acosh wide_acosh
#define atanh wide_atanh
    /* clang-format on */

    static inline real wide_pow(real x, real y) {
  LOOP(l, LANES) x[l] = pow(x[l], y[l]);
  return x;
}
static inline real wide_atan2(real y, real x) {
  LOOP(l, LANES) y[l] = atan2(y[l], x[l]);
  return y;
}
INLINE real wide_fma(real x, real y, real z) {
  double out[LANES];
  LOOP(l, LANES) out[l] = fma(x[l], y[l], z[l]);
  return AT(out);
}
INLINE real wide_fabs(real x) {
  return (real)((mask)x & ~(mask)wide(-0.0));
}
#define atan2 wide_atan2
#define pow wide_pow
#define fma wide_fma
#define fabs wide_fabs

/* log 2 in two parts, of which the first times an exponent is exact. Adding 1.5·2⁵² to a number
 * rounds it, and leaves the whole number in the last bits. */
static const double LOG_2_HIGH = 0x1.62e42fee00000p-1, LOG_2_LOW = 0x1.a39ef35793c76p-33;
static const double ROUNDER = 0x1.8p52;
typedef unsigned long long bits __attribute__((vector_size(8 * LANES)));

/* With x = 2ᵏ(1 + f) and s = f/(2 + f), log(1 + f) = 2 atanh s = f − s(f − Σ 2s²ⁿ/(2n + 1)). */
LAW real vector_log(real x) {
  if (__builtin_expect(some(~((x >= 0x1p-1022) & (x < INFINITY))), 0)) return wide_log(x);
  bits exponent = ((bits)x - (bits)wide(0x1.6a09e667f3bcdp-1) + (bits)wide(1.0)) >> 52;
  real k = (real)(exponent + (bits)wide(ROUNDER)) - (ROUNDER + 1023);
  real f = (real)((bits)x - (exponent << 52) + (bits)wide(1.0)) - 1, s = f / (2 + f);
  real z = s * s, w = z * z, odd = {0}, even = {0};
  UNROLLED(n, 5) even = even * w + 2. / (21 - 4 * n), odd = odd * w + 2. / (19 - 4 * n);
  return k * LOG_2_HIGH + (f - (s * (f - (odd * z + even * w)) - k * LOG_2_LOW));
}

/* With x = k log 2 + r, by Taylor's series in r. */
LAW real vector_exp(real x) {
  if (__builtin_expect(some(~(fabs(x) < 708)), 0)) return wide_exp(x);
  real shifted = x * 0x1.71547652b82fep0 + ROUNDER, k = shifted - ROUNDER;
  real r = x - k * LOG_2_HIGH - k * LOG_2_LOW, sum = {0};
  UNROLLED(n, 12) sum = sum * r + RECIPROCAL_FACTORIAL[13 - n];
  return (real)((bits)(1 + (r + r * r * sum)) + ((bits)shifted << 52));
}
#define log vector_log
#define exp vector_exp
#endif
