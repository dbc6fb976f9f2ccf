"""The constants of this part, with their reasons. Each is a pure number."""

# A cell keeps its sampled initial data if they miss less than this share of its mass, or of the
# mean cell's, and put its centre right to this share of its radius (deposition.py).
RESOLVED, CENTRED = 1e-3, 0.03
FILLED = 1e-9  # a cell that leaves less than this share of its bounding box empty is that box
PIXEL_ROUNDING = 1e-14  # the share of an image's mass below which a cell's own is not known
NARROW_RELEASE = 4  # a peak so far above the mean of each simplex round it
SPREAD = 1e-3  # gives them this share of its mass: too little to show, and enough for a tail

# Point masses (releases.py). Lengths are in mean spacings of the points.
RELEASE_SHARPNESS = 2  # the Gaussian's exponent: about as narrow as the points can hold
RELEASE_REACH = 4  # beyond which that is lost in rounding
TILTS = 60  # iterations, which leave less than 1e-12 of a mass beside a wall off the last points
RELEASED_AT_ONCE = 1024  # masses, which bounds the memory
RECENTRINGS = 5  # each of which gains about three digits

# Trying the laws (admissibility.py, ceilings.py)
LOWEST_TRIED = 1e-12  # the share of the largest density down to which laws must be admissible
# The shares that are tried, as first, last and count: in powers of ten, and then evenly.
LOW_TRIALS, EVEN_TRIALS = (LOWEST_TRIED, 0.01, 11), (0.03, 0.999, 40)
ABSENT_SCALE = 1e-6  # a species at 0 is tried this far below the others, where any ceiling allows
CONCAVITY = 1e-9  # the fall of U′, as a share of its size, that counts as rounding
SKEW = 1e-8  # the same for the departure of a tensor from being symmetric and semidefinite
TOWARDS_MEAN = (0.1, 0.5, 1)  # the shares of the way from the data at which concavity is measured
ENERGY_STRIDE = 7  # after a step, convexity is checked at every so many points, to save sorting
NEAR_ZERO = (1e-60, 1e-30)  # shares of the density at which ρU″ shows its limit at 0
DOUBLINGS = 60  # a law that still holds so far above the initial data has no ceiling
CEILING_DIVISIONS = 64  # each pass of the search for a ceiling gains six bits,
CEILING_PASSES = 11  # so that these reach the last bit
SINGULAR_FLOATS = 4  # the numbers below a ceiling that rounding may take for the ceiling itself
BESIDE_CEILING = 1e-9  # how far from a ceiling the laws are tried at every position
BESIDE_FULL = 1e-3  # this far below a ceiling, a source that ends there still has room
OVERFILLED = 0.05  # how far other species may take a mobility below 0, as a share of its largest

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

# Data that depend on the time (data.py)
JUST_BEFORE = 1 - 1e-13  # data are taken at this share of t, so a step may end on their jump
TIMES_KEPT = 4  # at which the sampled data are remembered

# The sizes of densities and of their drift (mixture.py)
BULK = 100  # in mean densities: a peak above this is no measure of where the mass is
PECLET = (5, 10)  # a cell's drift over its diffusion, over which a density comes to be carried

# Fixed values on walls (walls.py, on_walls.py)
TOUCHES_ZERO = 1e-9  # one this share of its largest below 0 is rounding
NITSCHE = 4  # the penalty, in (k + 1)² × conductance / depth: four times what stability needs
WIDEST_CONTRAST = 1e3  # of the conductance within a cell, by which that is raised

# Trying the variables' laws (variables.py)
RUNGS = 257  # values from one end of a range to the other,
NARROWINGS = 6  # and how often the search goes on between two of them, to 4e-15 of that range
JUMP = 1e-4  # the share of a storage's range from which what is left then counts as a jump
