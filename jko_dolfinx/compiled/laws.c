/* The laws, over arrays of points. */

int energies(long n, const double p[P], const double density[M][n], double out[3][M][n]) {
  EACH_POINT(q, n) {
    double rho[M], u[M][3];
    gather(M, n, density, q, rho);
    energy_law(p, rho, u);
    FOR(order, 3)
      FOR(i, M) out[order][i][q] = u[i][order];
  }
  return 0;
}

int mobilities(long n, const double p[P], const double points[3][n], const double density[M][n],
               double out[M][DIM][n]) {
  EACH_POINT(q, n) {
    double rho[M], x[3], v[M][DIM][3];
    gather(M, n, density, q, rho), gather(3, n, points, q, x);
    mobility_law(p, rho, x, v);
    FOR(i, M)
      FOR(d, DIM) out[i][d][q] = v[i][d][0];
  }
  return 0;
}

int rates(long n, const double p[P], const double points[3][n], const double density[M][n],
          double out[R][n]) {
  EACH_POINT(q, n) {
    double rho[M], x[3], w[R][M][3];
    gather(M, n, density, q, rho), gather(3, n, points, q, x);
    rates_at(p, rho, x, w);
    FOR(r, R) out[r][q] = w[r][0][0];
  }
  return 0;
}
