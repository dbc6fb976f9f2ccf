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

int mobilities(long n, const double p[P], const double places[X][n], const double density[M][n],
               double out[M][DIM][n]) {
  EACH_POINT(q, n) {
    double rho[M], x[X], v[M][DIM][DIM];
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    tensor_law(p, rho, x, v);
    FOR(i, M)
      FOR(d, DIM) out[i][d][q] = v[i][d][d];
  }
  return 0;
}

int tensors(long n, const double p[P], const double places[X][n], const double density[M][n],
            double out[M][DIM][DIM][n]) {
  EACH_POINT(q, n) {
    double rho[M], x[X], v[M][DIM][DIM];
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    tensor_law(p, rho, x, v);
    FOR(i, M)
      FOR(k, DIM * DIM) out[i][k / DIM][k % DIM][q] = v[i][k / DIM][k % DIM];
  }
  return 0;
}

/* Each reaction's law, also where it is 0/0. */
int reactions(long n, const double p[P], const double places[X][n], const double density[M][n],
              double out[R][n]) {
  EACH_POINT(q, n) {
    double rho[M], x[X], w[R];
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    REPEAT(attempt, 2) {
      double sum = 0;
      reaction_law(p, rho, x, w);
      FOR(r, R) sum += w[r];
      if (isfinite(sum)) break;
      FOR(i, M) rho[i] += step_aside(rho[i], i);
    }
    FOR(r, R) out[r][q] = w[r];
  }
  return 0;
}
