/* What interior_point.c shares with advance.c. */

/* Rows of the table of sizes, which has a column per species. */
enum { LOW, INVERSE_SPAN, PRESSURE, TOP, CAN_VANISH, UNBOUNDED, NOISE, LEAST, SPREAD, ROWS_USED };
_Static_assert(ROWS_USED + 0 == ROWS, "the table of sizes has other rows");

/* Here `rho` is the height above the lower bound. */
INLINE real barrier(real rho, double inverse) {
  return rho * (1 - rho * inverse);
}
INLINE real barrier_slope(real rho, double inverse) {
  return 1 - 2 * rho * inverse;
}

/* The Newton step of z, as a share of z, for the step `change` of ρ. `tau` is over z. */
INLINE real dual_step(real rho, double inverse, real change, real tau) {
  return (tau - barrier_slope(rho, inverse) * change) / barrier(rho, inverse) - 1;
}

/* The share of a room that `count` densities fill, or that their change would. */
INLINE real filled(long count, const double *shares, const real *rho) {
  real sum = wide(0.0);
  LOOP(i, count) sum += shares[i] * rho[i];
  return sum;
}

/* The barrier parameter of a room: the sum of its members'. */
INLINE double room_tau(long count, const double *shares, const double *delta,
                       const double *pressure) {
  double sum = 0;
  LOOP(i, count) sum += shares[i] > 0 ? delta[i] * pressure[i] : 0;
  return sum;
}
