/* The reactions' source, and where it runs away. */

typedef struct {
  double rho[M], x[X], potential[M];
} Place;

INLINE Place place(long n, const double places[X][n], const double density[M][n],
                   const double potential[M][n], long q) {
  Place at;
  gather(M, n, density, q, at.rho), gather(X, n, places, q, at.x);
  gather(M, n, potential, q, at.potential);
  return at;
}

/* Return whether all `values` are finite. If not, move the densities off a law's 0/0. */
INLINE bool settled(const double values[M], double rho[M]) {
  double sum = 0;
  FOR(i, M) sum += values[i];
  if (isfinite(sum)) return true;
  FOR(i, M) rho[i] += step_aside(rho[i], i);
  return false;
}

static __attribute__((noinline)) void source_at(const double *p, Place *at, double source[M]) {
  REPEAT(attempt, 2) {
    source_law(p, at->rho, at->x, at->potential, source);
    if (settled(source, at->rho)) return;
  }
}

static __attribute__((noinline)) bool grows(const double *p, const Place *at,
                                            const double counts[M], double time) {
  double answer;
  outgrows(p, at->rho, at->x, at->potential, counts, time, &answer);
  return answer;
}

int sources(long n, const double p[P], const double places[X][n], const double density[M][n],
            const double potential[M][n], bool with_rates, double out[M][n]) {
  EACH_POINT(q, n) {
    Place at = place(n, places, density, potential, q);
    double source[M];
    if (with_rates || !HAS_RATES) source_at(p, &at, source);
    else
      REPEAT(attempt, 2) {
        by_mobilities_law(p, at.rho, at.x, at.potential, source);
        if (settled(source, at.rho)) break;
      }
    FOR(i, M) out[i][q] = source[i];
  }
  return 0;
}

int own_sources(long n, const double p[P], const double places[X][n], const double density[M][n],
                const double potential[M][n], const double own[M][n], double out[M][n]) {
  EACH_POINT(q, n) {
    Place at = place(n, places, density, potential, q);
    double source[M], mine[M];
    gather(M, n, own, q, mine);
    REPEAT(attempt, 2) {
      own_law(p, at.rho, at.x, at.potential, mine, source);
      if (settled(source, at.rho) || settled(source, mine)) break;
    }
    FOR(i, M) out[i][q] = source[i];
  }
  return 0;
}

/* The change of the source when μ gains the reactions' cost, in a step of `dt`. The step damps the
 * part of it that belongs to fast reactions. */
int bias(long n, const double p[P], const double places[X][n], const double density[M][n],
         const double potential[M][n], double dt, double out[M][n]) {
  if (HAS_RATES) return 0; /* such a model never takes the paper's step */
  EACH_POINT(q, n) {
    Place at = place(n, places, density, potential, q);
    double source[M], shifted[M], slope[M], shift[M];
    source_at(p, &at, source);
    slope_law(p, at.rho, at.x, at.potential, slope);
    cost_law(p, at.rho, at.x, at.potential, &dt, shift);
    FOR(i, M) at.potential[i] += isfinite(shift[i]) ? shift[i] : 0;
    source_at(p, &at, shifted);
    FOR(i, M) out[i][q] = (shifted[i] - source[i]) / (1 + dt * fabs(slope[i]));
  }
  return 0;
}

/* Set `out` to 1 if densities multiply themselves faster than 1/dt anywhere. Under a rate, only
 * those at vacuum count. `mean` is 0 for a species that is absent. */
int runaway(long n, const double p[P], const double places[X][n], const double density[M][n],
            const double potential[M][n], const double mean[M], double dt, double out[1]) {
  EACH_POINT(q, n) {
    Place at = place(n, places, density, potential, q);
    double all, any = 0, counts[M], source[M];
    self_multiplying(p, at.rho, at.x, mean, &all);
    FOR(i, M) any += counts[i] = mean[i] && (all || (HAS_RATES && at.rho[i] < VACUUM * mean[i]));
    if (!any) continue;
    source_at(p, &at, source);
    /* Growth is judged once a species has what it is soon given. */
    FOR(i, M) at.rho[i] = larger(at.rho[i], SOON * dt * (all ? fabs(source[i]) : source[i]));
    if (grows(p, &at, counts, dt)) return out[0] = 1, 0;
  }
  return 0;
}

/* Set `out` to the fastest rate at which the `faint` species multiply together, if by e in `time`.
 * Near vacuum no species hinders another, so leading minors bracket that eigenvalue. */
int joint_growth(long n, const double p[P], const double places[X][n], const double density[M][n],
                 const double potential[M][n], const double faint[M][n], double time,
                 double out[1]) {
  EACH_POINT(q, n) {
    Place at = place(n, places, density, potential, q);
    double counts[M];
    gather(M, n, faint, q, counts);
    for (int rung = 0; rung < GROWTH_RUNGS && grows(p, &at, counts, time); rung++)
      out[0] = 1 / time, time /= GROWTH_RUNG;
  }
  return 0;
}
