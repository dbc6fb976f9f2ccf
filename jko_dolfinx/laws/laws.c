/* The laws, over arrays of points. */

INLINE void add_up(real term, real *sum, real *lost) {
  *lost += lost_in_sum(*sum, term), *sum += term;
}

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

/* For each species, `sums` gets ∫(U + ρ × `outer`), the size of its terms, and ∫ρ, and `extremes`
 * the largest −ρ and ρ. U is taken between the `ends`. */
int measures(long n, const double p[P], const double weights[n], const double ends[2][M],
             const double ceiling[M], const double density[M][n], const double outer[M][n],
             double sums[3][M], double extremes[2][M]) {
  real energy[M] = {}, lost[M] = {}, size[M] = {}, mass[M] = {}, spilt[M] = {};
  real low[M], high[M] = {};
  FOR(i, M) low[i] = wide(INFINITY);
  EACH_POINT(q, n) {
    real rho[M], inside[M], felt[M], u[M][3], weight = weight_at(n, weights, q);
    gather(M, n, density, q, rho), gather(M, n, outer, q, felt);
    FOR(i, M) inside[i] = smaller(larger(rho[i], wide(ends[0][i])), wide(ends[1][i]));
    energy_law(p, inside, u);
    FOR(i, M) {
      real work = rho[i] * felt[i];
      real pressure = rho[i] * rho[i] * (1 - rho[i] / ceiling[i]) * fabs(u[i][2]);
      add_up(weight * (u[i][0] + work), energy + i, lost + i);
      add_up(weight * rho[i], mass + i, spilt + i);
      size[i] += weight * (fabs(u[i][0]) + fabs(work) + pressure);
      low[i] = smaller(rho[i], low[i]), high[i] = larger(rho[i], high[i]);
    }
  }
  FOR(i, M) {
    sums[0][i] = sum_of(energy[i]) + sum_of(lost[i]), sums[1][i] = sum_of(size[i]);
    sums[2][i] = sum_of(mass[i]) + sum_of(spilt[i]);
    extremes[0][i] = largest_of(-low[i]), extremes[1][i] = largest_of(high[i]);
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
