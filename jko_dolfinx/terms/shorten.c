/* A Newton step of the variables, cut wherever it does far more than its linear part says.
 *
 * The balance at a point holds S, and about `spread` times θ and `sweep` times the flux. Where
 * those are flat, Newton's method asks for a huge change of v, of which a small part would do. */

/* How much those terms change from the `old` to the `new` ones. */
INLINE double distance(double spread, double sweep, const double old[TERMS],
                       const double new[TERMS]) {
  double sum = fabs(new[0] - old[0]) + spread * fabs(new[1] - old[1]);
  for (int k = 2; k < TERMS; k++) sum += sweep * fabs(new[k] - old[k]);
  return sum;
}

int shorten(long n, long entries, const double p[P], const double tables[entries],
            const double places[X][n], const double density[M][n], const long rows[V],
            const long linear[V], const double spread[V][n], const double sweep[n],
            const double value[V][n], double step[V][n]) {
  EACH_POINT(q, n) {
    double rho[M], x[X], start[V][2][TERMS], end[V][2][TERMS], none[TERMS] = {0};
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    FOR(i, V) x[rows[i]] = value[i][q];
    terms(p, rho, x, tables, start);
    REPEAT(i, V) {
      if (linear[i]) continue;
      double wanted = fabs(step[i][q]) * distance(spread[i][q], sweep[q], none, start[i][1]);
      double slack = OVERSHOOT * wanted, low = 0, high = 1, share = 1;
      slack += ROUNDING_OF_VALUE * distance(spread[i][q], sweep[q], none, start[i][0]);
      REPEAT(halving, HALVINGS) {
        x[rows[i]] = value[i][q] + share * step[i][q];
        terms(p, rho, x, tables, end);
        double excess = distance(spread[i][q], sweep[q], start[i][0], end[i][0]) - wanted;
        if (excess < 0 && halving) low = share;
        else high = share;
        if (excess <= slack && share == high) break;
        share = (low + high) / 2;
      }
      x[rows[i]] = value[i][q], step[i][q] *= high;
    }
  }
  return 0;
}
