/* The laws, over arrays of points. */

int energies(long n, const double p[P], const double density[M][n], double out[3][M][n]) {
  EACH_POINT(q, n) {
    real rho[M], u[M][3], row[M];
    gather(M, n, density, q, rho);
    energy_law(p, rho, u);
    FOR(order, 3) {
      FOR(i, M) row[i] = u[i][order];
      scatter(M, n, out[order], q, row);
    }
  }
  return 0;
}

int mobilities(long n, const double p[P], const double places[X][n], const double density[M][n],
               double out[M][DIM][n]) {
  EACH_POINT(q, n) {
    real rho[M], x[X], v[M][DIM][DIM];
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    tensor_law(p, rho, x, v);
    FOR(i, M)
      FOR(d, DIM) scatter(1, n, &out[i][d], q, &v[i][d][d]);
  }
  return 0;
}

int tensors(long n, const double p[P], const double places[X][n], const double density[M][n],
            double out[M][DIM][DIM][n]) {
  EACH_POINT(q, n) {
    real rho[M], x[X], v[M][DIM][DIM];
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    tensor_law(p, rho, x, v);
    FOR(i, M)
      FOR(d, DIM) scatter(DIM, n, out[i][d], q, v[i][d]);
  }
  return 0;
}

/* Each reaction's law, also where it is 0/0. */
int reactions(long n, const double p[P], const double places[X][n], const double density[M][n],
              double out[R][n]) {
  EACH_POINT(q, n) {
    real rho[M], x[X], w[R];
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    REPEAT(attempt, 2) {
      reaction_law(p, rho, x, w);
      if (settled(R, w, M, rho)) break;
    }
    scatter(R, n, out, q, w);
  }
  return 0;
}
