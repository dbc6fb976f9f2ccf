/* Θ, for a `row` of curves.py. */

INLINE bool is_identity(const double *row) {
  return row[0] == 1 && row[1] == 1 && row[2] == 1 && row[3] == 0;
}

/* Θ(ρ)/ρ less ε, for ρ > 0. `order` gets ρΘ′/Θ of that part. */
static inline double secant(const double *row, double rho, double *order) {
  double r = rho / row[0], sum = 0, moment = 0;
  for (int k = COLUMNS - 4; k >= 0; k--) {
    sum = sum * r + row[2 + k];
    moment = moment * r + k * row[2 + k];
  }
  *order = row[1] + moment / sum;
  return pow(r, row[1] - 1) * sum / row[0];
}

/* Θ, which is odd, and linear below the density `least`. `slope` gets Θ′. */
static inline double theta(const double *row, double least, double rho, double *slope) {
  double order, size = fabs(rho) + least, ratio = secant(row, size, &order);
  *slope = ratio * (1 + (order - 1) * fabs(rho) / size) + row[COLUMNS - 1];
  return rho * (ratio + row[COLUMNS - 1]);
}

/* The ρ with aρ + bΘ(ρ) = s. The logarithm of that sum is nearly linear in log ρ. */
static inline double root_of(const double *row, double least, double a, double b, double s,
                             double guess) {
  if (s == 0) return 0;
  double rho = fabs(guess) + least;
  REPEAT(iteration, INVERSIONS) {
    double slope, sum = a * rho + b * theta(row, least, rho, &slope);
    double step = log(sum / fabs(s)) * sum / (rho * (a + b * slope));
    rho *= exp(-smaller(larger(step, -FURTHEST_FOLDS), FURTHEST_FOLDS));
    if (!(fabs(step) > LAST_FOLD)) break;
  }
  return copysign(rho, s);
}
