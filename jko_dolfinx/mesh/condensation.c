/* The cells' matrices Dᵀ C D, and the elimination of their interior unknowns. It follows cells.c.
 */

/* The products of two functions of a factor, at its points. There are four kinds, by which of the
 * two is differentiated. */
enum { KINDS = 4, PAIRS = B * B, PARTIAL = AXES == 1 ? NQ * NB : Q * (NB / B) * (NB / B) };
/* A block has OUTER entries for the first factor, times INNER for the others. */
enum { OUTER = AXES == 1 ? B : PAIRS, INNER = PARTIAL / Q };

INLINE bool is_zero(const lanes values[NQ]) {
  mask sum = {0};
  LOOP(q, NQ) sum |= values[q] != 0;
  LOOP(l, LANES)
    if (sum[l]) return false;
  return true;
}

INLINE int kind_of(int r, int s, int axis) {
  return 2 * (r == 1 + axis) + (s == 1 + axis);
}

/* Sum over the first factor's points and the `used` kinds, for a tile of the block. */
INLINE void place_tile(int rows, int columns, const bool used[KINDS], const double *table,
                       const lanes *partial, const long *places, lanes *restrict matrix) {
  lanes sum[TILE][2] = {0};
  ROLLED(kind, KINDS)
    if (used[kind])
      ROLLED(q, Q)
        LOOP(i, rows)
          LOOP(j, columns)
            sum[i][j] +=
                table[(kind * OUTER + i) * Q + q] * partial[kind * PARTIAL + q * INNER + j];
  LOOP(i, rows)
    LOOP(j, columns) matrix[places[i * INNER + j]] = sum[i][j];
}

INLINE void place_strip(int columns, const bool used[KINDS], const double *table,
                        const lanes *partial, const long *places, lanes *restrict matrix) {
  long i = 0;
  for (; i + TILE <= OUTER; i += TILE)
    place_tile(TILE, columns, used, table + i * Q, partial, places + i * INNER, matrix);
  place_tile(OUTER % TILE, columns, used, table + i * Q, partial, places + i * INNER, matrix);
}

/* Put the block of the pulled-back `tangent` into `matrix`. Its `places` run through the pairs of
 * each factor. */
static void integrate(const double *table, const double *pairs, const lanes tangent[T][T][NQ],
                      const long *places, lanes *restrict partial, lanes *restrict matrix) {
  bool used[KINDS] = {false};
  lanes *spare = partial + KINDS * PARTIAL;
  ROLLED(term, T * T) {
    int r = term / T, s = term % T, kind = AXES == 1 ? r : kind_of(r, s, 0);
    if (is_zero(tangent[r][s])) continue;
    lanes *sum = partial + kind * PARTIAL;
    if (!used[kind]) used[kind] = true, memset(sum, 0, PARTIAL * sizeof(lanes));
    if (AXES == 1) {
      LOOP(q, Q)
        LOOP(b, B) sum[q * B + b] += tangent[r][s][q] * table[(s * B + b) * Q + q];
      continue;
    }
    const double *tables[AXES];
    LOOP(axis, AXES) tables[axis] = pairs + kind_of(r, s, axis) * PAIRS * Q;
    along_axes(AXES - 1, Q, PAIRS, tables, tangent[r][s], spare, sum, true);
  }
  const double *first = AXES == 1 ? table : pairs;
  ROLLED(k, INNER / 2) place_strip(2, used, first, partial + 2 * k, places + 2 * k, matrix);
  if (INNER % 2) place_strip(1, used, first, partial + INNER - 1, places + INNER - 1, matrix);
}

/* row[j] −= Σ_k row[k] upper[k][j], over k < depth, for so many `rows` and `columns`. */
INLINE void subtract_tile(int rows, int columns, long depth, long n, const lanes *upper, lanes *row,
                          long first) {
  lanes sum[4][4];
  LOOP(i, rows)
    LOOP(j, columns) sum[i][j] = row[i * n + first + j];
  ROLLED(k, depth)
    LOOP(i, rows)
      LOOP(j, columns) sum[i][j] -= row[i * n + k] * upper[k * n + first + j];
  LOOP(i, rows)
    LOOP(j, columns) row[i * n + first + j] = sum[i][j];
}

/* Eliminate the first `depth` unknowns from some `rows`. */
INLINE void reduce_rows(int rows, long depth, long n, const lanes *upper, lanes *row) {
  ROLLED(k, depth) {
    subtract_tile(rows, 1, k, n, upper, row, k);
    LOOP(i, rows) row[i * n + k] *= upper[k * n + k];
  }
  long j = depth;
  for (; j + 4 <= n; j += 4) subtract_tile(rows, 4, depth, n, upper, row, j);
  for (; j < n; j++) subtract_tile(rows, 1, depth, n, upper, row, j);
}

/* Doolittle's LU of the first `ni` unknowns, with the pivots' reciprocals on the diagonal. */
static void eliminate(long n, long ni, lanes *matrix) {
  enum { TOGETHER = LANES == 8 ? 4 : 2 };
  LOOP(i, n) matrix[i * n + i] *= 1 + DIAGONAL_SHIFT;
  for (long i = 0; i < n;)
    if (i >= ni && i + TOGETHER <= n) {
      reduce_rows(TOGETHER, ni, n, matrix, matrix + i * n);
      i += TOGETHER;
    } else {
      reduce_rows(1, i < ni ? i : ni, n, matrix, matrix + i * n);
      if (i < ni) matrix[i * n + i] = 1 / matrix[i * n + i];
      i++;
    }
}

/* Assemble each cell's matrix, and eliminate its `ni` interior unknowns. Gives the skeleton's block
 * in `schur`, and the interior's rows and then the rest of its columns in `factors`.
 *
 * `tangent` holds the points in groups of `group`, and `pattern` the place of each entry in it, or
 * −1 for a zero. `places` puts a block's entries into a matrix. The cells `walled`, which are in
 * order, also get the matrices `walls`. */
int condense(long cells, long batches, long components, long varying, long ni, long nw, long groups,
             long group, long entries, const long places[NB * NB],
             const double table[1 + TDIM][AXES][B][Q], const double pairs[4 * (AXES > 1)][B * B][Q],
             const double inverse[batches][varying][TDIM][DIM][WIDTH],
             const double weights[cells * NQ],
             const long pattern[components * (1 + DIM)][components * (1 + DIM)],
             const double tangent[groups][entries][group], const long walled[nw],
             const double walls[nw][NB * components][NB * components],
             double factors[batches][ni * (2 * NB * components - ni)][WIDTH],
             double schur[cells][NB * components - ni][NB * components - ni]) {
  long n = NB * components, ns = n - ni, wall = 0;
  long room = n * n + T * T * NQ + (KINDS + 1) * PARTIAL;
  lanes *matrix = aligned_alloc(sizeof(lanes), room * sizeof(lanes));
  if (!matrix) return 1;
  lanes *pulled = matrix + n * n, *partial = pulled + T * T * NQ;
  EACH_BATCH(first, cells) {
    Batch batch = batch_from(first, cells), points[NQ];
    ROLLED(q, NQ)
      LOOP(l, LANES) {
        long p = batch.cell[l] * NQ + q, lane = p & (group - 1);
        points[q].cell[l] = (p - lane) * entries + lane;
      }
    LOOP(a, components)
      LOOP(b, components) {
        ROLLED(q, NQ) {
          const lanes *here = inverse_at(inverse[first / LANES][0][0][0], varying, q);
          lanes weight = of_cells(batch, NQ, weights + q), row[J], half[J][T];
          LOOP(i, J) {
            LOOP(j, J) {
              long entry = pattern[a * J + i][b * J + j];
              row[j] = entry < 0 ? (lanes){0} : weight * of_cells(points[q], 1, tangent[0][entry]);
            }
            pull(here, row, 1, half[i], 1);
          }
          fetch_next(first - LANES, ni * (2 * n - ni), (const double *)factors,
                     (a * components + b) * NQ + q, components * components * NQ);
          fetch_next(first, NQ * entries, tangent[0][0], (a * components + b) * NQ + q,
                     components * components * NQ);
          LOOP(s, T) pull(here, &half[0][s], T, pulled + s * NQ + q, T * NQ);
        }
        integrate(table[0][0][0], (const double *)pairs, (const void *)pulled, places, partial,
                  matrix + a * n + b);
      }
    for (; wall < nw && walled[wall] < first + LANES; wall++)
      LOOP(l, LANES)
        if (batch.cell[l] == walled[wall])
          LOOP(k, n * n) matrix[k][l] += ((const double *)walls[wall])[k];
    eliminate(n, ni, matrix);
    lanes *kept = (lanes *)factors[first / LANES];
    memcpy(kept, matrix, ni * n * sizeof(lanes));
    LOOP(i, ns) {
      fetch_next(first, ns * ns, schur[0][0], i, ns);
      LOOP(k, ni) kept[ni * (n + i) + k] = matrix[(ni + i) * n + k];
      row_to_cells(batch, ns * ns, schur[0][i], ns, matrix + (ni + i) * n + ni);
    }
  }
  free(matrix);
  return 0;
}

/* Apply L⁻¹ to each cell's load, in place, and copy out the skeleton's part. */
int forward(long cells, long batches, long components, long ni,
            const double factors[batches][ni * (2 * NB * components - ni)][WIDTH],
            double load[cells][NB][components], double skeleton[cells][NB * components - ni]) {
  long n = NB * components;
  lanes y[ni + 1];
  EACH_BATCH(first, cells) {
    Batch batch = batch_from(first, cells);
    const lanes *row = (const lanes *)factors[first / LANES];
    LOOP(i, n) {
      lanes sum = of_cells(batch, n, (double *)load + i);
      fetch_next(first, n, (double *)load, i, n);
      fetch_next(first, ni * (2 * n - ni), (const double *)factors, i, n);
      LOOP(k, i < ni ? i : ni) sum -= row[k] * y[k];
      if (i < ni) to_cells(batch, n, (double *)load + i, y[i] = sum), row += n;
      else to_cells(batch, n - ni, &skeleton[0][i - ni], sum), row += ni;
    }
  }
  return 0;
}

/* Turn what `forward` left into the solution, given the solution on the skeleton. */
int backward(long cells, long batches, long components, long ni,
             const double factors[batches][ni * (2 * NB * components - ni)][WIDTH],
             double load[cells][NB][components],
             const double skeleton[cells][NB * components - ni]) {
  long n = NB * components;
  lanes x[n];
  EACH_BATCH(first, cells) {
    Batch batch = batch_from(first, cells);
    for (long i = ni; i < n; i++) x[i] = of_cells(batch, n - ni, &skeleton[0][i - ni]);
    for (long i = ni - 1; i >= 0; i--) {
      const lanes *row = (const lanes *)factors[first / LANES] + i * n;
      lanes sum = of_cells(batch, n, (double *)load + i);
      fetch_next(first, n, (double *)load, i, ni);
      fetch((const double *)(row + ni * (2 * n - ni)), n * LANES);
      for (long j = n - 1; j > i; j--) sum -= row[j] * x[j];
      x[i] = sum * row[i];
    }
    LOOP(i, n) to_cells(batch, n, (double *)load + i, x[i]);
  }
  return 0;
}
