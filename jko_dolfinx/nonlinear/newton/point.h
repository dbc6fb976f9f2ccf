/* What generated code shares with interior_point.c. */

/* The arguments of the equations: the place, the unknowns, and the step's data. */
typedef struct {
  real x[X], y[N], data[DATA];
  const real *numbers;
} Point;

/* As in the class Equations. Only the Jacobian's diagonal and its non-zero entries are set. */
typedef struct {
  real residual[N], convexity[M], magnitude[M], turnover[M], jacobian[N][N];
} Linearization;
