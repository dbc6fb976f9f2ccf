/* Steps B and C of ALG2: the proximal map of F at each point, one species at a time. */

/* V2, with its first two derivatives in each density, also where its law is 0/0. */
INLINE void rates_at(const double *p, const double *rho, const double *x, double (*w)[M][3]) {
  double at[M];
  FOR(i, M) at[i] = rho[i];
  REPEAT(attempt, 2) {
    double sum = 0;
    reaction_law(p, at, x, w);
    FOR(r, R) sum += w[r][0][0];
    if (isfinite(sum)) return;
    FOR(i, M) at[i] += step_aside(at[i], i);
  }
}

typedef struct {
  const double *p;
  double x[X], r, dt, theta, rho[M], potential[M], stiffness[M], factor[M][DIM], floor[M][DIM];
  double bar[M][1 + DIM], bar_source[R]; /* ū = DΦ + u/r */
} Point;

typedef struct {
  double slope, bend;
} Derivatives;

/* Add the cost of one flux or source, whose mobility and its derivatives are V + `floor`. */
INLINE void add_cost(const Point *at, double bar, const double *V, double floor, Derivatives *out) {
  double damp = 1 / (at->r + larger(V[0] + floor, 0)), speed = at->r * bar * damp;
  double square = at->theta * speed * speed;
  out->slope -= square * V[1] / 2, out->bend += square * (V[1] * V[1] * damp - V[2] / 2);
}

/* The first two derivatives of the reduced problem in ρ_i, with the other densities lagging. */
INLINE Derivatives reduced(const Point *at, int i, double value) {
  double rho[M], u[M][3], v[M][DIM][3];
  LARGE double w[R][M][3];
  FOR(j, M) rho[j] = j == i ? value : larger(at->rho[j], TINY);
  energy_law(at->p, rho, u), mobility_law(at->p, rho, at->x, v), rates_at(at->p, rho, at->x, w);
  double mu = u[i][1] + at->potential[i] + at->stiffness[i] * value;
  Derivatives out = {.slope = value / at->r - at->bar[i][0] + at->dt * mu,
                     .bend = 1 / at->r + at->dt * (u[i][2] + at->stiffness[i])};
  FOR(d, DIM)
    FOR(k, 3) v[i][d][k] *= at->factor[i][d];
  FOR(d, DIM) add_cost(at, at->bar[i][1 + d], v[i][d], at->floor[i][d], &out);
  FOR(k, R) add_cost(at, at->bar_source[k], w[k][i], 0, &out);
  return out;
}

/* Newton's method inside a bracket. It walks downhill from the last iterate, so that where the
 * problem is not convex it keeps to the nearest minimum. */
INLINE double minimise(const Point *at, int i, double ceiling, bool can_vanish) {
  double low = 0, high = ceiling, x = smaller(larger(at->rho[i], TINY), ceiling * (1 - ROUNDING));
  REPEAT(iteration, (int)MOST_STEPS) {
    Derivatives f = reduced(at, i, x);
    if (f.slope == 0) return x;
    if (f.slope < 0) low = x;
    else if (x <= TINY) return 0;
    else high = x;
    double step = f.bend > 0 ? -f.slope / f.bend : f.slope < 0 ? x : -x / 2, next = x + step;
    if (fabs(step) <= SETTLED * smaller(x, ceiling - x)) return next;
    if (step < -x / 2 && !can_vanish) next = x * exp(step / x); /* Newton in log ρ */
    if (iteration > CREEP_STEPS && step > CREEP * x) next = larger(next, LEAP * x);
    next = larger(next, TINY);
    if (!(next > low && next < high)) {
      bool wide = low > 0 && high > WIDE * low && isfinite(high);
      next = wide ? sqrt(low * high) : (low + smaller(high, WIDE * x)) / 2;
    }
    if (high - low <= ROUNDING * low) return low;
    x = next;
  }
  return NAN;
}

/* Update u = (density, flux, source) from the jets of Φ, and leave in `load` the right-hand side
 * of the next Step A. */
int step_b(long n, const double p[P], const double places[X][n], double r, double dt,
           bool variational, const double stiffness[M][n], const double factor[M][DIM][n],
           const double ceiling[M], const double can_vanish[M], const double old[M][n],
           const double potential[M][n], const double floor[M][DIM][n],
           const double jets[M][n][1 + DIM], double density[M][n], double flux[M * DIM][n],
           double source[R][n], double load[M][n][1 + DIM]) {
  Point at = {.p = p, .r = r, .dt = dt, .theta = variational};
  double reciprocal = 1 / r;
  LARGE double nu[R][M];
  stoichiometry(nu);
  EACH_POINT(q, n) {
    gather(X, n, places, q, at.x), gather(M, n, density, q, at.rho);
    gather(M, n, potential, q, at.potential), gather(M, n, stiffness, q, at.stiffness);
    FOR(k, R) at.bar_source[k] = source[k][q] * reciprocal;
    FOR(i, M) {
      gather(DIM, n, factor[i], q, at.factor[i]), gather(DIM, n, floor[i], q, at.floor[i]);
      at.bar[i][0] = at.rho[i] * reciprocal - jets[i][q][0];
      FOR(d, DIM) at.bar[i][1 + d] = jets[i][q][1 + d] + flux[i * DIM + d][q] * reciprocal;
      FOR(k, R) at.bar_source[k] += nu[k][i] * jets[i][q][0];
    }

    double rho[M], v[M][DIM][3];
    LARGE double w[R][M][3];
    FOR(i, M) {
      density[i][q] = minimise(&at, i, ceiling[i], can_vanish[i] != 0);
      rho[i] = larger(density[i][q], TINY);
    }
    mobility_law(p, rho, at.x, v), rates_at(p, rho, at.x, w);

    /* Step A tests u* − u/r = ū − 2u/r with DΨ. */
    FOR(i, M) {
      load[i][q][0] = (2 * density[i][q] - old[i][q]) * reciprocal - at.bar[i][0];
      FOR(d, DIM) {
        double V = at.factor[i][d] * larger(v[i][d][0], 0) + at.floor[i][d], share = V / (r + V);
        flux[i * DIM + d][q] = r * share * at.bar[i][1 + d];
        load[i][q][1 + d] = (1 - 2 * share) * at.bar[i][1 + d];
      }
    }
    FOR(k, R) {
      double V = larger(w[k][0][0], 0), share = V / (r + V);
      source[k][q] = r * share * at.bar_source[k];
      FOR(i, M) load[i][q][0] += nu[k][i] * (1 - 2 * share) * at.bar_source[k];
    }
  }
  return 0;
}
