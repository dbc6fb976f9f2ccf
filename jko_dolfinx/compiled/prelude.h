/* What generated code, and the pointwise routines round it, call. */
#include <math.h>
#include <stdbool.h>

#define REPEAT(i, n) _Pragma("GCC unroll 1") for (int i = 0; i < (n); i++)
#define EACH_POINT(q, n) for (long q = 0; q < (n); q++)
#define INLINE static inline __attribute__((always_inline))
#ifdef LONG_SOURCE /* which would take minutes to compile, if it were all inlined and unrolled */
#define FOR REPEAT
#define LAW static __attribute__((noinline, unused))
#else
#define FOR(i, n) _Pragma("GCC unroll 8") for (int i = 0; i < (n); i++)
#define LAW INLINE
#endif

/* Unlike fmax and fmin these compile to one instruction. A NaN in `a` is kept. */
INLINE double larger(double a, double b) {
  return b > a ? b : a;
}
INLINE double smaller(double a, double b) {
  return b < a ? b : a;
}

/* Copy the column q of `values`. */
INLINE void gather(int rows, long n, const double values[][n], long q, double *out) {
  FOR(i, rows) out[i] = values[i][q];
}

/* A law such as (ρ − 1)/log ρ is 0/0 at one density. It is then taken this share away, which is
 * about where its rounding and its change are equal. Each species moves by its own multiple. */
INLINE double step_aside(double density, int species) {
  return -1e-7 * (species + 1) * density;
}

/* What rounding takes from a + b, by Knuth's two-sum, and from the `product` of a and b. */
INLINE double lost_in_sum(double a, double b) {
  double sum = a + b, part = sum - a;
  return (a - (sum - part)) + (b - part);
}
INLINE double lost_in_product(double a, double b, double product) {
  return fma(a, b, -product);
}

/* np.interp, and its slope. A table holds n nodes, and then their values. */
static inline int last_node_below(double x, const double *table, int n) {
  int low = 0;
  for (int high = n - 1; high - low > 1;) {
    int middle = (low + high) / 2;
    if (table[middle] <= x) low = middle;
    else high = middle;
  }
  return low;
}
static inline double interp_slope(double x, const double *table, int n) {
  if (!(x >= table[0] && x < table[n - 1])) return 0;
  const double *at = table + last_node_below(x, table, n);
  return (at[n + 1] - at[n]) / (at[1] - at[0]);
}
static inline double interp(double x, const double *table, int n) {
  if (!(x < table[n - 1])) return x == x ? table[2 * n - 1] : x;
  if (x < table[0]) return table[n];
  const double *at = table + last_node_below(x, table, n);
  return at[n] + (at[n + 1] - at[n]) * ((x - at[0]) / (at[1] - at[0]));
}

INLINE double ratio(double a, double b) {
  return b != 0 ? a / b : 0;
}

LAW double log_ratio(double a, double b) {
  double quotient = a / b;
  return quotient > 1e-300 && quotient < 1e300 ? log(quotient) : log(a) - log(b);
}

/* Σ (1 + growth·n) uⁿ / (n + shift)!, for |u| < 1/4, where the closed forms below cancel. */
static inline double series(double u, int shift, double growth) {
  static const double reciprocal_factorial[] = {1,
                                                1,
                                                1. / 2,
                                                1. / 6,
                                                1. / 24,
                                                1. / 120,
                                                1. / 720,
                                                1. / 5040,
                                                1. / 40320,
                                                1. / 362880,
                                                1. / 3628800,
                                                1. / 39916800,
                                                1. / 479001600,
                                                1. / 6227020800,
                                                1. / 87178291200};
  double sum = 0;
  for (int n = 11; n >= 0; n--) sum = sum * u + (1 + growth * n) * reciprocal_factorial[n + shift];
  return sum;
}

/* ℓ(a, b), a ∂ℓ/∂a and a² ∂²ℓ/∂a², given u = log(a/b). */
LAW double log_mean(double a, double b, double u) {
  return a == 0 || b == 0 ? 0 : fabs(u) < 0.25 ? b * series(u, 1, 0) : (a - b) / u;
}
LAW double log_mean_slope(double a, double b, double u) {
  return a == 0 || b == 0 ? 0 : fabs(u) < 0.25 ? b * series(u, 2, 1) : (a - (a - b) / u) / u;
}
LAW double log_mean_bend(double a, double b, double u) {
  if (a == 0 || b == 0) return 0;
  return fabs(u) < 0.25 ? -b * series(u, 3, 1) : (2 * (a - b) / u - a - b) / (u * u);
}
