"""The constants of this part, with their reasons. Each is a pure number."""

# Shares of a density's peak, which all later parts use
FAINT = 1e-4  # against which smaller densities are measured
NOISE = 1e-12  # below which a tail is the solver's error
RESOLUTION = 1e-11  # below which steep sinks fade out

# The ends of a density's range
LEAST_DENSITY = 1e-150  # where a law such as ρ log ρ is taken for 0; its square is still a float
BELOW_CEILING = 2e-16  # the share under a ceiling at which a law is taken for its value there
LEAST_VACANCY = 2e-15  # the same for a room that several fill, whose sum has more rounding
ROUNDING = 1e-12  # a relative difference that rounding can explain
FROM_ROUNDING = 40  # factors of e, in which rounding would grow to the size of a value

# Conserved totals (totals.py)
LARGEST_RESCALING = 0.5  # keeps densities in range, however wrong a total is
SINGULAR = 1e-13  # singular values below this share of the largest are rounding

# Θ (curves.py, curves.h)
THETA_TERMS = 9  # enough for a diffusivity that grows as exp(5ρ)
INVERSIONS = 50  # steps of Newton's method in log ρ, which usually takes under five,
FURTHEST_FOLDS, LAST_FOLD = 30.0, 1e-8  # the longest, and one whose square is lost in rounding

# Free rows (state.py, tables.py, tables.h)
LEAST_WIDTH = 1e-6  # of their level: the solver's tolerance times this is near their rounding
TABLE_DEGREE = 8  # of Θ on each piece of a table, which then spans about half a factor e
TABLE_HEAD = 5  # numbers for each row, before the pieces
TABLE_INVERSIONS = 60  # steps at most, each of which is Newton's or halves the piece
