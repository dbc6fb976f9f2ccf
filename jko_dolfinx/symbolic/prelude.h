/* What generated code, and the pointwise routines round it, call. */

#define EACH_POINT(q, n) for (long q = 0; q < (n); q += POINTS)

/* Unlike fmax and fmin these are one instruction for a number. A NaN in `a` is kept. */
INLINE real larger(real a, real b) {
  return pick(a, b, b, a);
}
INLINE real smaller(real a, real b) {
  return pick(b, a, b, a);
}
INLINE real is_finite(real x) {
  return less(fabs(x), INFINITY);
}
INLINE double sum_of(real x) {
  double sum = 0;
  LOOP(l, POINTS) sum += LANE(x, l);
  return sum;
}
INLINE double largest_of(real x) {
  double most = -INFINITY;
  LOOP(l, POINTS) most = fmax(most, LANE(x, l));
  return most;
}

/* The last of n points is repeated to fill a `real`. */
static __attribute__((noinline, cold, unused)) void
copy_last(long rows, long row_step, long step, long count, const double *values, real *out) {
  LOOP(i, rows)
    LOOP(l, POINTS) LANE(out[i], l) = values[i * row_step + (l < count ? l : count - 1) * step];
}

/* The processor foresees only a few streams, so load a later point's entry of a row of `size`. */
enum { POINTS_AHEAD = 32 };
INLINE void fetch_ahead(const double *entry, long size) {
  if (POINTS > 1) __builtin_prefetch(entry + POINTS_AHEAD * size);
}

/* Copy the column q of `values`, and back. */
INLINE void gather(int rows, long n, const double values[][n], long q, real *out) {
  if (POINTS == 1 || q + POINTS <= n)
    FOR(i, rows) out[i] = *(const real *)&values[i][q], fetch_ahead(&values[i][q], 1);
  else {
    real last[rows + 1];
    copy_last(rows, n, 1, n - q, (const double *)values + q, last);
    FOR(i, rows) out[i] = last[i];
  }
}
INLINE void scatter(int rows, long n, double values[][n], long q, const real *in) {
  if (POINTS == 1 || q + POINTS <= n)
    FOR(i, rows) *(real *)&values[i][q] = in[i], fetch_ahead(&values[i][q], 1);
  else
    FOR(i, rows) {
      real last = in[i];
      memcpy(&values[i][q], &last, (n - q) * sizeof(double));
    }
}

/* Gather those `rows` of `data`. For a row of −1, take the `uniform` number. */
INLINE void gather_data(int count, long n, const long *rows, const double *uniform,
                        const double data[][n], long q, real *out) {
  FOR(k, count)
    if (rows[k] < 0) out[k] = wide(uniform[k]);
    else gather(1, n, data + rows[k], q, out + k);
}

/* Copy the row q of `values`, and back. */
INLINE void gather_row(int size, long n, const double *values, long q, real *out) {
  FOR(k, size) {
    real entry = {0};
    LOOP(l, POINTS) LANE(entry, l) = values[(q + l < n ? q + l : n - 1) * size + k];
    out[k] = entry, fetch_ahead(values + q * size + k * POINTS, size);
  }
}
INLINE void scatter_row(int size, long n, double *values, long q, const real *in) {
  FOR(k, size)
    LOOP(l, POINTS) values[(q + l < n ? q + l : n - 1) * size + k] = LANE(in[k], l);
}

/* A repeated point weighs nothing. */
INLINE real weight_at(long n, const double *weights, long q) {
  if (POINTS == 1 || q + POINTS <= n) return *(const real *)(weights + q);
  real last = {0};
  memcpy(&last, weights + q, (n - q) * sizeof(double));
  return last;
}

INLINE void widen(int count, const double *numbers, real *out) {
  FOR(k, count) out[k] = wide(numbers[k]);
}

/* A law such as (ρ − 1)/log ρ is 0/0 at one density. It is then taken this share away, which is
 * about where its rounding and its change are equal. Each species moves by its own multiple. */
INLINE real step_aside(real density, int species) {
  return -1e-7 * (species + 1) * density;
}

/* Return whether all `values` are finite. Where they are not, move the densities off a law's 0/0.
 */
INLINE bool settled(int count, const real *values, int species, real *density) {
  real sum = {0};
  FOR(k, count) sum += values[k];
  if (!any(1 - is_finite(sum))) return true;
  FOR(i, species) density[i] += where(is_finite(sum), 0, step_aside(density[i], i));
  return false;
}

/* What rounding takes from a + b, by Knuth's two-sum, and from the `product` of a and b. */
INLINE real lost_in_sum(real a, real b) {
  real sum = a + b, part = sum - a;
  return (a - (sum - part)) + (b - part);
}
INLINE real lost_in_product(real a, real b, real product) {
  return fma(a, b, -product);
}

/* np.interp, and its slope. A table holds n nodes, and then their values. */
static inline const double *last_node_below(double x, const double *table, int n) {
  int low = 0;
  for (int high = n - 1; high - low > 1;) {
    int middle = (low + high) / 2;
    if (table[middle] <= x) low = middle;
    else high = middle;
  }
  return table + low;
}
static inline real interp_slope(real all, const double *table, int n) {
  LOOP(l, POINTS) {
    double x = LANE(all, l);
    const double *at = last_node_below(x, table, n);
    LANE(all, l) = x >= table[0] && x < table[n - 1] ? (at[n + 1] - at[n]) / (at[1] - at[0]) : 0;
  }
  return all;
}
static inline real interp(real all, const double *table, int n) {
  LOOP(l, POINTS) {
    double x = LANE(all, l);
    const double *at = last_node_below(x, table, n);
    if (!(x < table[n - 1])) LANE(all, l) = x == x ? table[2 * n - 1] : x;
    else if (x < table[0]) LANE(all, l) = table[n];
    else LANE(all, l) = at[n] + (at[n + 1] - at[n]) * ((x - at[0]) / (at[1] - at[0]));
  }
  return all;
}

/* 0, for a term that has a derivative all the same, and so changes only a Jacobian. */
INLINE real only_slope(real slope, real x) {
  (void)slope, (void)x;
  return wide(0.0);
}

INLINE real ratio(real a, real b) {
  return where(b, a / b, 0);
}

LAW real log_ratio(real a, real b) {
  real quotient = a / b, plain = less(1e-300, quotient) * less(quotient, 1e300);
  real result = log(where(plain, quotient, a));
  return any(1 - plain) ? where(plain, result, result - log(b)) : result;
}

/* Σ (1 + growth·n) uⁿ / (n + shift)!, for |u| < 1/4, where the closed forms below cancel. */
INLINE real series(real u, int shift, double growth) {
  real sum = {0};
  UNROLLED(k, 12) sum = sum * u + (1 + growth * (11 - k)) * RECIPROCAL_FACTORIAL[11 - k + shift];
  return sum;
}

/* Choose between the `closed` form and `factor` times that series. It is 0 if a or b is. */
INLINE real either(real a, real b, real u, real closed, real factor, int shift, double growth) {
  real near = less(fabs(u), 0.25);
  if (any(near)) closed = where(near, factor * series(u, shift, growth), closed);
  return where(a, where(b, closed, 0), 0);
}

/* ℓ(a, b), a ∂ℓ/∂a and a² ∂²ℓ/∂a², given u = log(a/b). */
LAW real log_mean(real a, real b, real u) {
  return either(a, b, u, (a - b) / u, b, 1, 0);
}
LAW real log_mean_slope(real a, real b, real u) {
  return either(a, b, u, (a - (a - b) / u) / u, b, 2, 1);
}
LAW real log_mean_bend(real a, real b, real u) {
  return either(a, b, u, (2 * (a - b) / u - a - b) / (u * u), -b, 3, 1);
}
