/* Set y to the sum of the cells' `matrices` times x. */
int multiply(long cells, long height, long width, const int rows[cells][ROWS],
             const int columns[cells][COLUMNS], const double matrices[cells][ROWS][COLUMNS],
             const double x[width], double y[height]) {
  memset(y, 0, height * sizeof(double));
  LOOP(c, cells) {
    double own[COLUMNS];
    LOOP(j, COLUMNS) own[j] = x[columns[c][j]];
    LOOP(i, ROWS) {
      double sum = 0;
      fetch(matrices[c][i] + AHEAD, COLUMNS);
#pragma omp simd reduction(+ : sum)
      for (long j = 0; j < COLUMNS; j++) sum += matrices[c][i][j] * own[j];
      y[rows[c][i]] += sum;
    }
  }
  return 0;
}
