/* The operator D = (value, gradient), its transpose, and Dᵀ C D, cell by cell.
 *
 * Coefficients are [cell][basis function][field], with a cell's interior functions first.
 * Jets (values and gradients) are [point][field][1 + dim]. `table` is the reference basis,
 * [point][1 + tdim][basis function], with its rows padded to a multiple of PAD.
 */
#include <stdlib.h>
#include <string.h>

/* The compiler would take a vector that is wider than the registers through memory. */
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
#define FOR(i, n) for (long i = 0; i < (n); i++)
#define INLINE static inline __attribute__((always_inline))
#define PADDED(n) (((n) + PAD - 1) / PAD * PAD)

/* out[rows][LANES] = Σ_k a[k][rows] b[k][LANES], where the rows of all three are `stride` long. */
INLINE void tile(int rows, long depth, long stride, const double *a, const double *b, double *out) {
  lanes sum[PAD] = {0};
  FOR(k, depth)
    FOR(i, rows) sum[i] += a[k * stride + i] * *(const lanes *)(b + k * stride);
  FOR(i, rows) *(lanes *)(out + i * stride) = sum[i];
}

/* out[width] = Σ_k factors[k] rows[k][width] */
INLINE void combine(long depth, long width, const double *factors, long step, const double *rows,
                    double *out) {
  for (long j = 0; j < width; j += LANES) {
    lanes even = {0}, odd = {0};
    long k = 0;
    for (; k + 1 < depth; k += 2) {
      even += factors[k * step] * *(const lanes *)(rows + k * width + j);
      odd += factors[(k + 1) * step] * *(const lanes *)(rows + (k + 1) * width + j);
    }
    if (k < depth) even += factors[k * step] * *(const lanes *)(rows + k * width + j);
    *(lanes *)(out + j) = even + odd;
  }
}

/* Pull a (value, vector) pair back to the reference cell. */
INLINE void pull(const double inverse[TDIM][DIM], const double *in, long step, double *out,
                 long out_step) {
  out[0] = in[0];
  FOR(r, TDIM) {
    double sum = 0;
    FOR(x, DIM) sum += inverse[r][x] * in[(1 + x) * step];
    out[(1 + r) * out_step] = sum;
  }
}

/* Here `table` is transposed: [basis function][point][1 + tdim], padded. */
int evaluate(long cells, long fields, long nq, long nb, long width, const double table[nb][width],
             const double inverse[cells * nq][TDIM][DIM],
             const double coefficients[cells][nb][fields],
             double jets[cells * nq][fields][1 + DIM]) {
  double local[width];
  FOR(c, cells)
    FOR(a, fields) {
      combine(nb, width, &coefficients[c][0][a], fields, table[0], local);
      FOR(q, nq) {
        const double *in = local + q * (1 + TDIM);
        double *out = jets[c * nq + q][a];
        out[0] = in[0];
        FOR(x, DIM) {
          double sum = 0;
          FOR(r, TDIM) sum += inverse[c * nq + q][r][x] * in[1 + r];
          out[1 + x] = sum;
        }
      }
    }
  return 0;
}

int test(long cells, long fields, long nq, long nb, long width,
         const double table[nq * (1 + TDIM)][width], const double inverse[cells * nq][TDIM][DIM],
         const double weights[cells * nq], const double jets[cells * nq][fields][1 + DIM],
         double moments[cells][nb][fields]) {
  double local[nq * (1 + TDIM)], out[width];
  FOR(c, cells)
    FOR(a, fields) {
      FOR(q, nq) {
        long p = c * nq + q;
        double pulled[1 + TDIM];
        pull(inverse[p], jets[p][a], 1, pulled, 1);
        FOR(r, 1 + TDIM) local[q * (1 + TDIM) + r] = weights[p] * pulled[r];
      }
      combine(nq * (1 + TDIM), width, local, 1, table[0], out);
      FOR(b, nb) moments[c][b][a] = out[b];
    }
  return 0;
}

/* Assemble each cell's matrix for the pointwise `tangent`, and eliminate its `ni` interior
 * unknowns. Gives the skeleton's block in `schur`, and in `factors` first the columns of L and
 * then the rows of U, one of each per interior unknown. The cells `walled`, which are in order,
 * also get the matrices `walls`. */
int condense(long cells, long fields, long nq, long nb, long ni, long width, long nw,
             const double table[nq * (1 + TDIM)][width],
             const double inverse[cells * nq][TDIM][DIM], const double weights[cells * nq],
             const double tangent[cells * nq][fields * (1 + DIM)][fields * (1 + DIM)],
             const double walled[nw], const double walls[nw][nb * fields][nb * fields],
             double factors[2][cells][ni][nb * fields],
             double schur[cells][nb * fields - ni][nb * fields - ni]) {
  enum { J = 1 + DIM, T = 1 + TDIM };
  long n = nb * fields, ns = n - ni, stride = PADDED(n), wall = 0;
  size_t bytes = ((nq * T + width) * width + stride * stride) * sizeof(double);
  double *right = aligned_alloc(sizeof(lanes), bytes);
  if (!right) return 1;
  memset(right, 0, bytes);
  double *block = right + nq * T * width, *matrix = block + width * width;
  FOR(c, cells) {
    FOR(a, fields)
      FOR(b, fields) {
        FOR(q, nq) {
          long p = c * nq + q;
          double half[J][T], whole[T][T];
          FOR(i, J) pull(inverse[p], &tangent[p][a * J + i][b * J], 1, half[i], 1);
          FOR(s, T) pull(inverse[p], &half[0][s], T, &whole[0][s], T);
          FOR(r, T)
            FOR(s, T) whole[r][s] *= weights[p];
          for (long j = 0; j < nb; j += LANES)
            FOR(r, T) {
              lanes sum = {0};
              FOR(s, T) sum += whole[r][s] * *(const lanes *)&table[q * T + s][j];
              *(lanes *)(right + (q * T + r) * width + j) = sum;
            }
        }
        double *out = fields == 1 ? matrix : block;
        for (long i = 0; i < nb; i += PAD)
          for (long j = 0; j < nb; j += LANES)
            if (nb - i > 2) tile(PAD, nq * T, width, table[0] + i, right + j, out + i * width + j);
            else tile(2, nq * T, width, table[0] + i, right + j, out + i * width + j);
        if (fields > 1)
          FOR(i, nb)
            FOR(j, nb) matrix[(i * fields + a) * stride + j * fields + b] = out[i * width + j];
      }
    if (wall < nw && walled[wall] == c) {
      FOR(i, n)
        FOR(j, n) matrix[i * stride + j] += walls[wall][i][j];
      wall++;
    }
    FOR(i, n) matrix[i * stride + i] *= 1 + DIAGONAL_SHIFT;
    FOR(k, ni) {
      double *lower = factors[0][c][k], *upper = factors[1][c][k];
      double *pivot = matrix + k * stride, reciprocal = 1 / pivot[k];
      memcpy(upper, pivot, n * sizeof(double));
      upper[k] = reciprocal;
      FOR(i, k + 1) lower[i] = 0;
      for (long i = k + 1; i < n; i++) {
        double *row = matrix + i * stride, factor = lower[i] = row[k] * reciprocal;
        for (long j = (k + 1) / LANES * LANES; j < n; j += LANES)
          *(lanes *)(row + j) -= factor * *(const lanes *)(pivot + j);
      }
    }
    FOR(i, ns) memcpy(schur[c][i], matrix + (ni + i) * stride + ni, ns * sizeof(double));
  }
  free(right);
  return 0;
}

/* The sweeps below are chains of dependent steps, so each takes a batch of cells in turn. */
enum { BATCH = 16 };
#define EACH_BATCH(first, cells) for (long first = 0; first < (cells); first += BATCH)
#define EACH_IN_BATCH(c, first) for (long c = first; c < first + BATCH && c < cells; c++)

/* Apply L⁻¹ to each cell's load, in place, and copy out the skeleton's part. */
int forward(long cells, long fields, long nb, long ni,
            const double factors[2][cells][ni][nb * fields], double load[cells][nb][fields],
            double skeleton[cells][nb * fields - ni]) {
  long n = nb * fields;
  EACH_BATCH(first, cells) {
    FOR(k, ni)
      EACH_IN_BATCH(c, first) {
        double *restrict r = (double *)load[c];
        const double *restrict lower = factors[0][c][k], pivot = r[k];
        FOR(i, n) r[i] -= lower[i] * pivot;
      }
    EACH_IN_BATCH(c, first) memcpy(skeleton[c], (double *)load[c] + ni, (n - ni) * sizeof(double));
  }
  return 0;
}

/* Turn what `forward` left into the solution, given the solution on the skeleton. */
int backward(long cells, long fields, long nb, long ni,
             const double factors[2][cells][ni][nb * fields], double load[cells][nb][fields],
             const double skeleton[cells][nb * fields - ni]) {
  long n = nb * fields;
  EACH_BATCH(first, cells) {
    EACH_IN_BATCH(c, first) memcpy((double *)load[c] + ni, skeleton[c], (n - ni) * sizeof(double));
    for (long k = ni - 1; k >= 0; k--)
      EACH_IN_BATCH(c, first) {
        const double *upper = factors[1][c][k];
        double *x = (double *)load[c], sum = 0;
#pragma omp simd reduction(+ : sum)
        for (long j = k + 1; j < n; j++) sum += upper[j] * x[j];
        x[k] = (x[k] - sum) * upper[k];
      }
  }
  return 0;
}
