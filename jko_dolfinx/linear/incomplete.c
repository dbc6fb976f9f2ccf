/* The incomplete LU without fill of a sum of the cells' matrices, and its two sweeps.
 *
 * Successive unknowns that the same cells hold have the same columns. Up to GROUP of them are kept
 * together, column by column, so that one index and one vector instruction serve them all.
 *
 * Each group has two panels, which are stored in the order of the sweeps. The first holds its rows
 * of L, and then the inverse of its pivot block A. The second holds its rows of U, times A⁻¹. There
 * is no pivoting, so no scaling of the unknowns can upset it.
 */

enum { GROUP = 4, ROWS_AHEAD = 16 };
enum { FIRST_ROW, ROW_COUNT, FIRST_COLUMN, FIRST_VALUE, FIELDS_USED }; /* of a panel */
_Static_assert(FIELDS_USED + 0 == FIELDS && GROUP <= PADDING + 1, "the panels have another form");
/* A smaller group reads on into the next column, and ignores those lanes. */
typedef double column __attribute__((vector_size(8 * GROUP), aligned(8)));
typedef long long choice __attribute__((vector_size(8 * GROUP)));
#define COLUMN(pointer) (*(const column *)(pointer))

INLINE long length_of(const long *panel) {
  return panel[FIELDS + FIRST_COLUMN] - panel[FIRST_COLUMN];
}

/* From `first[i]` on, `entries` lists the places in `numbers` that hold the unknown i. */
static bool same_cells(long shared, const int *first, const int *entries, long i, long j) {
  if (first[i + 1] - first[i] != first[j + 1] - first[j]) return false;
  LOOP(k, first[i + 1] - first[i])
    if (entries[first[i] + k] / shared != entries[first[j] + k] / shared) return false;
  return true;
}

/* Give each unknown its group. */
int find_groups(long shared, long unknowns, long held, const int first[unknowns + 1],
                const int entries[held], int group[unknowns]) {
  for (long i = 0, leader = 0, count = 0; i < unknowns; i++) {
    if (i - leader == GROUP || !same_cells(shared, first, entries, i, leader)) leader = i, count++;
    group[i] = count;
  }
  return 0;
}

/* Given the panels' rows, lay them out. List their `columns` too, if there is room. */
int lay_out(long cells, long shared, long unknowns, long groups, long capacity,
            const int numbers[cells][shared], const int first[unknowns + 1],
            const int entries[cells * shared], const int group[unknowns],
            long panels[2 * groups + 1][FIELDS], int columns[capacity]) {
  int *stamp = calloc(2 * groups + 1, sizeof(int)), *found = stamp + groups;
  if (!stamp) return 1;
  long used = 0, values = 0;
  LOOP(p, 2 * groups + 1) {
    panels[p][FIRST_COLUMN] = used, panels[p][FIRST_VALUE] = values;
    if (p == 2 * groups) break;
    long row = panels[p][FIRST_ROW], count = 0;
    for (long e = first[row]; e < first[row + 1]; e++)
      LOOP(k, shared) {
        int other = group[numbers[entries[e] / shared][k]];
        if (stamp[other] == p + 1 || (other <= group[row]) != (p < groups)) continue;
        long at = count++;
        for (; at && found[at - 1] > other; at--) found[at] = found[at - 1];
        found[at] = other, stamp[other] = p + 1;
      }
    LOOP(n, count)
      LOOP(k, panels[found[n]][ROW_COUNT]) {
        if (used < capacity) columns[used] = panels[found[n]][FIRST_ROW] + k;
        used++, values += panels[p][ROW_COUNT];
      }
  }
  free(stamp);
  return 0;
}

/* Call `statement` with `b` as a constant, so that each size of group gets its own code. */
#define WITH_SIZE(b, size, statement)                                                              \
  _Pragma("GCC unroll 4") for (long b = 1; b <= GROUP; b++) if (b == (size)) statement

/* `rows` holds a group's rows, whole. Only its own columns are cleared or read, which drops fill.
 * Eliminate from them the b unknowns of an earlier group, whose second `panel` this is. */
INLINE void eliminate(long b, const long *panel, const int *columns, const double *factors,
                      column *rows) {
  const double *upper = factors + panel[FIRST_VALUE];
  const int *own = columns + panel[FIRST_COLUMN];
  column factor[GROUP];
  LOOP(k, b) factor[k] = rows[panel[FIRST_ROW] + k];
  for (long j = 0, count = length_of(panel); j < count; j++) {
    column sum = rows[own[j]];
    LOOP(k, b) sum -= factor[k] * upper[j * b + k];
    rows[own[j]] = sum;
  }
}

/* Invert the pivot block of the eliminated `rows` by Gauss–Jordan, and store their two panels. */
INLINE void store(long b, const long *lower, const long *upper, const int *columns,
                  const column *rows, double *factors) {
  const column lane = {0, 1, 2, 3};
  column inverse[GROUP];
  LOOP(k, b) inverse[k] = rows[lower[FIRST_ROW] + k];
  LOOP(k, b) {
    column pivot = inverse[k];
    choice others = lane != (double)k;
    LOOP(r, GROUP) pivot[r] = r == k ? 1 : pivot[r];
    pivot *= 1 / inverse[k][k];
    LOOP(j, b) inverse[j] = (column)((choice)inverse[j] & others) - inverse[j][k] * pivot;
    inverse[k] = pivot;
  }
  long before = length_of(lower) - b, after = length_of(upper);
  double *values = factors + lower[FIRST_VALUE];
  LOOP(j, before) memcpy(values + j * b, rows + columns[lower[FIRST_COLUMN] + j], 8 * b);
  LOOP(k, b) memcpy(values + (before + k) * b, inverse + k, 8 * b);
  values = factors + upper[FIRST_VALUE];
  LOOP(j, after) {
    column sum = {0};
    LOOP(k, b) sum += inverse[k] * rows[columns[upper[FIRST_COLUMN] + j]][k];
    memcpy(values + j * b, &sum, 8 * b);
  }
}

/* Factorise the sum of the cells' `matrices`. Entries that other ranks add to are taken from the
 * compressed rows `sum_first`, `sum_columns` and `sums` instead. */
int factorise(long cells, long shared, long unknowns, long groups, long capacity, long stored,
              long summed, const int numbers[cells][shared], const int first[unknowns + 1],
              const int entries[cells * shared], const int group[unknowns],
              const long panels[2 * groups + 1][FIELDS], const int columns[capacity],
              const double matrices[cells][shared][shared], const int sum_first[unknowns + 1],
              const int sum_columns[summed], const double sums[summed], double factors[stored]) {
  column *rows = aligned_alloc(sizeof(column), (unknowns + 1) * sizeof(column));
  if (!rows) return 1;
  memset(rows, 0, unknowns * sizeof(column));
  long fetched = 0;
  LOOP(g, groups) {
    const long *lower = panels[g], *upper = panels[2 * groups - 1 - g];
    const long row = lower[FIRST_ROW], size = lower[ROW_COUNT], before = length_of(lower) - size;
    const int *left = columns + lower[FIRST_COLUMN], *right = columns + upper[FIRST_COLUMN];
    for (; fetched < cells * shared && fetched < first[row + size] + ROWS_AHEAD; fetched++)
      fetch(matrices[0][0] + entries[fetched] * shared, shared + CACHE_LINE - 1);
    LOOP(j, before + size) rows[left[j]] = (column){0};
    LOOP(j, length_of(upper)) rows[right[j]] = (column){0};
    LOOP(e, first[row + 1] - first[row]) {
      const int *own = numbers[entries[first[row] + e] / (int)shared];
      const double *of[GROUP];
      LOOP(r, GROUP) of[r] = matrices[0][0] + entries[first[row + r * (r < size)] + e] * shared;
      LOOP(j, shared) rows[own[j]] += (column){of[0][j], of[1][j], of[2][j], of[3][j]};
    }
    LOOP(r, size)
      for (long e = sum_first[row + r]; e < sum_first[row + r + 1]; e++)
        rows[sum_columns[e]][r] = sums[e];
    for (long j = 0; j < before;) {
      const long *earlier = panels[2 * groups - 1 - group[left[j]]];
      WITH_SIZE(b, earlier[ROW_COUNT], eliminate(b, earlier, columns, factors, rows));
      j += earlier[ROW_COUNT];
    }
    WITH_SIZE(b, size, store(b, lower, upper, columns, rows, factors));
  }
  free(rows);
  return 0;
}

/* Replace the load `x` by the solution. */
int sweep(long unknowns, long groups, long capacity, long stored,
          const long panels[2 * groups + 1][FIELDS], const int columns[capacity],
          const double factors[stored], double x[unknowns]) {
  LOOP(p, 2 * groups) {
    const long b = panels[p][ROW_COUNT], count = length_of(panels[p]) - (p < groups) * b;
    const int *own = columns + panels[p][FIRST_COLUMN];
    const double *values = factors + panels[p][FIRST_VALUE];
    double *y = x + panels[p][FIRST_ROW];
    column sum = {0}, other = {0};
    long j = 0;
    for (; j + 1 < count; j += 2) {
      fetch(values + j * b + AHEAD, 1);
      sum += COLUMN(values + j * b) * x[own[j]];
      other += COLUMN(values + (j + 1) * b) * x[own[j + 1]];
    }
    if (j < count) sum += COLUMN(values + j * b) * x[own[j]];
    sum += other;
    if (p < groups) {
      column solved = {0};
      LOOP(k, GROUP)
        if (k < b) solved += COLUMN(values + (count + k) * b) * (y[k] - sum[k]);
      LOOP(k, GROUP)
        if (k < b) y[k] = solved[k];
    } else {
      LOOP(k, GROUP)
        if (k < b) y[k] -= sum[k];
    }
  }
  return 0;
}
