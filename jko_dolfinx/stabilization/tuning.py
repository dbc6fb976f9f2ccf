"""The constants of this part, with their reasons. Each is a pure number."""

# Where the mesh does not resolve a density (roughness.py)
CLEARED = 1e-6  # of its peak: safely above what the solver takes for 0 in a density that can vanish
LOG_WEIGHT = 0.05  # a jump of log ρ counts for little: it is large in any tail that nears the noise
NARROW_PEAK = 1.0  # a Gaussian with this second difference of log ρ is one point wide
OCCUPIED = 1e-6  # the share of the peak below which a density has no μ that counts

# The mobility from upstream (upwinding.py)
ROUGH = (0.01, 0.1)  # the roughness from which it is blended in, and at which it is whole
TRACE = (1e-6, 1e-3)  # the share of its peak from which a density can lose mobility, and in full
FADE = 0.1  # the share of a floor that a rough cell can lose in one step, lest it flicker
LIMITER = 2  # the steepest profile that makes no new extremum, as in the MC limiter
LEVEL_GAP = 1e-6  # a difference of μ below this share of ρU″ is too small to divide by
ACROSS = 1e-6  # the weight of a gap for an axis that no gap runs along, as on a surface

# Mobilities for whole cells (floors.py). Less would cost Newton's method several times the
# iterations at a sharp front, and more would let mass run ahead of it.
SHARED_FLOOR, SHARED_FLOOR_IN_TAILS = 0.2, 0.05  # shares of the cell's largest gain
EDGE_FLOOR, EDGE_FLOOR_IN_TAILS = 0.15, 0.01  # shares of its own largest mobility
ADVANCING = 0.05  # the gain that marks an advancing edge, as a share of the mobility nearby
LEVEL = 2  # a tail rests against a wall if μ falls nearby by less than this × ρU″
AHEAD_FLOOR = 0.007  # the share of the largest mobility in the cells round it,
STEEP = 1e-4  # for a cell that falls below this share of their largest density

# Densities with next to no diffusion (viscosity.py)
RIPPLED = (1e-3, 1e-2)  # the roughness from which viscosity is blended in, and at which it is whole
VISCOSITY = 0.1  # over speed × cell width: one point's spacing at the default degree, halved
LEAST_LEVEL = 0.01  # the share of its peak down to which a density gets its full viscosity
DRIFT_HOLD = 0.01  # ερ over the mean change of the known potential across a cell
KERNEL_HOLD = 2.0  # ε over the kernel's response at the scale of a cell

# Artificial diffusion (diffusion.py)
EMPTIED = (6, 8)  # the decades below its peak over which a smooth tail is upwinded too
# The share of the way that it goes while a cell is crossed, and at most in one step.
PER_CROSSING, RISE, FALL = 10, 0.5, 0.3
CALM = 1e-3  # a share of it below which it ends, so that a smooth density gets its order back

# The limiter (limiter.py)
BORROWINGS = 3  # layers of cells from which a negative mass is made good
LOWERINGS = 3  # of Newton's method for the constant that is taken off a cell
INVERSIONS = 60  # steps at most from an amount to its value, each Newton's or a halving (signed.py)
