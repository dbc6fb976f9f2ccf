/* The pointwise half of a primal-dual interior-point method (docs/method.md).
 *
 * It knows the equations only as a residual and a Jacobian. There are N unknowns at a point: the M
 * densities, further local ones up to L, and then the K = COMPONENTS × J jets of continuous
 * functions.
 *
 * The bounds 0 < ρ < ceiling get the barrier −τ log b(ρ), with b = ρ(1 − ρ/ceiling), and the dual
 * variable z = τ/b is an unknown of its own. A background δ b′(old) is added to the old densities,
 * so that the problem has an interior, and τ = δ × pressure falls with it. A lower bound above 0
 * shifts all of that. Each of G rooms, shares·ρ < 1, has such a barrier on its vacancy, and a dual
 * variable after those of the densities.
 *
 * An UNBOUNDED row has no barrier, and its z is not used: its equations hold for any ρ.
 *
 * `residuals`, `factors` and `tangent` hold the points in groups of POINTS, and are padded for
 * that. The tangent is a K × K matrix, of which the ENTRIES that differ and can be non-zero are
 * kept.
 */

/* Evaluate the equations. Where a law is 0/0, do so beside the point, and extrapolate back. */
INLINE void evaluate(const double *p, const Point *at, Linearization *out) {
  real rho[M], back[M];
  FOR(i, M) rho[i] = at->y[i];
  REPEAT(attempt, 2) {
    equations(p, rho, at->x, at->y, at->data, at->numbers, at->tables, out);
    if (attempt) {
      FOR(i, M) back[i] = at->y[i] - rho[i];
      extrapolate(back, out);
    }
    if (attempt || settled(N, out->residual, M, rho)) return;
  }
}

/* Inertia correction: the share of the Hessian's concave parts that leaves it positive definite. */
INLINE real convex_share(const Linearization *at) {
  real kept = wide(1.0), definite;
  REPEAT(halving, 64) {
    is_definite(at, kept, &definite);
    if (!any(kept * (1 - definite))) break;
    kept = where(definite, kept, where(less_equal(kept, LEAST_KEPT), 0, kept / 2));
  }
  return kept;
}

/* `extra` has a row for each species, or none. */
INLINE void gather_extra(long extras, long n, const double extra[][n], long q, real *added) {
  if (extras) gather(M, n, extra, q, added);
  else
    FOR(i, M) added[i] = wide(0.0);
}

int group_size(long out[1]) {
  out[0] = POINTS;
  return 0;
}

/* Factorise the Newton system at each point, down to the elliptic problem's `tangent`.
 *
 * `extra` is added to μ. If `damped`, the tangent's diffusion is raised by `damping`, and further
 * where a skew coupling would leave it not coercive. `regular` is a diffusion in the equations
 * themselves, which bounds ψ in empty cells. `rounding` gets the size of the terms that cancel in
 * each species' balance, where `steepness` is that of ∇. */
int linearize(long n, long padded, long stored, long extras, long entries, const double p[P],
              const double places[X][n], const double weights[n], const double sizes[ROWS][M],
              const double data[stored][n], const long rows[DATA], const double uniform[DATA],
              const double numbers[NUMBERS], const double tables[entries],
              const double extra[extras][n], const double density[M][n],
              const double dual[M + G][n], const double shares[G][M], const double local[L - M][n],
              const double jets[n][COMPONENTS][J], bool damped, const double damping[M],
              const double regular[M], const double steepness[n], double residuals[padded][N + M],
              double factors[padded][FACTORS], double tangent[padded][ENTRIES],
              double rounding[M]) {
  real cancelling[M] = {}, wide_numbers[NUMBERS];
  widen(NUMBERS, numbers, wide_numbers);
  EACH_POINT(q, n) {
    Point at;
    Linearization eq;
    real added[M], z[M + G], unconverged[M], skew[M], steep, weight = weight_at(n, weights, q);
    real *residual = (real *)residuals[q];
    at.numbers = wide_numbers, at.tables = tables;
    gather(X, n, places, q, at.x);
    gather_data(DATA, n, rows, uniform, data, q, at.data);
    gather(M, n, density, q, at.y), gather(L - M, n, local, q, at.y + M);
    gather_row(K, n, (const double *)jets, q, at.y + L);
    fetch(factors[q], FACTORS * POINTS), fetch(residuals[q], (N + M) * POINTS);
    fetch(tangent[q], ENTRIES * POINTS);
    evaluate(p, &at, &eq);

    gather_extra(extras, n, extra, q, added), gather(M + G, n, dual, q, z);
    gather(1, n, (const void *)steepness, q, &steep);
    FOR(i, M) {
      double inverse = sizes[INVERSE_SPAN][i];
      real rho = at.y[i] - sizes[LOW][i], slope = barrier_slope(rho, inverse);
      eq.residual[i] += added[i];
      eq.convexity[i] = larger(eq.convexity[i], wide(0.0));
      if (!sizes[UNBOUNDED][i])
        eq.convexity[i] += z[i] * (slope * slope / barrier(rho, inverse) + 2 * inverse);
      unconverged[i] = FADING * fabs(eq.residual[i] - z[i] * slope) / (eq.convexity[i] * rho);
      residual[N + i] = ROUNDING_OF_MU * (eq.magnitude[i] + fabs(added[i]));
      /* ψ is a sum over its cell, so in vacuum it has the rounding of the mass nearby. */
      residual[N + i] += ROUNDING_OF_MU * sizes[NOISE][i] * sizes[PRESSURE][i];
    }
    FOR(g, G) {
      eq.jam[g] = z[M + g] / (1 - filled(M, shares[g], at.y));
      FOR(i, M) eq.shares[g][i] = wide(shares[g][i]);
    }
    skew_coupling(&eq, skew);
    FOR(i, M) {
      int k = balance_of(i);
      real stiffness = eq.diagonal[k];
      if (k < L) eq.diagonal[k] *= 1 + DIAGONAL_SHIFT;
      else
        FOR(d, J - 1) {
          real *diffusion = &eq.diagonal[k + 1 + d];
          eq.residual[k + 1 + d] += regular[i] * at.y[k + 1 + d], *diffusion += regular[i];
          stiffness += steep * steep * *diffusion;
          cancelling[i] += weight * steep * fabs(eq.residual[k + 1 + d]);
          /* The cure would slow the last iterations, so it fades as the point converges. */
          real coercive = skew[i] * smaller(wide(1.0), unconverged[i]);
          if (damped) *diffusion = larger(*diffusion + damping[i], coercive);
        }
      /* In a step that has no solution ψ runs away, and its rounding would excuse any residual. */
      real psi = fabs(at.y[k]), mu = fabs(eq.magnitude[i] - psi) + sizes[PRESSURE][i];
      if (!sizes[UNBOUNDED][i]) psi = smaller(psi, LARGEST_FORCE * (mu + fabs(added[i])));
      cancelling[i] += weight * stiffness * (psi + sizes[PRESSURE][i]);
      cancelling[i] += weight * eq.turnover[i];
    }
    FOR(k, N) residual[k] = eq.residual[k];
    factorise(&eq, convex_share(&eq), (real *)factors[q], (real *)tangent[q]);
  }
  FOR(i, M) rounding[i] = ROUNDING_OF_BALANCE * sum_of(cancelling[i]);
  return 0;
}

/* For the background `target`, and a change `extra` of μ: the elliptic problem's `load`, and the
 * step `start` of the local unknowns at fixed jets. `sums` gets ∫|start| and ∫ρ. */
int aim(long n, long padded, long extras, const double weights[n], const double sizes[ROWS][M],
        const double old[M][n], const double density[M][n], const double residuals[padded][N + M],
        const double factors[padded][FACTORS], const double target[M], const double shares[G][M],
        const double extra[extras][n], double load[n][COMPONENTS][J], double start[L][n],
        double sums[2][M]) {
  real moved[M] = {}, mass[M] = {};
  EACH_POINT(q, n) {
    const real *residual = (const real *)residuals[q], weight = weight_at(n, weights, q);
    real r[N], step[N], rho[M], before[M], added[M];
    gather(M, n, density, q, rho), gather(M, n, old, q, before);
    gather_extra(extras, n, extra, q, added);
    FOR(k, N) r[k] = residual[k];
    FOR(g, G) {
      real push = room_tau(M, shares[g], target, sizes[PRESSURE]) / (1 - filled(M, shares[g], rho));
      double fills = 0;
      FOR(i, M) r[i] += shares[g][i] * push, fills += shares[g][i] * target[i];
      FOR(i, M) r[balance_of(i)] += 2 * fills * (shares[g][i] > 0) * (before[i] - sizes[LOW][i]);
    }
    FOR(i, M) {
      double inverse = sizes[INVERSE_SPAN][i], tau = target[i] * sizes[PRESSURE][i];
      real height = rho[i] - sizes[LOW][i];
      if (!sizes[UNBOUNDED][i])
        r[i] += added[i] - tau * barrier_slope(height, inverse) / barrier(height, inverse);
      /* Where the energy is nearly flat, the rounding of μ would pass for a large error in ρ. */
      r[i] -= smaller(larger(r[i], -residual[N + i]), residual[N + i]);
      r[balance_of(i)] -= target[i] * barrier_slope(before[i] - sizes[LOW][i], inverse);
    }
    reduce((const real *)factors[q], r, step);
    scatter_row(K, n, (double *)load, q, step + L), scatter(L, n, start, q, step);
    FOR(i, M) moved[i] += weight * fabs(step[i]), mass[i] += weight * fabs(rho[i]);
  }
  FOR(i, M) sums[0][i] = sum_of(moved[i]), sums[1][i] = sum_of(mass[i]);
  return 0;
}

/* The same `load` and `start`, for a solved step whose balances gain a `change`. */
int push(long n, long padded, const double factors[padded][FACTORS],
         const double change[EVOLVING][n], double load[n][COMPONENTS][J], double start[L][n]) {
  EACH_POINT(q, n) {
    real r[N] = {0}, step[N], added[EVOLVING];
    gather(EVOLVING, n, change, q, added);
    FOR(i, EVOLVING) r[balance_of(i)] = -added[i];
    reduce((const real *)factors[q], r, step);
    scatter_row(K, n, (double *)load, q, step + L), scatter(L, n, start, q, step);
  }
  return 0;
}

/* Complete the `step` of the local unknowns from that of the `jets`. `reach` gets the largest share
 * of its distance to a bound that any unknown covers. */
int complete(long n, long padded, const double sizes[ROWS][M], const double density[M][n],
             const double dual[M + G][n], const double shares[G][M],
             const double factors[padded][FACTORS], const double target[M],
             const double start[L][n], const double jets[n][COMPONENTS][J], double step[L][n],
             double reach[1]) {
  real furthest = {0};
  EACH_POINT(q, n) {
    real change[L], first[L], jet[K + 1], rho[M], z[M + G];
    gather_row(K, n, (const double *)jets, q, jet), gather(L, n, start, q, first);
    gather(M, n, density, q, rho), gather(M + G, n, dual, q, z);
    substitute((const real *)factors[q], (const void *)jet, change);
    FOR(k, L) change[k] += first[k];
    scatter(L, n, step, q, change);
    FOR(g, G) {
      real vacancy = 1 - filled(M, shares[g], rho), taken = filled(M, shares[g], change);
      real tau = room_tau(M, shares[g], target, sizes[PRESSURE]) / z[M + g];
      furthest = larger(furthest, larger(taken / vacancy, -dual_step(vacancy, 0, -taken, tau)));
    }
    FOR(i, M) {
      double inverse = sizes[INVERSE_SPAN][i];
      if (sizes[UNBOUNDED][i]) continue;
      rho[i] -= sizes[LOW][i];
      real dz = dual_step(rho[i], inverse, change[i], target[i] * sizes[PRESSURE][i] / z[i]);
      real up = inverse != 0 ? change[i] * inverse / (1 - rho[i] * inverse) : wide(0.0);
      furthest = larger(furthest, larger(larger(-change[i] / rho[i], up), -dz));
    }
  }
  reach[0] = fmax(largest_of(furthest), 0);
  return 0;
}
