/* The step along the direction that interior_point.c has found, one point at a time. */

/* The density of an unbounded row after a `change`. Where Θ is curved, the step is taken in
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
 * and z tend to 0, and Newton's method would only halve them. The densities in a room that had
 * those `vacancies` are held back together. */
int advance(long n, long M, long L, long G, const double shares[G][M], const double sizes[ROWS][M],
            const double table[M][COLUMNS], const double freedom[M][n], const double target[M],
            const double delta[M], const double step[L][n], double length, bool projected,
            double density[M][n], double dual[M + G][n], const double vacancies[G][n],
            double local[L - M][n]) {
  LOOP(k, L - M)
    EACH_POINT(q, n) local[k][q] += length * step[M + k][q];
  LOOP(i, M) {
    if (sizes[UNBOUNDED][i]) {
      double least = sizes[LEAST][i], spread = sizes[SPREAD][i], *rho = density[i];
      EACH_POINT(q, n) rho[q] = along_theta(table[i], least, spread, rho[q], length * step[i][q]);
      continue;
    }
    double inverse = sizes[INVERSE_SPAN][i], low = sizes[LOW][i], pressure = sizes[PRESSURE][i];
    double threshold = sqrt(delta[i] / sizes[TOP][i]), tau = delta[i] * pressure;
    bool vanishes = sizes[CAN_VANISH][i] != 0;
    double kept = 1 - (vanishes || !projected ? TO_BOUNDARY : TO_BOUNDARY_IN_TAILS);
    EACH_POINT(q, n) {
      double rho = density[i][q] - low, z = dual[i][q], next = rho + length * step[i][q];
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
      density[i][q] = larger(low + next, low * (1 + OFF_CEILING)), dual[i][q] = next_z;
    }
  }
  LOOP(g, G) {
    double tau = room_tau(M, shares[g], target, sizes[PRESSURE]);
    EACH_POINT(q, n) {
      double vacancy = vacancies[g][q], z = dual[M + g][q], taken = 0, full = 0;
      LOOP(i, M) taken += shares[g][i] * step[i][q], full += shares[g][i] * density[i][q];
      dual[M + g][q] =
          z * larger(1 + length * dual_step(vacancy, 0, -taken, tau / z), 1 - TO_BOUNDARY);
      double most = 1 - larger((1 - TO_BOUNDARY) * vacancy, OFF_CEILING);
      LOOP(i, M) density[i][q] *= shares[g][i] > 0 && full > most ? most / full : 1;
    }
  }
  return 0;
}
