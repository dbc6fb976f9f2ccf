/* Any laws, over arrays of points. */

int values(long n, const double p[P], const double places[X][n], const double density[M][n],
           double out[LAWS][n]) {
  EACH_POINT(q, n) {
    double rho[M], x[X], value[LAWS];
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    laws(p, rho, x, value);
    FOR(k, LAWS) out[k][q] = value[k];
  }
  return 0;
}
