/* What interior_point.c shares with advance.c. */

/* Rows of the table of sizes, which has a column per species. */
enum { INVERSE_CEILING, PRESSURE, TOP, CAN_VANISH, UNBOUNDED, NOISE, LEAST, SPREAD, ROWS_USED };
_Static_assert(ROWS_USED + 0 == ROWS, "the table of sizes has other rows");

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
