/* The operator D = (value, gradient), its transpose, and Dᵀ C D, on LANES cells at a time.
 *
 * Coefficients are [cell][basis function][component], with a cell's interior functions first.
 * Jets (values and gradients) are [point][component][1 + dim].
 *
 * The basis is a product of AXES factors, each with B functions at Q points, and sums run over one
 * factor at a time. A simplex has a single factor. `slots` gives each product's basis function.
 * `inverse` is ∂X/∂x, at each of a cell's points or, if it is constant there, at one.
 */

enum { J = 1 + DIM, T = 1 + TDIM, TILE = B <= 6 ? B : 4, MOST = NQ };

/* One lane for each cell of a batch. Past the last cell, they repeat it. */
typedef struct {
  long cell[LANES];
} Batch;

#define EACH_BATCH(first, cells) for (long first = 0; first < (cells); first += LANES)

INLINE Batch batch_from(long first, long cells) {
  Batch batch;
  LOOP(l, LANES) batch.cell[l] = first + l < cells ? first + l : cells - 1;
  return batch;
}

/* The entry at `values` of each cell, where a cell has `size` of them. */
INLINE lanes of_cells(Batch batch, long size, const double *values) {
  lanes out;
  LOOP(l, LANES) out[l] = values[batch.cell[l] * size];
  return out;
}
INLINE void to_cells(Batch batch, long size, double *values, lanes in) {
  LOOP(l, LANES) values[batch.cell[l] * size] = in[l];
}

/* The same for `count` entries in a row. Whole squares are transposed, and the last may overlap. */
static void row_to_cells(Batch batch, long size, double *values, long count, const lanes *in) {
  if (count < LANES)
    ROLLED(k, count) to_cells(batch, size, values + k, in[k]);
  else
    for (long k = 0; k < count; k += LANES) {
      lanes square[LANES];
      long first = k + LANES < count ? k : count - LANES;
      LOOP(l, LANES) square[l] = in[first + l];
      transpose(square);
      LOOP(l, LANES) AT(values + batch.cell[l] * size + first) = square[l];
    }
}

/* Fetch one of so many `parts` of the next batch's `values`, of which a cell has `size`. */
INLINE void fetch_next(long first, long size, const double *values, long part, long parts) {
  long share = (LANES * size + parts - 1) / parts;
  fetch(values + (first + LANES) * size + part * share, share);
}

INLINE void tile(int rows, int columns, long depth, long inner, const double *table,
                 const lanes *const in[2], lanes *const out[2], bool adds) {
  lanes sum[TILE][2] = {0};
  ROLLED(k, depth)
    LOOP(i, rows)
      LOOP(j, columns) sum[i][j] += table[i * depth + k] * in[j][k * inner];
  LOOP(i, rows)
    LOOP(j, columns) out[j][i * inner] = adds ? out[j][i * inner] + sum[i][j] : sum[i][j];
}

INLINE void strip(int columns, long first, long depth, long rows, long inner, const double *table,
                  const lanes *in, lanes *out, bool adds) {
  const lanes *from[2];
  lanes *to[2];
  LOOP(j, columns) {
    long o = (first + j) / inner, r = (first + j) % inner;
    from[j] = in + o * depth * inner + r, to[j] = out + o * rows * inner + r;
  }
  ROLLED(i, rows / TILE) {
    tile(TILE, columns, depth, inner, table + i * TILE * depth, from, to, adds);
    LOOP(j, columns) to[j] += TILE * inner;
  }
  tile(rows % TILE, columns, depth, inner, table + rows / TILE * TILE * depth, from, to, adds);
}

/* out[outer][rows][inner] is, or `adds`, table[rows][depth] times in[outer][depth][inner]. */
INLINE void contract(long outer, long depth, long rows, long inner, const double *table,
                     const lanes *in, lanes *out, bool adds) {
  long count = outer * inner;
  ROLLED(k, count / 2) strip(2, 2 * k, depth, rows, inner, table, in, out, adds);
  if (count % 2) strip(1, count - 1, depth, rows, inner, table, in, out, adds);
}

INLINE long power(long base, int exponent) {
  return exponent < 1 ? 1 : exponent < 2 ? base : base * base;
}

/* Apply a table of shape [rows][depth] along each of the last `axes` axes. `spare` has room for
 * two results. */
INLINE void along_axes(int axes, long depth, long rows, const double *const tables[AXES],
                       const lanes *in, lanes *spare, lanes *out, bool adds) {
#pragma GCC unroll 3
  for (int done = 0; done < axes; done++) {
    int axis = AXES - 1 - done;
    bool last = done == axes - 1;
    long outer = power(depth, axis), inner = power(rows, done);
    contract(outer, depth, rows, inner, tables[axis], in, last ? out : spare, last && adds);
    in = spare, spare += outer * rows * inner;
  }
}

/* Pull a (value, vector) pair back to the reference cell. */
INLINE void pull(const lanes *inverse, const lanes *in, long step, lanes *out, long out_step) {
  out[0] = in[0];
  LOOP(r, TDIM) {
    lanes sum = {0};
    LOOP(x, DIM) sum += inverse[r * DIM + x] * in[(1 + x) * step];
    out[(1 + r) * out_step] = sum;
  }
}

INLINE const lanes *inverse_at(const double *of_batch, long varying, long q) {
  return (const lanes *)of_batch + (varying > 1 ? q : 0) * TDIM * DIM;
}

int evaluate(long cells, long batches, long components, long varying, const long slots[NB],
             const double table[1 + TDIM][AXES][Q][B],
             const double inverse[batches][varying][TDIM][DIM][WIDTH],
             const double coefficients[cells][NB][components],
             double jets[cells * NQ][components][1 + DIM]) {
  lanes in[NB], spare[2 * MOST], local[T][NQ];
  EACH_BATCH(first, cells)
    LOOP(a, components) {
      Batch batch = batch_from(first, cells);
      LOOP(b, NB) in[b] = of_cells(batch, NB * components, &coefficients[0][slots[b]][a]);
      ROLLED(r, T) {
        const double *tables[AXES];
        LOOP(axis, AXES) tables[axis] = table[r][axis][0];
        along_axes(AXES, B, Q, tables, in, spare, local[r], false);
      }
      ROLLED(q, NQ) {
        const lanes *here = inverse_at(inverse[first / LANES][0][0][0], varying, q);
        fetch_next(first, NB * components, coefficients[0][0], a * NQ + q, components * NQ);
        fetch_next(first, NQ * components * J, jets[0][0], a * NQ + q, components * NQ);
        to_cells(batch, NQ * components * J, jets[q][a], local[0][q]);
        LOOP(x, DIM) {
          lanes sum = {0};
          LOOP(r, TDIM) sum += here[r * DIM + x] * local[1 + r][q];
          to_cells(batch, NQ * components * J, &jets[q][a][1 + x], sum);
        }
      }
    }
  return 0;
}

/* The jets may be values alone. Here `table` is transposed. */
int test(long cells, long batches, long components, long varying, long jet, const long slots[NB],
         const double table[1 + TDIM][AXES][B][Q],
         const double inverse[batches][varying][TDIM][DIM][WIDTH], const double weights[cells * NQ],
         const double jets[cells * NQ][components][jet], double moments[cells][NB][components]) {
  lanes out[NB], spare[2 * MOST], local[T][NQ];
  long terms = jet == 1 ? 1 : T;
  EACH_BATCH(first, cells)
    LOOP(a, components) {
      Batch batch = batch_from(first, cells);
      ROLLED(q, NQ) {
        lanes weight = of_cells(batch, NQ, weights + q), here[J];
        local[0][q] = here[0] = weight * of_cells(batch, NQ * components * jet, jets[q][a]);
        fetch_next(first, NQ, weights, q, NQ);
        fetch_next(first, NQ * components * jet, jets[0][0], a * NQ + q, components * NQ);
        fetch_next(first, NB * components, moments[0][0], a * NQ + q, components * NQ);
        if (jet == 1) continue;
        LOOP(x, DIM)
          here[1 + x] = weight * of_cells(batch, NQ * components * J, &jets[q][a][1 + x]);
        pull(inverse_at(inverse[first / LANES][0][0][0], varying, q), here, 1, &local[0][q], NQ);
      }
      memset(out, 0, sizeof out);
      ROLLED(r, terms) {
        const double *tables[AXES];
        LOOP(axis, AXES) tables[axis] = table[r][axis][0];
        along_axes(AXES, Q, B, tables, local[r], spare, out, true);
      }
      LOOP(b, NB) to_cells(batch, NB * components, &moments[0][slots[b]][a], out[b]);
    }
  return 0;
}

/* Each component's ℓ¹ norm, over the cells' interior `moments` and the `shared` ones. */
int norms(long cells, long batches, long components, long owned,
          const double moments[cells][NB][components], const double shared[owned][components],
          double norms[components]) {
  (void)batches;
  LOOP(a, components) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (long c = 0; c < cells; c++)
      LOOP(b, NB - NS) sum += __builtin_fabs(moments[c][b][a]);
#pragma omp simd reduction(+ : sum)
    for (long k = 0; k < owned; k++) sum += __builtin_fabs(shared[k][a]);
    norms[a] = sum;
  }
  return 0;
}
