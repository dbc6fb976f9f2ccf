/* The densities of the open species on the walls, from their ψ there.
 *
 * A species with a `component` from 0 on gets its `density` and its `response`, as in facets.py.
 * `last` keeps the densities from call to call. */
int traces(long n, long M, long C, long J, const long component[M], const double ceiling[M],
           const double table[M][COLUMNS], const double least[M], const double weight[M][n],
           const double jets[n][C][J], double density[M][n], double response[n][M][C],
           double last[M][n]) {
  LOOP(i, M) {
    if (component[i] < 0) continue;
    EACH_POINT(q, n) {
      double own = weight[i][q] * jets[q][component[i]][0], value = own, steepness = 1;
      if (!is_identity(table[i])) {
        value = root_of(table[i], least[i], 0, 1, own, table[i][0]);
        theta(table[i], least[i], value, &steepness);
        /* From above, the tangent of a root would lead past 0, and its secant does not. */
        if (value > 0 && fabs(value - last[i][q]) > SETTLED * value)
          steepness = smaller(steepness, own / value);
        last[i][q] = value;
      }
      bool in_range = value >= 0 && value <= ceiling[i];
      response[q][i][component[i]] = in_range ? weight[i][q] / steepness : 0;
      density[i][q] = smaller(larger(value, LEAST_DENSITY), ceiling[i]);
    }
  }
  return 0;
}
