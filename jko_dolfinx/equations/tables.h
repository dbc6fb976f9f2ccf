/* The curves of tables.py. */

enum { FIRST_VALUE, FIRST_THETA, CENTRE, SCALE, COEFFICIENTS };
enum { PIECE = COEFFICIENTS + DEGREE + 1 };

/* The last piece of curve k whose `column` is at most x, or the first. */
static inline const double *piece_of(const double *tables, int k, int column, double x) {
  const double *pieces = tables + (long)tables[HEAD * k];
  long low = 0;
  for (long high = tables[HEAD * k + 1]; high - low > 1;) {
    long middle = (low + high) / 2;
    if (pieces[middle * PIECE + column] <= x) low = middle;
    else high = middle;
  }
  return pieces + low * PIECE;
}

static inline double on_piece(const double *piece, double x, int order) {
  double u = (x - piece[CENTRE]) * piece[SCALE], sum = 0;
  for (int power = DEGREE; power >= order; power--) {
    double factor = 1;
    for (int j = 0; j < order; j++) factor *= (power - j) * piece[SCALE];
    sum = sum * u + factor * piece[COEFFICIENTS + power];
  }
  return sum;
}

/* Θ, or its derivative of that `order`. */
static inline real tabulated(real all, const double *tables, int k, int order) {
  LOOP(l, POINTS) {
    double x = LANE(all, l);
    LANE(all, l) = on_piece(piece_of(tables, k, FIRST_VALUE, x), x, order);
  }
  return all;
}

/* The value at which Θ is θ. The two outer pieces are straight, and have no end. */
static inline real inverted(real all, const double *tables, int k) {
  LOOP(l, POINTS) {
    double theta = LANE(all, l);
    const double *piece = piece_of(tables, k, FIRST_THETA, theta);
    const double *last = tables + (long)(tables[HEAD * k] + (tables[HEAD * k + 1] - 1) * PIECE);
    double low = piece[FIRST_VALUE], high = piece < last ? piece[PIECE + FIRST_VALUE] : INFINITY;
    bool is_straight = high - low == INFINITY;
    double x = is_straight ? piece[CENTRE] : (low + high) / 2;
    REPEAT(iteration, TABLE_INVERSIONS) {
      double excess = on_piece(piece, x, 0) - theta, next = x - excess / on_piece(piece, x, 1);
      if (next == x || is_straight) {
        x = next;
        break;
      }
      if (excess > 0) high = x;
      else low = x;
      x = next > low && next < high ? next : (low + high) / 2;
    }
    LANE(all, l) = x;
  }
  return all;
}
