/* The flux through the open walls, and its derivatives in the jets of ψ.
 *
 * A species with a `component` from 0 on has its density from ψ, and any other has the `known` one.
 * The entries of `residual` and `tangent` that always vanish are not written. `inflow` is as in
 * wall_fluxes.py, and `last` keeps the densities from call to call. */
int fluxes(long n, long stored, const double p[P], const double component[M],
           const double ceiling[M], const double table[M][COLUMNS], const double least[M],
           const double places[X][n], const double data[stored][n], const long rows[DATA],
           const double uniform[DATA], const double numbers[NUMBERS], const double weight[M][n],
           const double known[M][n], const double jets[n][COMPONENTS][J],
           double residual[n][COMPONENTS][J], double tangent[n][K][K], double inflow[2][M][n],
           double last[M][n]) {
  EACH_POINT(q, n) {
    double rho[M], slope[M] = {0}, x[X], here[DATA], j[2][M];
    gather(M, n, known, q, rho), gather(X, n, places, q, x);
    gather_data(DATA, n, rows, uniform, data, q, here);
    FOR(i, M) {
      if (component[i] < 0) continue;
      double value = weight[i][q] * jets[q][(int)component[i]][0], steepness = 1;
      if (!is_identity(table[i])) {
        value = root_of(table[i], least[i], 0, 1, value, table[i][0]);
        theta(table[i], least[i], value, &steepness);
        /* From above, the tangent of a root would lead past 0, and its secant does not. */
        if (value > 0 && fabs(value - last[i][q]) > SETTLED * value)
          steepness = smaller(steepness, weight[i][q] * jets[q][(int)component[i]][0] / value);
        last[i][q] = value;
      }
      slope[i] = value >= 0 && value <= ceiling[i] ? weight[i][q] / steepness : 0;
      rho[i] = smaller(larger(value, LEAST_DENSITY), ceiling[i]);
    }
    wall_terms(p, rho, x, jets[q][0], here, numbers, slope, residual[q][0], tangent[q], j);
    FOR(k, 2 * M) inflow[k / M][k % M][q] = j[k / M][k % M];
  }
  return 0;
}
