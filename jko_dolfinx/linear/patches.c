/* The multifrontal factorisation that dissection.c plans, and its two sweeps.
 *
 * There is no pivoting, so no scaling of the unknowns can upset it. Pivots go in blocks. For the
 * block A of [A B; C D] the factors hold A's own LU, then Cᵀ, and then X = A⁻¹B.
 *
 * The unknowns are numbered in the order of their elimination, and each patch lists its own in that
 * order. A half's matrix therefore lands in the patch's in a few long runs.
 */

enum { PANEL = 4 * BLOCK, ROWS = 4, WIDE = LANES == 8 ? 3 : 2 };
#define IN_BLOCK(i, from, to) _Pragma("GCC unroll 8") for (int i = from; i < (to); i++)

/* Return `x`, with zeros after its first `count` lanes. */
INLINE lanes first_lanes(long count, lanes x) {
  mask lane;
  LOOP(l, LANES) lane[l] = l;
  return (lanes)((lane < count) & (mask)x);
}

/* Give `lu` the factors of the block `a`, with the pivots' reciprocals on the diagonal. */
static void factorise_block(const double *a, long stride, double lu[restrict BLOCK][BLOCK]) {
  IN_BLOCK(i, 0, BLOCK) {
    double row[BLOCK];
    IN_BLOCK(j, 0, BLOCK) row[j] = a[i * stride + j];
    IN_BLOCK(k, 0, i) {
      row[k] *= lu[k][k];
      IN_BLOCK(j, k + 1, BLOCK) row[j] -= row[k] * lu[k][j];
    }
    row[i] = 1 / row[i];
    IN_BLOCK(j, 0, BLOCK) lu[i][j] = row[j];
  }
}

/* Apply A⁻¹ to `x`, whose entries are numbers or vectors. */
#define SOLVE_BLOCK(lu, x)                                                                         \
  IN_BLOCK(i, 0, BLOCK) {                                                                          \
    IN_BLOCK(k, 0, i) x[i] -= lu[i * BLOCK + k] * x[k];                                            \
  }                                                                                                \
  IN_BLOCK(back, 1, BLOCK + 1) {                                                                   \
    int i = BLOCK - back;                                                                          \
    IN_BLOCK(k, 1, back) x[i] -= lu[i * BLOCK + BLOCK - k] * x[BLOCK - k];                         \
    x[i] *= lu[i * BLOCK + i];                                                                     \
  }

INLINE void solve_columns(const double *lu, long stride, double *rows) {
  lanes x[BLOCK];
  IN_BLOCK(i, 0, BLOCK) x[i] = AT(rows + i * stride);
  SOLVE_BLOCK(lu, x)
  IN_BLOCK(i, 0, BLOCK) AT(rows + i * stride) = x[i];
}

typedef struct {
  long from, to;
} Range;

/* D −= C X, for ROWS rows and `width` vectors of D. */
INLINE void update_tile(int width, Range depth, long stride, const double *x, double *rows,
                        long column) {
  lanes sum[ROWS][WIDE];
  IN_BLOCK(i, 0, ROWS)
    IN_BLOCK(j, 0, width) sum[i][j] = AT(rows + i * stride + column + j * LANES);
  for (long k = depth.from; k < depth.to; k++)
    IN_BLOCK(i, 0, ROWS)
      IN_BLOCK(j, 0, width)
        sum[i][j] -= rows[i * stride + k] * AT(x + k * stride + column + j * LANES);
  IN_BLOCK(i, 0, ROWS)
    IN_BLOCK(j, 0, width) AT(rows + i * stride + column + j * LANES) = sum[i][j];
}

static void update(Range rows, Range columns, Range depth, long stride, double *matrix) {
  for (long i = rows.from; i < rows.to; i += ROWS) {
    double *own = matrix + i * stride;
    long j = columns.from;
    for (; j + (WIDE - 1) * LANES < columns.to; j += WIDE * LANES)
      update_tile(WIDE, depth, stride, matrix, own, j);
    if (j + LANES < columns.to) update_tile(2, depth, stride, matrix, own, j);
    else if (j < columns.to) update_tile(1, depth, stride, matrix, own, j);
  }
}

/* Copy Cᵀ and X, and return their end. Each row runs over into the next, which is written later. */
static double *store(Range block, long rest, long stride, const double *matrix,
                     double *restrict factors) {
  long count = block.to - block.from;
  for (long i = (rest + LANES - 1) / LANES * LANES - LANES; i >= 0; i -= LANES) {
    lanes columns[BLOCK];
    for (int k = 0; k < BLOCK; k += LANES) {
      LOOP(l, LANES)
        columns[k + l] = AT(matrix + (block.to + i + l) * stride + block.to - BLOCK + k);
      transpose(columns + k);
    }
    IN_BLOCK(k, 0, BLOCK)
      if (k >= BLOCK - count) AT(factors + (k - BLOCK + count) * rest + i) = columns[k];
    fetch(factors + count * (rest + i), count * LANES);
  }
  factors += count * rest;
  for (long k = block.from; k < block.to; k++, factors += rest)
    for (long j = 0; j < rest; j += LANES) {
      AT(factors + j) = AT(matrix + k * stride + block.to + j);
      fetch(factors + BLOCK * BLOCK + count * rest + j, LANES);
    }
  return factors;
}

/* The bulk of the matrix is passed over once for a PANEL of pivots. */
static void eliminate(const long *patch, double *matrix, double *restrict factors) {
  long idle = idle_of(patch), pivots = idle + patch[PIVOTS], size = idle + patch[SIZE];
  long stride = stride_of(patch);
  LOOP(i, idle) matrix[i * stride + i] = 1;
  for (long panel = 0; panel < pivots; panel += PANEL) {
    Range bulk = {panel + PANEL < pivots ? panel + PANEL : pivots, size};
    for (long first = panel, next; (next = first + BLOCK) <= bulk.from; first = next) {
      Range block = {first ? first : idle, next}, inside = {next, bulk.from};
      factorise_block(matrix + first * (stride + 1), stride, (void *)factors);
      for (long j = next; j < size; j += LANES)
        solve_columns(factors, stride, matrix + first * stride + j);
      update(inside, (Range){next, size}, block, stride, matrix);
      if (next < bulk.from) update(bulk, inside, block, stride, matrix);

      factors = store(block, size - next, stride, matrix, factors + BLOCK * BLOCK);
    }
    update(bulk, bulk, (Range){panel ? panel : idle, bulk.from}, stride, matrix);
  }
}

/* Up to a vector of a half's columns, which stay side by side. */
typedef struct {
  long from, to, count;
} Piece;

typedef struct {
  const long *patches, *indices, *numbers;
  const double *matrices;
  double *factors;
  long shared, *place;
  Piece *pieces;
} Tree;

/* Note the place of each of a patch's unknowns in its matrix. */
INLINE void lay_out(const Tree *t, const long *patch) {
  const long *own = t->indices + patch[FIRST], size = patch[SIZE], idle = idle_of(patch);
  ROLLED(i, size) t->place[own[i]] = idle + i;
}

static void add_cell(const Tree *t, long cell, long stride, double *restrict matrix) {
  const long size = t->shared;
  const double *entries = t->matrices + cell * size * size;
  long places[size];
  ROLLED(j, size) places[j] = t->place[t->numbers[cell * size + j]];
  ROLLED(i, size)
    IN_BLOCK(j, 0, size) matrix[places[i] * stride + places[j]] += entries[i * size + j];
}

/* The part of a patch's `matrix` that elimination leaves. */
INLINE const double *left_of(const long *patch, const double *matrix) {
  return matrix + in_blocks(patch[PIVOTS]) * (stride_of(patch) + 1);
}

static void add_half(const Tree *t, const long *half, const double *entries, long stride,
                     double *restrict matrix) {
  const long *unknowns = t->indices + half[FIRST] + half[PIVOTS];
  const long size = half[SIZE] - half[PIVOTS], step = stride_of(half);
  Piece *end = t->pieces;
  LOOP(j, size) {
    long to = t->place[unknowns[j]];
    if (j && end[-1].count < LANES && to == end[-1].to + end[-1].count) end[-1].count++;
    else *end++ = (Piece){j, to, 1};
  }
  for (long first = 0; first < size; first += BLOCK) {
    long count = size - first < BLOCK ? size - first : BLOCK;
    double *rows[BLOCK];
    ROLLED(i, count) rows[i] = matrix + t->place[unknowns[first + i]] * stride;
    for (const Piece *piece = t->pieces; piece < end; piece++) {
      const Piece own = *piece;
      const double *from = entries + first * step + own.from;
      IN_BLOCK(i, 0, count) AT(rows[i] + own.to) += first_lanes(own.count, AT(from + i * step));
    }
  }
}

/* Factorise the patch p in `matrix`. Its halves use the room after that. */
static void reduce(const Tree *t, long p, double *matrix) {
  const long *patch = t->patches + p * COLUMNS, stride = stride_of(patch), room = room_of(patch);
  const long entries = t->shared * t->shared;
  if (patch[CELLS]) {
    LOOP(c, patch[CELLS]) fetch(t->matrices + patch[PART + c] * entries, entries);
    memset(matrix, 0, room * sizeof(double));
    lay_out(t, patch);
    LOOP(c, patch[CELLS]) add_cell(t, patch[PART + c], stride, matrix);
  } else
    ROLLED(h, 2) {
      const long *half = t->patches + patch[PART + h] * COLUMNS;
      reduce(t, patch[PART + h], matrix + room);
      if (!h) memset(matrix, 0, room * sizeof(double)); /* late, so that it stays in the cache */
      lay_out(t, patch);
      add_half(t, half, left_of(half, matrix + room), stride, matrix);
    }
  eliminate(patch, matrix, t->factors + patch[FACTORS]);
}

/* Factorise the sum of the cells' `matrices`. What is `left` of it is on the last unknowns, which
 * other ranks hold too. */
int factorise(long cells, long shared, long unknowns, long count, long capacity, long stored,
              long room, long between, const long numbers[cells][shared],
              const long patches[count][COLUMNS], const long indices[capacity],
              const double matrices[cells][shared][shared], double factors[stored],
              double work[room], long scratch[4][unknowns], double left[between][between]) {
  if (!count) return 0;
  Tree tree = {patches[0], indices, numbers[0], matrices[0][0],
               factors,    shared,  scratch[0], (Piece *)scratch[1]};
  const long *root = patches[count - 1];
  reduce(&tree, count - 1, work);
  LOOP(i, between)
    memcpy(left[i], left_of(root, work) + i * stride_of(root), between * sizeof(double));
  return 0;
}

/* Lay a patch's part of `x` out like a row of its matrix. */
INLINE void collect(const long *patch, const long *own, const double *x, double *restrict row) {
  long idle = idle_of(patch);
  IN_BLOCK(i, 0, BLOCK) row[i] = row[padded(patch) - BLOCK + i] = 0;
  ROLLED(i, patch[SIZE]) row[idle + i] = x[own[i]];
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
    const long *patch = patches[p], *own = indices + patch[FIRST], idle = idle_of(patch);
    const double *lu = factors + patch[FACTORS];
    if (!patch[PIVOTS]) continue;
    collect(patch, own, x, work);
    for (long next = BLOCK; next <= idle + patch[PIVOTS]; next += BLOCK) {
      long b = next > BLOCK ? BLOCK : BLOCK - idle, rest = idle + patch[SIZE] - next;
      double y[BLOCK];
      IN_BLOCK(i, 0, BLOCK) y[i] = work[next - BLOCK + i];
      SOLVE_BLOCK(lu, y)
      IN_BLOCK(i, 0, BLOCK) work[next - BLOCK + i] = y[i];
      const double *columns = lu + BLOCK * BLOCK;
      lu = columns + 2 * b * rest;
      for (long i = 0; i < rest; i += LANES) { /* what runs over the end is not used */
        lanes sum = AT(work + next + i);
        ROLLED(k, b) sum -= AT(columns + k * rest + i) * work[next - b + k];
        AT(work + next + i) = sum;
        fetch(lu + i * BLOCK, LANES * BLOCK);
      }
    }
    ROLLED(i, patch[SIZE]) x[own[i]] = work[idle + i];
  }
  return 0;
}

/* Complete `x`, given its entries that other ranks hold too, and copy it to the cells. */
int backward(long cells, long shared, long unknowns, long count, long capacity, long stored,
             long room, const long numbers[cells][shared], const long patches[count][COLUMNS],
             const long indices[capacity], const double factors[stored],
             double loads[cells][shared], double x[unknowns], double work[room]) {
  const double *end = factors + stored - BLOCK;
  for (long p = count - 1; p >= 0; p--) {
    const long *patch = patches[p], *own = indices + patch[FIRST], idle = idle_of(patch);
    if (!patch[PIVOTS]) continue;
    collect(patch, own, x, work);
    for (long next = idle + patch[PIVOTS]; next; next -= BLOCK) {
      long b = next > BLOCK ? BLOCK : BLOCK - idle, rest = idle + patch[SIZE] - next;
      const double *rows = end - b * rest;
      end = rows - b * rest - BLOCK * BLOCK;
      ROLLED(k, b) {
        lanes sum = {0};
        for (long j = 0; j < rest; j += LANES) {
          sum += first_lanes(rest - j, AT(rows + k * rest + j)) * AT(work + next + j);
          fetch(end - (b - k) * rest + j, LANES);
        }
        work[next - b + k] -= sum_of_lanes(sum);
      }
    }
    ROLLED(i, patch[PIVOTS]) x[own[i]] = work[idle + i];
  }
  LOOP(c, cells)
    LOOP(k, shared) loads[c][k] = x[numbers[c][k]];
  return 0;
}
