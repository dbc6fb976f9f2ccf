/* The influxes' laws, over arrays of points. */

int influxes(long n, const double p[P], const double places[X][n], const double density[M][n],
             double out[OPENINGS][n]) {
  EACH_POINT(q, n) {
    double rho[M], x[X], j[OPENINGS];
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    influx_laws(p, rho, x, j);
    FOR(k, OPENINGS) out[k][q] = j[k];
  }
  return 0;
}
