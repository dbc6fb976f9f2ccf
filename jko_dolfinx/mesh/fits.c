/* How the polynomials that fit each cell's values differ at the NS nodes that cells share. It
 * follows cells.c. */

INLINE lanes highest(lanes a, lanes b) {
  mask above = b > a;
  return (lanes)((above & (mask)b) | (~above & (mask)a));
}

/* Give `nodes` the fit and its gradient, and `weighted` those times the cell's `shares` of
 * each. `spread` gets the largest range of a slope along a cell's axis. */
int fit_nodes(long cells, long batches, long varying, const double to_shared[NS][NQ],
              const double to_slopes[TDIM][NQ][NQ],
              const double inverse[batches][varying][TDIM][DIM][WIDTH],
              const double shares[2][NS][cells], const double values[cells * NQ],
              double nodes[1 + DIM][NS][cells], double weighted[1 + DIM][NS][cells],
              double spread[cells]) {
  lanes jets[NQ][J], own[NQ], slopes[TDIM][NQ], shared[NS][J];
  EACH_BATCH(first, cells) {
    Batch batch = batch_from(first, cells);
    ROLLED(q, NQ) jets[q][0] = own[q] = of_cells(batch, NQ, values + q);
    contract(1, NQ, TDIM * NQ, 1, to_slopes[0][0], own, slopes[0], false);
    lanes range = {0};
    LOOP(r, TDIM) {
      lanes low = slopes[r][0], high = low;
      ROLLED(q, NQ) low = -highest(-low, -slopes[r][q]), high = highest(high, slopes[r][q]);
      range = highest(range, high - low);
    }
    to_cells(batch, 1, spread, range);
    ROLLED(q, NQ)
      LOOP(x, DIM) {
        const lanes *here = inverse_at(inverse[first / LANES][0][0][0], varying, q);
        lanes sum = {0};
        LOOP(r, TDIM) sum += here[r * DIM + x] * slopes[r][q];
        jets[q][1 + x] = sum;
      }
    contract(1, NQ, NS, J, to_shared[0], jets[0], shared[0], false);
    ROLLED(k, NS) {
      LOOP(j, J) {
        to_cells(batch, 1, nodes[j][k], shared[k][j]);
        to_cells(batch, 1, weighted[j][k], of_cells(batch, 1, shares[j > 0][k]) * shared[k][j]);
      }
    }
  }
  return 0;
}

/* Compare the `nodes` with their `means` over the cells. The results are those of the class Jumps.
 * `steps` lead from one point to the next, times the weight of a jump in the slope. */
int fit_jumps(long cells, long batches, const double steps[DIM][TDIM][cells],
              const double nodes[1 + DIM][NS][cells], const double means[1 + DIM][NS][cells],
              double size[NS][cells], double value[NS][cells]) {
  (void)batches;
  LOOP(k, NS) {
#pragma omp simd
    for (long c = 0; c < cells; c++) {
      double gap = nodes[0][k][c] - means[0][k][c], most = __builtin_fabs(gap);
      LOOP(r, TDIM) {
        double rise = 0;
        LOOP(x, DIM) rise += steps[x][r][c] * (nodes[1 + x][k][c] - means[1 + x][k][c]);
        most = __builtin_fabs(rise) > most ? __builtin_fabs(rise) : most;
      }
      size[k][c] = 2 * most, value[k][c] = nodes[0][k][c] - 2 * (gap < 0 ? gap : 0);
    }
  }
  return 0;
}
