"""The constants of the default solver, with their reasons. Each is a pure number."""

from dataclasses import dataclass

TOLERANCE = 1e-9  # the default: far below any error in space or time
LOOSEST = 1e-5  # that an adaptive run may make of it,
WORTH_LOOSENING = 3e-7  # and below this a warm start at the default takes fewer iterations
TOLERANCES = (1e-13, 1e-3)  # from near round-off to the loosest that still conserves mass
MOST_ITERATIONS = 300
LEAST_MASS = 1e-12  # the share of its expected mass against which a vanishing species is measured


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """A way to follow the central path. Each is slower and surer than the one before.

    Attributes:
        background: Where the background starts, as a share of the mean density. With 0 it starts
            at its final value, and the unknowns are extrapolated from the last steps.
        projected: Whether the fraction-to-the-boundary rule holds back each point alone, while the
            others take the whole step. Otherwise all share one step length, and Mehrotra's
            predictor sets the next background. The free rows then have a line search too.
        patience: How many iterations may pass without halving the residual.
        regularisation: How many final backgrounds diffuse across a cell, to bound ψ in vacuum.
    """

    background: float
    projected: bool
    patience: int
    regularisation: float = 1


WARM = Strategy(background=0, projected=True, patience=5)
# Densities that can vanish have no tails to find, so they need little background.
FRONTS = Strategy(background=1e-5, projected=True, patience=5)
LONG_STEP = Strategy(background=0.01, projected=True, patience=6)
MEHROTRA = Strategy(background=1, projected=False, patience=50)
# The last resort lets as much diffuse as the tolerance allows, which blurs the faintest tails.
BLURRED = Strategy(background=0.01, projected=True, patience=12, regularisation=1e4)
LONGEST_REST = 10  # steps for which a strategy that keeps failing is skipped
WITHOUT_VACUUM = 1e-3  # a density that stays above this share of its peak is a good start itself

# The background, which is the barrier parameter in units of density
FINAL_BACKGROUND = 1e-4  # as a share of tolerance × mean density
NEAR_CEILING = 100  # a ceiling within this factor of the peak may be reached,
CEILING_BACKGROUND = 0.01  # and the background then stays above this share of tolerance × ceiling,
CEILING_ROUNDING = 1e-13  # and well above the rounding of the distance to it
FASTEST_FALL = 0.02  # the share of the background that a projected step keeps,
FALL_WITH_RESIDUAL = 1e-3  # or this × residual², so that it does not outrun convergence
FADING_SINKS = 10  # on the way, steep sinks fade out below so many backgrounds
LEAST_CENTRING = 0.01  # the smallest share that Mehrotra's rule keeps

# The length of a step
TO_BOUNDARY = 0.99  # the share of its distance to a bound that an unknown may cover
TO_BOUNDARY_IN_TAILS = 0.9  # the same in a projected step under an entropy, where log ρ matters
LONGEST_REACH = 100  # a projected step is shortened if it aims further than this past a bound
OFF_CEILING = 1e-15  # the share of the ceiling that a density stays below it
RETREATS = 0.9  # the share of a free row's defect that halving its step must get below
FULLY_MOBILE = 0.05  # the share of the largest mobility from which a point is centred in full

# Changes to the Jacobian, which leave the solution as it is
CONVEX_SHARE = 0.9  # the share of the convex curvature that concave parts may use up
LEAST_KEPT = 1e-3  # concave parts are halved down to this share, and then dropped
DAMPING = 300  # the density, in backgrounds, below which projected steps hardly change ψ
FADING = 3  # the cure for a skew coupling fades once a correction is below 1/3 of the density
DIAGONAL_SHIFT = 4e-15  # keeps a pivot when the mass matrix rounds away, in a very long step

# Rounding
ROUNDING_OF_MU = 2e-15  # as a share of the size of its parts
ROUNDING_OF_BALANCE = 1e-15  # the same for a balance
ROUNDING_OF_THETA = 0.01  # the share of its largest value that ψ is a sum of, beside a front
LARGEST_FORCE = 1e3  # of a bound, over the parts of μ, whose rounding counts
LOSES_TOTALS = 1e-5  # the rounding, over the mass, from which totals are imposed apart

# Keeping a factorisation
STALE = 0.05  # how far the densities and Δt may move before it is renewed
FAST = 0.05  # the share of the residual that the last iteration may have left
STALE_BACKGROUNDS = 100  # densities below so many backgrounds do not count as moving

# A nonlocal μ, by GMRES
COUPLING_RTOL = 1e-3  # enough for an inexact Newton step
COUPLING_ITERATIONS = 150

# The starting guess (predictor.py)
REMEMBERED = 4  # steps, for a cubic
EASY = 3  # a step of at most so many iterations had a smooth history
SMOOTH_RANGE = 1e-7  # a density that falls below this share of its peak is extrapolated in log ρ
FURTHEST_AHEAD = 2  # in lengths of the last step
LARGEST_FALL = 0.1  # the share of its last value, and of the background, that a guess keeps

# The cells that are solved on (region.py)
FEWEST_POINTS = 2000  # below this, setting up a region costs more than it saves
LARGEST_SHARE = 0.75  # of the cells, above which it does too
MARGIN = 3  # layers of cells round the mass: two for the front, and one that must stay empty
WIDEST_MARGIN = 12  # mass that outruns this has no front
SLACK = 1.5  # how much larger than needed a region may be, and still be kept

# Vacuum (vacuum.py)
NEGLIGIBLE = 10  # in tolerances × mean density, or in backgrounds
REAL = 1e3  # a value so many times its own doubt is mass, and no noise
