/* What generated code shares with interior_point.c. */

/* The arguments of the equations: the place, the unknowns, and the step's data. */
typedef struct {
  real x[X], y[N], data[DATA];
  const real *numbers;
  const double *tables;
} Point;

/* As in the class Equations. The Jacobian is its `diagonal`, and those `others` that vary. The
 * barrier of each shared room adds its `jam` times the outer product of its `shares` to ∂μ/∂ρ. */
typedef struct {
  real residual[N], convexity[M], magnitude[M], turnover[M], diagonal[N], others[OTHERS];
  real jam[G], shares[G][M];
} Linearization;
