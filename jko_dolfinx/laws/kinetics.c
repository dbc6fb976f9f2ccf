/* The reactions' source, and where it runs away. */

typedef struct {
  real rho[M], x[X], potential[M];
} Place;

INLINE Place place(long n, const double places[X][n], const double density[M][n],
                   const double potential[M][n], long q) {
  Place at;
  gather(M, n, density, q, at.rho), gather(X, n, places, q, at.x);
  gather(M, n, potential, q, at.potential);
  return at;
}

static __attribute__((noinline)) void source_at(const double *p, Place *at, real source[M]) {
  REPEAT(attempt, 2) {
    source_law(p, at->rho, at->x, at->potential, source);
    if (settled(M, source, M, at->rho)) return;
  }
}

static __attribute__((noinline)) bool grows(const double *p, const Place *at, const real counts[M],
                                            double time) {
  real answer;
  outgrows(p, at->rho, at->x, at->potential, counts, wide(time), &answer);
  return any(answer);
}

int sources(long n, const double p[P], const double places[X][n], const double density[M][n],
            const double potential[M][n], bool with_rates, double out[M][n]) {
  EACH_POINT(q, n) {
    Place at = place(n, places, density, potential, q);
    real source[M];
    if (with_rates || !HAS_RATES) source_at(p, &at, source);
    else
      REPEAT(attempt, 2) {
        by_mobilities_law(p, at.rho, at.x, at.potential, source);
        if (settled(M, source, M, at.rho)) break;
      }
    scatter(M, n, out, q, source);
  }
  return 0;
}

int own_sources(long n, const double p[P], const double places[X][n], const double density[M][n],
                const double potential[M][n], const double own[M][n], double out[M][n]) {
  EACH_POINT(q, n) {
    Place at = place(n, places, density, potential, q);
    real source[M], mine[M];
    gather(M, n, own, q, mine);
    REPEAT(attempt, 2) {
      own_law(p, at.rho, at.x, at.potential, mine, source);
      if (settled(M, source, M, at.rho) || settled(M, source, M, mine)) break;
    }
    scatter(M, n, out, q, source);
  }
  return 0;
}

/* Set `out` to 1 if densities multiply themselves faster than 1/dt anywhere. Under a rate, only
 * those at vacuum count. `mean` is 0 for a species that is absent. */
int runaway(long n, const double p[P], const double places[X][n], const double density[M][n],
            const double potential[M][n], const double mean[M], double dt, double out[1]) {
  EACH_POINT(q, n) {
    Place at = place(n, places, density, potential, q);
    real all, counted = {0}, means[M], counts[M], source[M];
    widen(M, mean, means);
    self_multiplying(p, at.rho, at.x, means, &all);
    FOR(i, M) {
      real vacuum = less(at.rho[i], VACUUM * mean[i]) * (double)HAS_RATES;
      counted += counts[i] = where(mean[i], larger(all, vacuum), 0);
    }
    if (!any(counted)) continue;
    source_at(p, &at, source);
    /* Growth is judged once a species has what it is soon given. */
    FOR(i, M) at.rho[i] = larger(at.rho[i], SOON * dt * where(all, fabs(source[i]), source[i]));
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
    real counts[M];
    gather(M, n, faint, q, counts);
    for (int rung = 0; rung < GROWTH_RUNGS && grows(p, &at, counts, time); rung++)
      out[0] = 1 / time, time /= GROWTH_RUNG;
  }
  return 0;
}
