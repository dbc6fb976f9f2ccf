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
LOOKS_GROW = 1.1  # a loop of `step` looks for changed laws each time it is so much longer

# Single steps (schemes.py, bdf.py)
LARGEST_FIXED_GROWTH = 8  # over the last step, which may have been cut short to land on a time
LARGEST_CLIP = 0.2  # the share of BDF2's extrapolation that may be cut to keep it in range,
HIGH_ORDER_CLIP = 1e-3  # the same for higher orders with fixed steps; adaptive ones have rtol

# Fixed steps (control.py)
MOST_SPLITS = 20  # halvings of one step, to a millionth of it
SLIVER = 1e-6  # a share of a step, or of the way to the next rung, that is only rounding
GROWING_ORDER = 4  # the highest that is stable if the step doubles once in each formula's span
# The share of the first step that starts a high order. Its error is then as small as the others'
# down to steps of a thousandth of the flow's own time.
FIRST_PART = {3: 2.0**-8, 4: 2.0**-11, 5: 2.0**-14}

# The error that an adaptive step may make (norm.py, estimate.py), in rtol × ...
LASTING = 2  # its change, where that travels or grows
PER_STEP = 1e-3  # the change of the whole run, so that a thousand steps sum to that
AT_FRONTS = 1.5  # its row's size, if all of the change, or of the error, is at rough places
BIRTH = 0.1  # t or the time to go, for the length of the step in which a row is first made
DIED_OUT = 1e-9  # below this share of its peak mass, a row's error is not controlled
TRACE = 1e-3  # an integral below this share of its row's mass is judged against that
INTEGRAL_NOISE = 25  # in the noise of its row, which ends up in the integral of a long step
SMOOTH = 0.7  # if each order leaves less than this share of the last one's error, none is stiff

# Growth that no norm shows (estimate.py, growth.py)
ORDER_IN_TAILS = 3  # tails are judged as at this order at least, since their front allows no more
STEADY_RATE = 0.7  # an exponential's rates in two successive steps have at least this ratio
SLOW_GROWTH = 1e-3  # a step that sees less of a factor e is not held back by it

# The choice of the next step (control.py, bdf.py)
FIRST_STEP = 1e-4  # as a share of the time to go,
FIRST_ROUGH_STEP = 0.3  # or up to this × √rtol of it: a first step may change √rtol of the mass
FILLED = 0.9  # a mass in half the time: diffusion from outside gives 0.7, and a source 0.5
SAFETY = 0.5  # the share of the allowed error that a step aims at, so that few are rejected
CHANGE_OF_ORDER = 1.3  # another order must promise so much less error, lest they alternate
LARGEST_SHRINK, LARGEST_GROWTH = 0.1, 2  # of one step; BDF2 is stable up to 1 + √2
AFTER_REJECTION = 0.9  # the most that is tried again, at any order
REACHES_STOP = 1e-9  # a step that ends within this share of a stop lands on it
EQUAL_STEPS = 4  # the last before a stop, since a high order recovers slowly from a short one
NEAR_TWIN = 1e-3  # after a step so much shorter than the last, its start is dropped from the past
RUNGS = 4  # steps are powers of 2^(1/4), so that rounding does not steer them

# Data that depend on the time (control.py, jumps.py)
BELOW_PULSE = 0.0099  # the longest step, as a share of the run, if a pulse of 1% could be missed
JUMP = 0.25  # the share of their change in a step that must come at one moment
PLAIN_JUMP = 0.1  # one of this share of the data is looked for before each step, others on failure
ONSET_TRIALS = (-8, 0, 13)  # the shares of a step after a break that are tried, in powers of ten
AFTER_JUMP = 0.03  # the first step after that, as a share of the last one

# Steady states (steady.py)
STEADY_GROWTH, STEADY_LEAP = 10.0, 1e4  # of a step; the second after steps that took at most
STEADY_EASY = 3  # so many iterations
SLOWEST = 1e10  # in first steps: a change within this time shows, if it is above the tolerance
VERY_LONG = 1e8  # in first steps: from here on, failures end the search
STEADY_FOLDS = 0.3  # factors of e that an instability may grow in a step: any step allows that
STEADY_FLOOR = 1e-6  # the share of its peak mass against which a vanishing species is measured
AT_REST = 30  # in the solver's tolerances: a change that is its own error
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
IDLE_LOOKS = 4  # in a row that find no progress, after which the run gives up
OFTEN = 0.1  # with so many failures to each step, it is they that set its size
TOO_MANY = 100_000  # steps to go, which would take minutes on a small mesh and hours on most
