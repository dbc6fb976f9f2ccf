"""The constants of this part, with their reasons. Each is a pure number."""

# What reactions will do (scales.py)
STAND_IN = 1e-40  # the share of the other densities that stands for a species at exactly 0
EXTINCT = 1e-50  # the share of its family's peak at which the solver lets a species go to 0
LARGEST_STAND_IN = 1e-16  # still lost in their rounding
UNDERFLOW = 1e-280  # the stand-in's powers must stay above this
MADE = 1e6  # a species that grows by less from its stand-in only multiplies itself
OVERLAP = 1e-3  # a product below this share of what mixed reactants would make is not resolved
MIXED_DECADES = 40  # how far below the other species that is looked for
MOBILITY_SAMPLES = 16  # positions at which the size of a mobility is taken

# The weights of a step's error (weights.py)
FADING = 30  # in rtol × the step's change, where that decays, since its error decays too
WATCHED_FADING = 6  # less where what decays may be an inflow, or one phase of an oscillation
ABOVE_NOISE = 2  # in the solver's tolerances, and in the mass that the limiter moves
AT_BOUNDS = 0.01  # in rtol, for a density that is cut off there: a hundred steps sum to that
WANDERING = 0.1  # in rtol: the most that counts as noise, of what rounding does to an interface
BELOW_MESH = 0.01  # of the mass at rough places × their roughness: far below the mesh's error
LEAST_ERROR = 1e-13  # as a share of a mass, for rounding
MOVING_FRONT = 8  # a front that drifts or reacts may have so many times less error than others
CONDUCTS = 0.1  # the share of the mean conductivity from which a field's error counts in full
DORMANT = 1e-30  # in place of DIED_OUT, for a species that may multiply itself again, or is new
NEWBORN = 1e-4  # no error is controlled in a product of tails below this share of its reactants
REBORN = 1e-6  # a species that comes back to this share of its peak mass is born again

# The solver's tolerance in adaptive steps (needs.py)
# The solver's barrier holds a density √tolerance off a bound at which μ is finite. From this share
NEAR_BARRIER = 1e-3  # on the tolerance is left alone, since a change would move the density.
NEAR_BOUND = 1e-6  # any other density below this share of its peak may be cut off at 0
SOLVER_BELOW = 1e-3  # a run tightens the solver's tolerance to this × rtol,
SOLVER_BELOW_CHANGE = 0.1  # and for smooth densities to this × rtol × the last change,
SOLVER_FOR_TAILS = 0.01  # and where tails multiply to this × rtol², as 1e-9 costs a front 3e-4,
FOR_SEEDS = 1e-11  # but no further than this, which follows a seed of 1e-7 to a per cent
ENOUGH = 0.03  # in rtol × that change: the residual at which a step without tails may stop

# Single steps (flow.py, solving.py)
SEALED = 1e-30  # the share of the largest mobility below which nothing crosses vacuum
LARGEST_DEFECT = 100  # in tolerances: a total that is further off shows a step that was not solved
MOST_TABLES = 8  # solves of one step, each with curves for the range that the last one gave
NO_INFLOW = 2e-15  # of the terms that cancel in it: their rounding, which long steps would add up

# Implicit interactions of open species (self_consistent.py)
SELF_CONSISTENT = 10  # in the solver's tolerances, whose noise each solve has
SELF_CONSISTENT_SOLVES, ANDERSON = 40, 15  # at most, and how many of them are remembered

# The energy check (descent.py)
ENERGY_ROUNDING = 1e-15  # as a share of the size of its terms
STILL = 1e-3  # in tolerances: the change that such a rise undoes. A faint seed changes by more
HARMLESS_RISE = 1e-3  # in tolerances × the size of the energy's terms

# The data's history, for checkpoints (data_history.py). Stored ones depend on the first.
LATER = 30  # they are tried at powers of 2 up to this one, and down to its negative
MARKS = 128  # the fewest of a long run's steps that are remembered
SAME_MARK = 1e-8  # a relative difference that another number of ranks can explain
