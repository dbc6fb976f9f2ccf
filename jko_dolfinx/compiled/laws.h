/* V2, with its first two derivatives in each density, also where its law is 0/0. */
INLINE void rates_at(const double *p, const double *rho, const double *x, double (*w)[M][3]) {
  double at[M];
  FOR(i, M) at[i] = rho[i];
  REPEAT(attempt, 2) {
    double sum = 0;
    reaction_law(p, at, x, w);
    FOR(r, R) sum += w[r][0][0];
    if (isfinite(sum)) return;
    FOR(i, M) at[i] += step_aside(at[i], i);
  }
}
