"""The constants of this part, with their reasons. Each is a pure number."""

# The ends of a density's range
LEAST_DENSITY = 1e-150  # where a law such as ρ log ρ is taken for 0; its square is still a float
BELOW_CEILING = 2e-16  # the share under a ceiling at which a law is taken for its value there
ROUNDING = 1e-12  # a relative difference that rounding can explain

# Trying the laws (admissibility.py, ceilings.py)
LOWEST_TRIED = 1e-12  # the share of the largest density down to which laws must be admissible
# The shares that are tried, as first, last and count: in powers of ten, and then evenly.
LOW_TRIALS, EVEN_TRIALS = (LOWEST_TRIED, 0.01, 11), (0.03, 0.999, 40)
ABSENT_SCALE = 1e-6  # a species at 0 is tried this far below the others, where any ceiling allows
CONCAVITY = 1e-9  # the fall of U′, as a share of its size, that counts as rounding
ENERGY_STRIDE = 7  # after a step, convexity is checked at every so many points, to save sorting
NEAR_ZERO = (1e-60, 1e-30)  # shares of the density at which ρU″ shows its limit at 0
DOUBLINGS = 60  # a law that still holds so far above the initial data has no ceiling
CEILING_DIVISIONS = 64  # each pass of the search for a ceiling gains six bits,
CEILING_PASSES = 11  # so that these reach the last bit
BESIDE_CEILING = 1e-9  # how far from a ceiling the laws are tried at every position

# Singular potentials (potentials.py)
NUDGE = 1e-6  # in cell widths: far above round-off, far below anything that the mesh resolves
SLANT = (0.83, 0.47, 0.29)  # a direction along no axis, diagonal or likely ridge
SUSPECT = 1e-3  # the change under a nudge, as a share of that over the cell, that is no slope
SPIKE = 5  # how much more a spike rises from its neighbours than they do from theirs
SHELLS = 12  # halvings towards a singularity, after which one power dominates
SHELL_POINTS = 4  # Gauss points along each axis of a shell, which is as wide as it is distant
TREND = 4  # the last shells, whose integrals must shrink for the singularity to be integrable,
SHRINKING = 0.99  # to below this share
GEOMETRIC = 0.999  # the largest ratio of a series that is summed
AVERAGED_AT_ONCE = 128  # points, which bounds the memory

# What reactions will do (scales.py, kinetics.c)
STAND_IN = 1e-40  # the share of the other densities that stands for a species at exactly 0
LARGEST_STAND_IN = 1e-16  # still lost in their rounding
UNDERFLOW = 1e-280  # the stand-in's powers must stay above this
MADE = 1e6  # a species that grows by less from its stand-in only multiplies itself
MOBILITY_SAMPLES = 16  # positions at which the size of a mobility is taken
VACUUM = 1e-8  # the share of its mean below which a density's linear growth is from nothing
LINEAR = 1e-6  # how far a mobility's degree may be from 1, and it still count as linear

# Conserved totals (totals.py)
LARGEST_RESCALING = 0.5  # keeps densities in range, however wrong a total is
SINGULAR = 1e-13  # singular values below this share of the largest are rounding

# Stabilisation (stabilization.py, problem.py)
# A cell is at a front where its diffusivity falls below this share of that behind it. A density
# that can vanish has exact zeros there, so it can be told more sharply from a steep tail.
FRONT, SHARP_FRONT = 1e-2, 1e-4
JUMP = 1e-3  # or where all its densities are below this share of all in a neighbour
AHEAD = 0.02  # the floor in the next cells, over that at the front
# The floor over the mobility behind a front, fitted to Barenblatt's solutions: where the mobility
# makes the diffusion degenerate, where the energy does, and with no diffusion.
FLOOR_BY_MOBILITY, FLOOR_BY_ENERGY, FLOOR_WITHOUT_DIFFUSION = 0.003, 0.84, 0.01
FRONT_DENSITY = 0.1  # the share of the peak at which the laws' exponents are taken,
EXPONENTS = (1e-9, 100)  # and the range that they are kept in
LEAST_FOR_DIFFUSIVITY = 1e-100  # V1·U″ is 0·∞ below
KERNEL_DAMPING = 4.0  # ε over the kernel's response at the scale of a cell
DRIFT_DAMPING = 1.0  # ερ over the change of the known potential across a cell
SMOOTHING_SWEEPS = 3  # of Jacobi's iteration for an L² projection
IMMOBILE = 1e-8  # the share of the largest mobility below which the transport cost is always kept
