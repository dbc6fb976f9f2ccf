/* A term on facets: its residual, and the derivatives of that in the jets.
 *
 * `response` holds the derivative of each density in each component's value. The entries of
 * `residual` and `tangent` that always vanish are not written. `inflow` is as in facets.py. */
int fluxes(long n, long stored, long entries, const double p[P], const double places[X][n],
           const double data[stored][n], const long rows[DATA], const double uniform[DATA],
           const double numbers[NUMBERS], const double tables[entries], const double density[M][n],
           const double response[n][M][COMPONENTS], const double jets[n][COMPONENTS][J],
           double residual[n][COMPONENTS][J], double tangent[n][K][K], double inflow[2][OWN][n]) {
  EACH_POINT(q, n) {
    double rho[M], x[X], here[DATA], j[2][OWN];
    gather(M, n, density, q, rho), gather(X, n, places, q, x);
    gather_data(DATA, n, rows, uniform, data, q, here);
    facet_law(p, rho, x, jets[q][0], here, numbers, tables, response[q], residual[q][0], tangent[q],
              j);
    FOR(k, 2 * OWN) inflow[k / OWN][k % OWN][q] = j[k / OWN][k % OWN];
  }
  return 0;
}
