/* The reactions' source, and where it runs away. */

typedef struct {
  double rho[M], x[3], potential[M];
} Place;

INLINE void source_at(const double *constants, Place at, double source[M], double slope[M][M]) {
  REPEAT(attempt, 2) {
    double sum = 0;
    source_law(constants, at.rho, at.x, at.potential, source, slope);
    FOR(i, M) sum += source[i];
    if (isfinite(sum)) return;
    FOR(i, M) at.rho[i] += step_aside(at.rho[i], i);
  }
}

int sources(long n, const double constants[CONSTANTS], const double points[3][n],
            const double density[M][n], const double potential[M][n], double out[M][n]) {
  EACH_POINT(q, n) {
    Place at;
    double source[M], slope[M][M];
    gather(M, n, density, q, at.rho), gather(3, n, points, q, at.x);
    gather(M, n, potential, q, at.potential);
    source_at(constants, at, source, slope);
    FOR(i, M) out[i][q] = source[i];
  }
  return 0;
}

/* The change of the source when μ gains the reactions' cost, in a step of `dt`. The step damps the
 * part of it that belongs to fast reactions. */
int bias(long n, const double constants[CONSTANTS], const double points[3][n],
         const double density[M][n], const double potential[M][n], double dt, double out[M][n]) {
  EACH_POINT(q, n) {
    Place at;
    double source[M], shifted[M], slope[M][M], unused[M][M], shift[M];
    gather(M, n, density, q, at.rho), gather(3, n, points, q, at.x);
    gather(M, n, potential, q, at.potential);
    source_at(constants, at, source, slope);
    cost_law(constants, at.rho, at.x, at.potential, &dt, shift);
    FOR(i, M) at.potential[i] += isfinite(shift[i]) ? shift[i] : 0;
    source_at(constants, at, shifted, unused);
    FOR(i, M) out[i][q] = (shifted[i] - source[i]) / (1 + dt * fabs(slope[i][i]));
  }
  return 0;
}

/* Whether a mobility is superlinear in the densities, or linear at vacuum. */
INLINE bool self_multiplying(const double *p, const Place *at, const double *mean) {
  double w[R][M][3], nu[R][M];
  rates_at(p, at->rho, at->x, w), stoichiometry(nu);
  bool found = false;
  FOR(r, R) {
    double euler = 0;
    bool vacuum = false;
    FOR(i, M) euler += at->rho[i] * w[r][i][1];
    FOR(i, M) vacuum |= nu[r][i] != 0 && at->rho[i] < VACUUM * mean[i];
    found |= euler > (vacuum ? 1 - LINEAR : 1 + LINEAR) * w[r][0][0];
  }
  return found;
}

/* Set `out` to 1 if a density multiplies itself faster than 1/dt anywhere: if I − dt ∂source/∂ρ has
 * a negative leading minor. `mean` is 0 for a species that is absent. */
int runaway(long n, const double p[P], const double constants[CONSTANTS], const double points[3][n],
            const double density[M][n], const double potential[M][n], const double mean[M],
            double dt, double out[1]) {
  EACH_POINT(q, n) {
    Place at;
    gather(M, n, density, q, at.rho), gather(3, n, points, q, at.x);
    gather(M, n, potential, q, at.potential);
    if (!self_multiplying(p, &at, mean)) continue;
    double source[M], A[M][M], rounding[M];
    source_at(constants, at, source, A);
    /* In a slope, terms of the size source/ρ cancel. Their rounding must not pass for growth. */
    bool raised = false;
    FOR(i, M) {
      double soon = SOON * dt * fabs(source[i]);
      if (at.rho[i] < soon) at.rho[i] = soon, raised = true;
    }
    if (raised) source_at(constants, at, source, A);
    FOR(i, M)
      FOR(j, M) A[i][j] = (i == j) - (mean[i] != 0 && mean[j] != 0 ? dt * A[i][j] : 0);
    FOR(i, M) rounding[i] = ROUNDING * fabs(A[i][i]);
    FOR(k, M) {
      if (A[k][k] < -rounding[k]) out[0] = 1;
      for (int i = k + 1; i < M; i++) {
        double factor = A[i][k] / larger(A[k][k], rounding[k]);
        FOR(j, M) A[i][j] -= factor * A[k][j];
      }
    }
  }
  return 0;
}
