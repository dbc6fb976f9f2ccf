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

/* Subtract from `rows` the columns `pivots` of theirs, times the U of an earlier group of b. */
INLINE void subtract(long b, long count, const int *columns, const double *upper, const int *place,
                     const column *pivots, column *rows) {
  column factor[GROUP];
  LOOP(k, b) factor[k] = pivots[k];
  LOOP(j, count) {
    if (!place[columns[j]]) continue;
    column sum = rows[place[columns[j]]];
    LOOP(k, b) sum -= factor[k] * upper[j * b + k];
    rows[place[columns[j]]] = sum;
  }
}

/* Gauss–Jordan, in place. */
static void invert(long b, column *block) {
  LOOP(k, b) {
    double reciprocal = 1 / block[k][k];
    block[k][k] = 1, block[k] *= reciprocal;
    LOOP(j, b) {
      double factor = block[j][k];
      if (j != k) block[j][k] = 0, block[j] -= factor * block[k];
    }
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
  long longest = 0;
  LOOP(p, 2 * groups) longest = length_of(panels[p]) > longest ? length_of(panels[p]) : longest;
  int *place = calloc(unknowns + 1, sizeof(int)); /* in `rows`, whose first column is a bin */
  column *rows = malloc((2 * longest + 1) * sizeof(column));
  int failed = !(place && rows);
  LOOP(g, failed ? 0 : groups) {
    const long *lower = panels[g], *upper = panels[2 * groups - 1 - g];
    const long b = lower[ROW_COUNT], before = length_of(lower), after = length_of(upper);
    const int *left = columns + lower[FIRST_COLUMN], *right = columns + upper[FIRST_COLUMN];
    LOOP(j, before) place[left[j]] = 1 + j;
    LOOP(j, after) place[right[j]] = 1 + before + j;
    memset(rows, 0, (1 + before + after) * sizeof(column));
    LOOP(r, b) {
      long row = lower[FIRST_ROW] + r;
      for (long e = first[row]; e < first[row + 1]; e++) {
        const int *own = numbers[entries[e] / (int)shared];
        const double *values = matrices[0][0] + entries[e] * shared;
        if (e + ROWS_AHEAD < cells * shared)
          fetch(matrices[0][0] + entries[e + ROWS_AHEAD] * shared, shared);
        LOOP(j, shared) rows[place[own[j]]][r] += values[j];
      }
      for (long e = sum_first[row]; e < sum_first[row + 1]; e++)
        rows[place[sum_columns[e]]][r] = sums[e];
    }
    for (long j = 0; j < before - b;) {
      const long *earlier = panels[2 * groups - 1 - group[left[j]]];
      LOOP(size, GROUP)
        if (size + 1 == earlier[ROW_COUNT]) /* so that each size gets its own code */
          subtract(size + 1, length_of(earlier), columns + earlier[FIRST_COLUMN],
                   factors + earlier[FIRST_VALUE], place, rows + 1 + j, rows);
      j += earlier[ROW_COUNT];
    }
    column *pivots = rows + 1 + before - b;
    invert(b, pivots);
    LOOP(j, before) {
      LOOP(r, b) factors[lower[FIRST_VALUE] + j * b + r] = rows[1 + j][r];
      place[left[j]] = 0;
    }
    LOOP(j, after) {
      column sum = {0};
      LOOP(k, b) sum += pivots[k] * pivots[b + j][k];
      LOOP(r, b) factors[upper[FIRST_VALUE] + j * b + r] = sum[r];
      place[right[j]] = 0;
    }
  }
  free(place), free(rows);
  return failed;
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
