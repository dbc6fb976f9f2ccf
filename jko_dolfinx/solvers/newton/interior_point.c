/* The pointwise half of a primal-dual interior-point method (docs/method.md).
 *
 * It knows the equations only as a residual and a Jacobian. There are N unknowns at a point: the M
 * densities, further local ones up to L, and then the K = FIELDS × J jets of continuous functions.
 *
 * The bounds 0 < ρ < ceiling get the barrier −τ log b(ρ), with b = ρ(1 − ρ/ceiling), and the dual
 * variable z = τ/b is an unknown of its own. A background δ b′(old) is added to the old densities,
 * so that the problem has an interior, and τ = δ × pressure falls with it.
 *
 * An OPEN species has no bounds here, and its z is not used: its equations hold for any ρ.
 */

/* Rows of the table of sizes, which has a column per species. */
enum { INVERSE_CEILING, PRESSURE, TOP, CAN_VANISH, OPEN, NOISE, LEAST, SPREAD, ROWS_USED };
_Static_assert(ROWS_USED + 0 == ROWS, "the table of sizes has other rows");

INLINE double barrier(double rho, double inverse) {
  return rho * (1 - rho * inverse);
}
INLINE double barrier_slope(double rho, double inverse) {
  return 1 - 2 * rho * inverse;
}

/* Evaluate the equations. Where a law is 0/0, do so beside the point, and extrapolate back. */
INLINE void evaluate(const double *p, const Point *at, Linearization *out) {
  double rho[M], back[M];
  FOR(i, M) rho[i] = at->y[i];
  REPEAT(attempt, 2) {
    double sum = 0;
    equations(p, rho, at->x, at->y, at->data, at->numbers, out);
    FOR(k, N) sum += out->residual[k];
    if (attempt) extrapolate(back, out);
    if (attempt || isfinite(sum)) return;
    FOR(i, M) back[i] = -step_aside(rho[i], i), rho[i] -= back[i];
  }
}

/* Inertia correction: the share of the Hessian's concave parts that leaves it positive definite. */
INLINE double convex_share(const Linearization *at) {
  double kept = 1, definite;
  REPEAT(halving, 64) {
    is_definite(at, kept, &definite);
    if (definite) return kept;
    if (kept <= LEAST_KEPT) break;
    kept /= 2;
  }
  return 0;
}

/* Factorise the Newton system at each point, down to the elliptic problem's `tangent`.
 *
 * `extra` is added to μ. If `damped`, the tangent's diffusion is raised by `damping`, and further
 * where a skew coupling would leave it not coercive. `regular` is a diffusion in the equations
 * themselves, which bounds ψ in empty cells. `rounding` gets the size of the terms that cancel in
 * each species' balance, where `sharpness` is that of ∇·∇. */
int linearize(long n, const double p[P], const double places[X][n], const double weights[n],
              const double sizes[ROWS][M], const double data[DATA][n],
              const double numbers[NUMBERS], const double extra[M][n], const double density[M][n],
              const double dual[M][n], const double local[L - M][n],
              const double jets[n][FIELDS][J], bool damped, const double damping[M],
              const double regular[M], double sharpness, double residuals[n][N + M],
              double factors[n][FACTORS], double tangent[n][K][K], double rounding[M]) {
  double cancelling[M] = {0};
  EACH_POINT(q, n) {
    Point at = {.numbers = numbers};
    Linearization eq;
    gather(X, n, places, q, at.x), gather(DATA, n, data, q, at.data);
    gather(M, n, density, q, at.y), gather(L - M, n, local, q, at.y + M);
    FOR(k, K) at.y[L + k] = jets[q][k / J][k % J];
    evaluate(p, &at, &eq);

    double unconverged[M], skew[M];
    FOR(i, M) {
      double rho = at.y[i], inverse = sizes[INVERSE_CEILING][i], z = dual[i][q];
      double slope = barrier_slope(rho, inverse);
      eq.residual[i] += extra[i][q];
      eq.convexity[i] = larger(eq.convexity[i], 0);
      if (!sizes[OPEN][i])
        eq.convexity[i] += z * (slope * slope / barrier(rho, inverse) + 2 * inverse);
      unconverged[i] = FADING * fabs(eq.residual[i] - z * slope) / (eq.convexity[i] * rho);
      residuals[q][N + i] = ROUNDING_OF_MU * (eq.magnitude[i] + fabs(extra[i][q]));
      /* ψ is a sum over its cell, so in vacuum it has the rounding of the mass nearby. */
      residuals[q][N + i] += ROUNDING_OF_MU * sizes[NOISE][i] * sizes[PRESSURE][i];
    }
    skew_coupling(&eq, skew);
    FOR(i, M) {
      int k = row_of_psi(i);
      double stiffness = eq.jacobian[k][k];
      if (k < L) eq.jacobian[k][k] *= 1 + DIAGONAL_SHIFT;
      else
        FOR(d, J - 1) {
          double *diffusion = &eq.jacobian[k + 1 + d][k + 1 + d];
          eq.residual[k + 1 + d] += regular[i] * at.y[k + 1 + d], *diffusion += regular[i];
          stiffness += sharpness * *diffusion;
          cancelling[i] += weights[q] * sqrt(sharpness) * fabs(eq.residual[k + 1 + d]);
          /* The cure would slow the last iterations, so it fades as the point converges. */
          double coercive = skew[i] * smaller(1, unconverged[i]);
          if (damped) *diffusion = larger(*diffusion + damping[i], coercive);
        }
      cancelling[i] += weights[q] * stiffness * (fabs(at.y[k]) + sizes[PRESSURE][i]);
      cancelling[i] += weights[q] * eq.turnover[i];
    }
    FOR(k, N) residuals[q][k] = eq.residual[k];
    factorise(&eq, convex_share(&eq), factors[q], tangent[q]);
  }
  FOR(i, M) rounding[i] = ROUNDING_OF_BALANCE * cancelling[i];
  return 0;
}

/* For the background `target`, and a change `extra` of μ: the elliptic problem's `load`, and the
 * step `start` of the local unknowns at fixed jets. `sums` gets ∫|start| and ∫ρ. */
int aim(long n, const double weights[n], const double sizes[ROWS][M], const double old[M][n],
        const double density[M][n], const double residuals[n][N + M],
        const double factors[n][FACTORS], const double target[M], const double extra[M][n],
        double load[n][FIELDS][J], double start[L][n], double sums[2][M]) {
  double moved[M] = {0}, mass[M] = {0};
  EACH_POINT(q, n) {
    double r[N], step[N];
    FOR(k, N) r[k] = residuals[q][k];
    FOR(i, M) {
      double rho = density[i][q], inverse = sizes[INVERSE_CEILING][i], noise = residuals[q][N + i];
      double tau = target[i] * sizes[PRESSURE][i];
      if (!sizes[OPEN][i])
        r[i] += extra[i][q] - tau * barrier_slope(rho, inverse) / barrier(rho, inverse);
      /* Where the energy is nearly flat, the rounding of μ would pass for a large error in ρ. */
      r[i] -= smaller(larger(r[i], -noise), noise);
      r[row_of_psi(i)] -= target[i] * barrier_slope(old[i][q], inverse);
    }
    reduce(factors[q], r, step);
    FOR(k, K) load[q][k / J][k % J] = step[L + k];
    FOR(k, L) start[k][q] = step[k];
    FOR(i, M) moved[i] += weights[q] * fabs(step[i]), mass[i] += weights[q] * fabs(density[i][q]);
  }
  FOR(i, M) sums[0][i] = moved[i], sums[1][i] = mass[i];
  return 0;
}

/* The Newton step of z, as a share of z, for the step `change` of ρ. `tau` is over z. */
INLINE double dual_step(double rho, double inverse, double change, double tau) {
  return (tau - barrier_slope(rho, inverse) * change) / barrier(rho, inverse) - 1;
}

/* Complete the `step` of the local unknowns from that of the `jets`. `reach` gets the largest share
 * of its distance to a bound that any unknown covers. */
int complete(long n, const double sizes[ROWS][M], const double density[M][n],
             const double dual[M][n], const double factors[n][FACTORS], const double target[M],
             const double start[L][n], const double jets[n][FIELDS][J], double step[L][n],
             double reach[1]) {
  double furthest = 0;
  EACH_POINT(q, n) {
    double change[L];
    substitute(factors[q], jets[q], change);
    FOR(k, L) step[k][q] = change[k] += start[k][q];
    FOR(i, M) {
      double rho = density[i][q], inverse = sizes[INVERSE_CEILING][i];
      if (sizes[OPEN][i]) continue;
      double dz = dual_step(rho, inverse, change[i], target[i] * sizes[PRESSURE][i] / dual[i][q]);
      double up = inverse != 0 ? change[i] * inverse / (1 - rho * inverse) : 0;
      furthest = larger(furthest, larger(larger(-change[i] / rho, up), -dz));
    }
  }
  reach[0] = furthest;
  return 0;
}

/* The density of an open species after a `change`. Where Θ is curved, the step is taken in
 * ρ + spread × Θ, which is about what the balance holds, and so is never far from linear. */
INLINE double along_theta(const double *row, double least, double spread, double rho,
                          double change) {
  if (is_identity(row)) return rho + change;
  double slope, sum = rho + spread * theta(row, least, rho, &slope);
  return root_of(row, least, 1, spread, sum + (1 + spread * slope) * change, rho);
}

/* Go the share `length` of the step towards `target`, arriving at the background `delta`, by the
 * fraction-to-the-boundary rule at each point. If `projected`, a species that can vanish is instead
 * put on the central path ρz = τ wherever it has the `freedom` to come and go: at a front both ρ
 * and z tend to 0, and Newton's method would only halve them. */
int advance(long n, const double sizes[ROWS][M], const double table[M][COLUMNS],
            const double freedom[M][n], const double target[M], const double delta[M],
            const double step[L][n], double length, bool projected, double density[M][n],
            double dual[M][n], double local[L - M][n]) {
  FOR(k, L - M)
    EACH_POINT(q, n) local[k][q] += length * step[M + k][q];
  FOR(i, M) {
    if (sizes[OPEN][i]) {
      double least = sizes[LEAST][i], spread = sizes[SPREAD][i], *rho = density[i];
      EACH_POINT(q, n) rho[q] = along_theta(table[i], least, spread, rho[q], length * step[i][q]);
      continue;
    }
    double inverse = sizes[INVERSE_CEILING][i], pressure = sizes[PRESSURE][i];
    double threshold = sqrt(delta[i] / sizes[TOP][i]), tau = delta[i] * pressure;
    bool vanishes = sizes[CAN_VANISH][i] != 0;
    double kept = 1 - (vanishes || !projected ? TO_BOUNDARY : TO_BOUNDARY_IN_TAILS);
    EACH_POINT(q, n) {
      double rho = density[i][q], z = dual[i][q], next = rho + length * step[i][q];
      double next_z =
          z + length * z * dual_step(rho, inverse, step[i][q], target[i] * pressure / z);
      if (projected && vanishes && inverse == 0 && freedom[i][q] > threshold) {
        double metric = sizes[TOP][i] / pressure * smaller(1, freedom[i][q] / FULLY_MOBILE);
        double side = next - metric * next_z, root = sqrt(side * side + 4 * metric * tau);
        next = side > 0 ? (side + root) / 2 : 2 * metric * tau / (root - side);
        next_z = tau / next;
      } else {
        next = larger(next, kept * rho), next_z = larger(next_z, (1 - TO_BOUNDARY) * z);
        if (inverse != 0) {
          double highest = TO_BOUNDARY / inverse + (1 - TO_BOUNDARY) * rho;
          next = smaller(next, smaller(highest, (1 - OFF_CEILING) / inverse));
        }
      }
      density[i][q] = next, dual[i][q] = next_z;
    }
  }
  return 0;
}
