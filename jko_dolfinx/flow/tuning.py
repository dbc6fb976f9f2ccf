"""The constants of this part, with their reasons. Each is a pure number."""

# The ends of a density's range
LEAST_DENSITY = 1e-150  # where a law such as ρ log ρ is taken for 0; its square is still a float
BELOW_CEILING = 2e-16  # the share under a ceiling at which a law is taken for its value there
ROUNDING = 1e-12  # a relative difference that rounding can explain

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
RECENTRINGS = 5  # each of which gains about three digits

# Trying the laws (admissibility.py, ceilings.py)
LOWEST_TRIED = 1e-12  # the share of the largest density down to which laws must be admissible
# The shares that are tried, as first, last and count: in powers of ten, and then evenly.
LOW_TRIALS, EVEN_TRIALS = (LOWEST_TRIED, 0.01, 11), (0.03, 0.999, 40)
ABSENT_SCALE = 1e-6  # a species at 0 is tried this far below the others, where any ceiling allows
CONCAVITY = 1e-9  # the fall of U′, as a share of its size, that counts as rounding
SKEW = 1e-8  # the same for the departure of a tensor from being symmetric and semidefinite
ENERGY_STRIDE = 7  # after a step, convexity is checked at every so many points, to save sorting
NEAR_ZERO = (1e-60, 1e-30)  # shares of the density at which ρU″ shows its limit at 0
DOUBLINGS = 60  # a law that still holds so far above the initial data has no ceiling
CEILING_DIVISIONS = 64  # each pass of the search for a ceiling gains six bits,
CEILING_PASSES = 11  # so that these reach the last bit
SINGULAR_FLOATS = 4  # the numbers below a ceiling that rounding may take for the ceiling itself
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
EXTINCT = 1e-50  # the share of the largest density at which the solver lets a species go to 0
LARGEST_STAND_IN = 1e-16  # still lost in their rounding
UNDERFLOW = 1e-280  # the stand-in's powers must stay above this
MADE = 1e6  # a species that grows by less from its stand-in only multiplies itself
OVERLAP = 1e-3  # a product below this share of what mixed reactants would make is not resolved
MIXED_DECADES = 40  # how far below the other species that is looked for
MOBILITY_SAMPLES = 16  # positions at which the size of a mobility is taken
VACUUM = 1e-8  # the share of its mean below which a density's linear growth is from nothing
SOON = 1e-10  # growth is judged once a species has what it is given in this share of the step
GROWTH_RUNG, GROWTH_RUNGS = 1.1, 200  # the steps in which a rate of growth is bracketed
LINEAR = 1e-6  # how far a mobility's degree may be from 1, and it still count as linear

# Conserved totals (totals.py)
LARGEST_RESCALING = 0.5  # keeps densities in range, however wrong a total is
SINGULAR = 1e-13  # singular values below this share of the largest are rounding

# Where the mesh does not resolve a density (roughness.py)
NOISE = 1e-12  # the share of a species' peak below which a tail is the solver's error,
CLEARED = 1e-6  # and a safe margin above what it takes for 0 in a density that can vanish
FAINT = 1e-4  # the share of its peak against which smaller densities are measured
LOG_WEIGHT = 0.05  # a jump of log ρ counts for little: it is large in any tail that nears the noise
OCCUPIED = 1e-6  # the share of the peak below which a density has no μ that counts
PECLET = (5, 10)  # a cell's drift over its diffusion, over which a density comes to be carried
NARROW_PEAK = 1.0  # a Gaussian with this second difference of log ρ is one point wide

# The mobility from upstream (upwinding.py)
ROUGH = (0.01, 0.1)  # the roughness from which it is blended in, and at which it is whole
TRACE = (1e-6, 1e-3)  # the share of its peak from which a density can lose mobility, and in full
LIMITER = 2  # the steepest profile that makes no new extremum, as in the MC limiter
LEVEL_GAP = 1e-6  # a difference of μ below this share of ρU″ is too small to divide by
ACROSS = 1e-6  # the weight of a gap for an axis that no gap runs along, as on a surface

# Mobilities for whole cells (floors.py). Less would cost Newton's method several times the
# iterations at a sharp front, and more would let mass run ahead of it.
SHARED_FLOOR, SHARED_FLOOR_IN_TAILS = 0.2, 0.05  # shares of the cell's largest gain
EDGE_FLOOR, EDGE_FLOOR_IN_TAILS = 0.15, 0.01  # shares of its own largest mobility
LEVEL = 2  # a tail rests against a wall if μ falls nearby by less than this × ρU″
AHEAD_FLOOR = 0.007  # the share of the largest mobility in the cells round it,
STEEP = 1e-4  # for a cell that falls below this share of their largest density

# Densities with next to no diffusion (viscosity.py)
RIPPLED = (1e-3, 1e-2)  # the roughness from which viscosity is blended in, and at which it is whole
VISCOSITY = 0.1  # over speed × cell width: one point's spacing at the default degree, halved
LEAST_LEVEL = 0.01  # the share of its peak down to which a density gets its full viscosity
DRIFT_HOLD = 0.01  # ερ over the mean change of the known potential across a cell
KERNEL_HOLD = 2.0  # ε over the kernel's response at the scale of a cell

# The costs in a backward Euler step (problem.py)
IMMOBILE = 1e-8  # the share of the largest mobility below which it is kept
COURANT = (1, 2)  # the cells that a tail crosses in a step, over which it is blended out
LAST_OF_IT = 0.01  # the share of its peak below which a density may be running out,
DRAINED = (0.25, 0.5)  # if a step takes this share of it. The reactions' cost is then blended in

# Rates (problem.py, exhaustion.py)
RESOLUTION = 1e-11  # the share of a species' largest mean density below which steep sinks fade out
EXHAUSTED = 100  # in resolutions: a density this low has been held up by that fading,
DEMAND = 1e3  # if its sinks would take so many more in the step
LOCATED = 1e-4  # the share of t within which the moment of that is found
FULL, BESIDE_FULL = 1e-8, 1e-3  # below a ceiling: where it is reached, and a source still has room
JUST_AHEAD = 1e-6  # the share of a density within which a failed step is blamed on a NaN
OVERFILLED = 0.05  # how far other species may take a mobility below 0, as a share of its largest

# Data that depend on the time (data.py)
JUST_BEFORE = 1 - 1e-13  # data are taken at this share of t, so a step may end on their jump
TIMES_KEPT = 4  # at which the sampled data are remembered

# Their course, for checkpoints (course.py). Stored ones depend on the first.
LATER = 30  # they are tried at powers of 2 up to this one, and down to its negative
MARKS = 128  # the fewest of a long run's steps that are remembered
SAME_MARK = 1e-8  # a relative difference that another number of ranks can explain

# Velocities (advection.py)
EMPTIED = (6, 8)  # the decades below its peak over which a smooth tail is upwinded too
# The share of the way that the eddies go while a cell is crossed, and at most in one step.
RISE, FALL = (10, 0.5), (10, 0.3)
CALM = 1e-3  # a share of them below which they end, so that a smooth density gets its order back

# Open walls (walls.py, wall_fluxes.py, walls.c, feeding.py)
TOUCHES_ZERO = 1e-9  # a fixed value this share of its largest below 0 is rounding
NITSCHE = 4  # the penalty, in (k + 1)² × conductance / depth: four times what stability needs
WIDEST_CONTRAST = 1e3  # of the conductance within a cell, by which that is raised
SETTLED = 0.3  # the change of a density on a wall below which its tangent can be trusted
SUPPLY_RUNG, SUPPLY_RUNGS = 10, 40  # the steps in which an influx's saturation is bracketed

# Θ (kirchhoff.py, kirchhoff.h)
THETA_TERMS = 9  # enough for a diffusivity that grows as exp(5ρ)
THETA_POWERS = (0.1, 4)  # the range of p. A higher power of the background would underflow
LEAST_THETA_TERM = 1e-9  # the share of the others that the first has at least, and so has ε
FITTED_SHARE = 0.9  # of a ceiling, beside which the diffusivity may be singular
INVERSIONS = 50  # steps of Newton's method in log ρ, which usually takes under five,
FURTHEST_FOLDS, LAST_FOLD = 30.0, 1e-8  # the longest, and one whose square is lost in rounding

# The split of a potential (relief.py), in units of the temperature
MILD_STEP, MILD_RANGE = 2, 25  # its change across a cell, and in all, that ψ follows well
LASTING_SLOPE = 4  # a slope so many times that of a neighbouring cell still counts as smooth
LEVEL_WEIGHT = 1e-3  # of the values in the projection, which only fixes its constant
LEVEL_FIELD = 1e-3  # a field that varies less in a cell is left to the drift
HIGHEST_RELIEF = 300  # far beyond anything that crosses, and its exponential is still a float

# The limiter (limiter.py)
BORROWINGS = 3  # layers of cells from which that is made good
LOWERINGS = 3  # of Newton's method for the constant that is taken off a cell

# Fields and taxis (electrodes.py, taxis.py, problem.py)
WORK_POINTS = 24  # of Gauss's rule for ∫law dφ on a wall, which is exact for sinh φ up to φ = 40
TAXIS_GAIN = 10  # the most that a floor adds to its factor, which beside vacuum has no bound
TAKEN = 1e-3  # the share of the largest loss by taxis that an empty place cannot be asked for
