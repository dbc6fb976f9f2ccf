/* The multifrontal factorisation that dissection.c plans, and its two sweeps.
 *
 * There is no pivoting, so no scaling of the unknowns can upset it. Pivots go in blocks. For the
 * block A of [A B; C D] the factors hold A's own LU, then Cᵀ, and then X = A⁻¹B.
 */

INLINE long block_at(long first, long pivots) {
  return pivots - first < BLOCK ? pivots - first : BLOCK;
}

/* In place, with the pivots' reciprocals on the diagonal. */
INLINE void factorise_block(long b, double *restrict lu) {
  LOOP(k, b) {
    double reciprocal = lu[k * b + k] = 1 / lu[k * b + k];
    for (long i = k + 1; i < b; i++) {
      double factor = lu[i * b + k] *= reciprocal;
      for (long j = k + 1; j < b; j++) lu[i * b + j] -= factor * lu[k * b + j];
    }
  }
}

/* Apply A⁻¹ to a STRIP of columns. */
INLINE void solve_strip(long b, const double *lu, long stride, double *rows) {
  lanes x[BLOCK][2];
  LOOP(i, b) {
    lanes left = AT(rows + i * stride), right = AT(rows + i * stride + LANES);
    LOOP(k, i) left -= lu[i * b + k] * x[k][0], right -= lu[i * b + k] * x[k][1];
    x[i][0] = left, x[i][1] = right;
  }
  for (long i = b - 1; i >= 0; i--) {
    lanes left = x[i][0], right = x[i][1];
    for (long k = b - 1; k > i; k--)
      left -= lu[i * b + k] * x[k][0], right -= lu[i * b + k] * x[k][1];
    AT(rows + i * stride) = x[i][0] = left * lu[i * b + i];
    AT(rows + i * stride + LANES) = x[i][1] = right * lu[i * b + i];
  }
}

/* D −= C X, for one tile of D. */
INLINE void update_tile(long b, long stride, const double *c, const double *x, double *d) {
  lanes sum[ROWS][2];
  LOOP(i, ROWS) sum[i][0] = AT(d + i * stride), sum[i][1] = AT(d + i * stride + LANES);
  LOOP(k, b) {
    lanes left = AT(x + k * stride), right = AT(x + k * stride + LANES);
    LOOP(i, ROWS) sum[i][0] -= c[i * stride + k] * left, sum[i][1] -= c[i * stride + k] * right;
  }
  LOOP(i, ROWS) AT(d + i * stride) = sum[i][0], AT(d + i * stride + LANES) = sum[i][1];
}

static void eliminate(long size, long pivots, double *matrix, double *restrict factors) {
  long stride = stride_of(size);
  for (long first = 0; first < pivots; first += BLOCK) {
    long b = block_at(first, pivots), rest = size - first - b;
    double *a = matrix + first * (stride + 1), *x = a + b, *c = a + b * stride, *d = c + b;
    LOOP(i, b)
      LOOP(j, b) factors[i * b + j] = a[i * stride + j];
    factorise_block(b, factors);
    for (long j = 0; j < rest; j += STRIP) solve_strip(b, factors, stride, x + j);
    for (long i = 0; i < rest; i += ROWS)
      for (long j = 0; j < rest; j += STRIP)
        update_tile(b, stride, c + i * stride, x + j, d + i * stride + j);
    factors += b * b;
    LOOP(i, rest)
      LOOP(k, b) factors[k * rest + i] = c[i * stride + k];
    LOOP(k, b) memcpy(factors + (b + k) * rest, x + k * stride, rest * sizeof(double));
    factors += 2 * b * rest;
  }
}

static void add_half(long size, const long *restrict places, const double *restrict half,
                     long stride, double *restrict matrix) {
  long i = 0;
  for (; i + 1 < size; i += 2) {
    double *restrict one = matrix + places[i] * stride, *two = matrix + places[i + 1] * stride;
    LOOP(j, size) one[places[j]] += half[i * size + j], two[places[j]] += half[(i + 1) * size + j];
  }
  if (i < size)
    LOOP(j, size) matrix[places[i] * stride + places[j]] += half[i * size + j];
}

/* Factorise the sum of the cells' `matrices`. The start of `work` gets what is left of it, on the
 * unknowns that other ranks hold too. */
int factorise(long cells, long shared, long count, long capacity, long stored, long room,
              const long patches[count][COLUMNS], const long indices[capacity],
              const double matrices[cells][shared][shared], double factors[stored],
              double work[room]) {
  double *top = work;
  LOOP(p, count) {
    const long *patch = patches[p], size = patch[SIZE], pivots = patch[PIVOTS];
    const long *places = indices + patch[FIRST] + size, stride = stride_of(size);
    double *matrix = top;
    memset(matrix, 0, room_of(size) * sizeof(double));
    for (long h = 1; h >= 0; h--) {
      long own = patch[HALF_SIZE + h], cell = patch[HALF + h];
      const double *half = cell == EARLIER ? top -= own * own : matrices[cell][0];
      add_half(own, places + h * patch[HALF_SIZE], half, stride, matrix);
    }
    eliminate(size, pivots, matrix, factors + patch[FACTORS]);
    for (long i = pivots; i < size; i++, top += size - pivots)
      memmove(top, matrix + i * stride + pivots, (size - pivots) * sizeof(double));
  }
  return 0;
}

/* Add up the cells' `loads` in `x`, and eliminate. */
int forward(long cells, long shared, long unknowns, long count, long capacity, long stored,
            long room, const long numbers[cells][shared], const long patches[count][COLUMNS],
            const long indices[capacity], const double factors[stored],
            const double loads[cells][shared], double x[unknowns], double work[room]) {
  memset(x, 0, unknowns * sizeof(double));
  LOOP(c, cells)
    LOOP(k, shared) x[numbers[c][k]] += loads[c][k];
  LOOP(p, count) {
    const long size = patches[p][SIZE], pivots = patches[p][PIVOTS];
    const long *own = indices + patches[p][FIRST];
    const double *lu = factors + patches[p][FACTORS];
    LOOP(i, size) work[i] = x[own[i]];
    for (long first = 0; first < pivots; first += BLOCK) {
      long b = block_at(first, pivots), rest = size - first - b;
      double *restrict y = work + first, *restrict below = y + b;
      LOOP(i, b)
        LOOP(k, i) y[i] -= lu[i * b + k] * y[k];
      for (long i = b - 1; i >= 0; i--) {
        for (long k = b - 1; k > i; k--) y[i] -= lu[i * b + k] * y[k];
        y[i] *= lu[i * b + i];
      }
      lu += b * b;
      LOOP(k, b)
        LOOP(i, rest) below[i] -= lu[k * rest + i] * y[k];
      lu += 2 * b * rest;
    }
    LOOP(i, size) x[own[i]] = work[i];
  }
  return 0;
}

/* Complete `x`, given its entries that other ranks hold too, and copy it to the cells. */
int backward(long cells, long shared, long unknowns, long count, long capacity, long stored,
             long room, const long numbers[cells][shared], const long patches[count][COLUMNS],
             const long indices[capacity], const double factors[stored],
             double loads[cells][shared], double x[unknowns], double work[room]) {
  for (long p = count - 1; p >= 0; p--) {
    const long size = patches[p][SIZE], pivots = patches[p][PIVOTS];
    const long *own = indices + patches[p][FIRST];
    LOOP(i, size) work[i] = x[own[i]];
    for (long first = (pivots + BLOCK - 1) / BLOCK * BLOCK - BLOCK; first >= 0; first -= BLOCK) {
      long b = block_at(first, pivots), rest = size - first - b;
      const double *rows =
          factors + patches[p][FACTORS] + first * (2 * size - first) + b * (b + rest);
      LOOP(k, b) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (long j = 0; j < rest; j++) sum += rows[k * rest + j] * work[first + b + j];
        work[first + k] -= sum;
      }
    }
    LOOP(i, pivots) x[own[i]] = work[i];
  }
  LOOP(c, cells)
    LOOP(k, shared) loads[c][k] = x[numbers[c][k]];
  return 0;
}
