"""The constants of time stepping, with their reasons. Each is a pure number, unless it says."""

# What a run may ask for (schedule.py)
MAX_STEPS = 100_000_000  # more would take days, and is a mistake in dt
MAX_FRAMES = 100_000  # and these would fill a disk
DEFAULT_FRAMES = 20
HIGHEST_ORDER = 5  # BDF6 is stable only near the real axis, and BDF7 nowhere
LEAST_RTOL = 1e-12  # near round-off
LEAST_MET = (1e-4, 1e-7, 1e-10)  # the rtol that orders 1, 2 and above reach in thousands of steps
RTOL_ABOVE_SOLVER = 10  # in the tolerances of a solver that the user has loosened
SAME_TIME = 1e-12  # the relative difference between two times that rounding explains

# Fixed steps (control.py)
MOST_SPLITS = 20  # halvings of one step, to a millionth of it
SLIVER = 1e-6  # a rest of this share of a step is rounding, and joins that step
GROWING_ORDER = 4  # the highest that is stable if the step doubles once in each formula's span
# The share of the first step that starts a high order. Its error is then as small as the others'
# down to steps of a thousandth of the flow's own time.
FIRST_PART = {3: 2.0**-8, 4: 2.0**-11, 5: 2.0**-14}

# The error that an adaptive step may make (allowance.py, estimate.py), over its species' mass
LASTING, FADING = 2, 30  # in rtol × the step's change, where that travels or grows, and decays
FADING_IN_REACTIONS = 6  # less, since what decays may be one phase of an oscillation
FOLDS = 1  # once masses have swung by so many factors of e, that is halved, and so on as 1/n
POOLED = 0.01  # the share of the fastest species' change that counts for each
AT_FRONTS = 1.5  # in rtol, if all of the change, or of the error, is at rough places,
CARRIED_WEIGHT, REACTING_WEIGHT = 8, 12  # or so many times less where drift or reactions keep it
BELOW_MESH = 0.01  # and this share of their mass × their roughness, far below the mesh's error
ABOVE_SOLVER = 2  # in the solver's tolerances, whose noise the estimate holds,
# The solver's barrier holds a density √tolerance off a bound at which μ is finite. From this share
NEAR_BARRIER = 1e-3  # on the tolerance is left alone, since a change would move the density.
NEAR_BOUND = 1e-6  # any density below this share of its peak may be cut off at 0,
ABOVE_CUT = 50  # at ten of the solver's tolerances and a cell at a time,
AT_BOUNDS = 0.01  # or in the old densities of a step: in rtol, so that a hundred steps sum to that
ACROSS_ROUGH = 0.2  # of a field's drop across a cell × its roughness, which the mesh gets wrong
CONDUCTS = 0.1  # the share of the mean conductivity from which a field's error counts in full
IN_FIELDS = 1e-3  # in rtol × the range of a field, so that a thousand steps sum to that
ABOVE_LIMITER = 2  # in the mass that the limiter moves, however short the step is
ABOVE_FADING = 10  # in the densities at which a steep sink fades out
LEAST_ERROR = 1e-13  # and in any case, for rounding
SOLVER_BELOW = 1e-3  # a run tightens the solver's tolerance to this × rtol,
SOLVER_BELOW_CHANGE = 0.1  # and for smooth densities to this × rtol × the last change,
FOR_SEEDS = 1e-11  # but no further than this, which follows a seed of 1e-7 to a per cent
ENOUGH = 0.03  # in rtol × that change: the residual at which a step without tails may stop
DIED_OUT = 1e-9  # below this share of its peak mass, a species' error is not controlled
DORMANT = 1e-30  # in place of DIED_OUT, for a species that may multiply itself again
NEWBORN = 1e-4  # no error is controlled in a product of tails below this share of its reactants
TAIL = 1e-3  # below this share of its peak, a density's growth hardly shows in its change,
ORDER_IN_TAILS = 3  # and is judged as at this order at least, since a rough front allows no higher
SLOW_GROWTH = 1e-3  # a step that sees less of a factor e is not held back by it
BIRTH = 0.1  # in rtol × t: the step in which a rate first makes a species,
REBORN = 1e-6  # or brings it back to this share of its peak mass
LARGEST_LAG = 10  # an explicit kernel that amplifies an error more is beyond this estimate

# The choice of the next step (control.py, first_step.py, bdf.py)
FIRST_STEP = 1e-4  # as a share of the time to go,
FIRST_ROUGH_STEP = 0.3  # or up to this × √rtol of it: a first step may change √rtol of the mass
SAFETY = 0.5  # the share of the allowed error that a step aims at, so that few are rejected
CHANGE_OF_ORDER = 1.3  # another order must promise so much less error, lest they alternate
GAIN_OF_ORDER = 0.5  # the share of the error that one more order may leave, where mass is carried
LARGEST_SHRINK, LARGEST_GROWTH = 0.1, 2  # of one step; BDF2 is stable up to 1 + √2
AFTER_REJECTION = 0.9  # the most that is tried again, at any order
REACHES_STOP = 1e-9  # a step that ends within this share of a stop lands on it
EQUAL_STEPS = 4  # the last before a stop, since a high order recovers slowly from a short one
NEAR_TWIN = 1e-3  # after a step so much shorter than the last, its start is dropped from the past
RUNGS = 4  # steps are powers of 2^(1/4), so that rounding does not steer them,
ON_RUNG = 1e-6  # and one this near a rung is on it

# Data that depend on the time (control.py, jumps.py)
BELOW_PULSE = 0.0099  # the longest step, as a share of the run, so that one ends in a pulse of 1%
JUMP = 0.25  # the share of their change in a step that must come at one moment
PLAIN_JUMP = 0.1  # one of this share of the data is looked for before each step, others on failure
AFTER_JUMP = 0.03  # the first step after that, as a share of the last one

# Steady states (steady.py)
STEADY_GROWTH, STEADY_LEAP = 10.0, 1e4  # of a step; the second after steps that took at most
STEADY_EASY = 3  # so many iterations
SLOWEST = 1e10  # in first steps: a change within this time shows, if it is above the tolerance
VERY_LONG = 1e8  # in first steps: from here on, failures end the search
STEADY_FLOOR = 1e-6  # the share of its peak mass against which a vanishing species is measured
STEADY_STEPS = 1000  # enough for a front to cross some hundreds of its widths

# Giving up (giving_up.py)
AFTER_FAILURE = 0.25  # the share of an unsolved step that is tried next, and then its powers
MOST_FAILURES = 7  # in a row, which together shorten the step 1e17 times
SHORTEST_STEP = 1e-250  # in any units, near underflow
LOST_IN_TIME = 1e-13  # a step below this share of t is mostly rounding
SOARING = 100  # a peak that grows faster than this power of t is blowing up
NO_RISE = 1e-6  # unless its rise in a step is below this share, which the solver's error may be
LONG_RUN = 500  # adaptive steps, after which a run says what it would warn of at its end
CRAWL_STEPS = 200  # adaptive steps between two looks at the pace
CRAWL = 1e-6  # steps below this share of t, with over MAX_STEPS to go, will never arrive
OFTEN = 0.1  # with so many failures to each step, it is they that set its size,
MOST_FORCED_STEPS = 100_000  # and with so many to go, the run would take hours

# Single steps (schemes.py, bdf.py)
LARGEST_FIXED_GROWTH = 8  # over the last step, which may have been cut short to land on a time
LARGEST_CLIP = 0.2  # the share of BDF2's extrapolation that may be cut to keep it in range,
HIGH_ORDER_CLIP = 1e-3  # the same for higher orders with fixed steps; adaptive ones have rtol
CLIP_ROUNDING = 1e-12  # or this share of the mass
SMOOTHING_SWEEPS = 3  # for the centre of the viscosity, which leave out only cell-sized waves
STIFF_KERNEL = 0.3  # the share of a step's gain in energy that an explicit kernel may get wrong,
KERNEL_ROUNDING = 1e-14  # or this share of the size of the energy's terms

# Implicit interactions of open species (self_consistent.py)
SELF_CONSISTENT = 10  # in the solver's tolerances, whose noise each solve has
SELF_CONSISTENT_SOLVES, ANDERSON = 40, 15  # at most, and how many of them are remembered

# The energy check (descent.py)
ENERGY_ROUNDING = 1e-15  # as a share of the size of its terms
AT_REST = 30  # a change of so many tolerances that raises the energy is the solver's own error
STILL = 1e-3  # and so is this much, if the rise is rounding. A faint seed changes by more
TRACE = 10  # in tolerances × mean density: what the solver does not resolve
HARMLESS_RISE = 1e-3  # in tolerances × the size of the energy's terms

# Progress lines (progress.py), in seconds
FIRST_LINE = 2.0  # the gaps then double,
LONGEST_GAP = 60.0  # up to this

# Signals (interrupts.py)
EXIT_BY_SIGNAL = 128  # plus the signal's number, as shells report it
ECHO = 0.2  # seconds within which a second signal is the launcher's copy of the first
