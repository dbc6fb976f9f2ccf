"""The constants of time stepping, with their reasons. Each is a pure number, unless it says."""

# What a run may ask for (schedule.py)
MAX_STEPS = 100_000_000  # more would take days, and is a mistake in dt
MAX_FRAMES = 100_000  # and these would fill a disk
DEFAULT_FRAMES = 20
LEAST_RTOL = 1e-12  # near round-off
SAME_TIME = 1e-12  # the relative difference between two times that rounding explains

# Fixed steps (control.py)
MOST_SPLITS = 20  # halvings of one step, to a millionth of it
SLIVER = 1e-6  # a rest of this share of a step is rounding, and joins that step

# Adaptive steps (control.py, estimate.py)
PROPORTIONAL_BELOW = 1e-3  # below this rtol, steps aim lower, since the errors of more add up
ABOVE_SOLVER = 10  # the lowest aim, in the solver's tolerances, whose noise the estimate holds
FIRST_STEP = 1e-4  # as a share of the time to go
SAFETY = 0.85  # the share of the estimated longest step that is tried, so that few are rejected
LARGEST_SHRINK, LARGEST_GROWTH = 0.1, 2  # of one step; BDF2 is stable up to 1 + √2
AFTER_FAILURE = 0.25  # the share of a step that could not be solved that is tried next
REACHES_STOP = 1e-9  # a step that ends within this share of a stop lands on it
RUNGS = 4  # steps are powers of 2^(1/4), so that rounding does not steer them,
ON_RUNG = 1e-6  # and one this near a rung is on it
# The weight of an error at a rough place: where drift carries it, and where reactions amplify it.
CARRIED_WEIGHT, REACTING_WEIGHT = 8, 12
DIED_OUT = 1e-9  # below this share of its peak mass, a species' error is no longer controlled

# Giving up (control.py)
MOST_FAILURES = 25  # in a row, of adaptive steps
SHORTEST_STEP = 1e-250  # in any units, near underflow
LOST_IN_TIME = 1e-13  # a step below this share of t is mostly rounding
CRAWL_STEPS = 500  # adaptive steps between two looks at the pace
CRAWL = 1e-6  # steps below this share of t, with over MAX_STEPS to go, will never arrive

# Single steps (schemes.py, bdf2.py)
LARGEST_BDF2_GROWTH = 8  # over the last step, which may have been cut short to land on a time
LARGEST_CLIP = 0.2  # the share of BDF2's extrapolation that may be cut to keep it in range,
CLIP_ROUNDING = 1e-12  # or this share of the mass
SMOOTHING_SWEEPS = 3  # for the centre of the viscosity, which leave out only cell-sized waves
STIFF_KERNEL = 0.3  # the share of a step's gain in energy that an explicit kernel may get wrong,
KERNEL_ROUNDING = 1e-14  # or this share of the size of the energy's terms

# The energy check (descent.py)
ENERGY_ROUNDING = 1e-15  # as a share of the size of its terms
AT_REST = 30  # a change of so many tolerances that raises the energy is the solver's own error
TRACE = 10  # in tolerances × mean density: what the solver does not resolve
HARMLESS_RISE = 1e-3  # in tolerances × the size of the energy's terms

# Progress lines (progress.py), in seconds
FIRST_LINE = 2.0  # the gaps then double,
LONGEST_GAP = 60.0  # up to this

# Signals (interrupts.py)
EXIT_BY_SIGNAL = 128  # plus the signal's number, as shells report it
ECHO = 0.2  # seconds within which a second signal is the launcher's copy of the first
