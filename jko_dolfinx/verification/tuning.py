"""The constants of this part, with their reasons. Each is a pure number, and none is fitted."""

# Which second run is made (check.py), by the number of points that halved cells would have
FEW_POINTS = 12_000  # up to here, a coarser run would cost nearly as much as the finer one
MANY_POINTS = 400_000  # from here on, the coarser run judges alone: 64² cells of degree 4
CLEARED = 0.01  # a coarser run must be this near: at a front it shows only a sixth of the error
WARNED = 0.025  # halved cells show half of a first-order error, and one of 5% must be warned of

# The second run (rerun.py)
RTOL = 2e-3  # beside fixed steps: far below WARNED, also if the flow amplifies it tenfold
CRAWL, SPARE_STEPS = 4, 500  # it is cut short after so many times the first's steps, and these

# When a loop of `step` is checked (check.py)
FIRST_CHECK = 2  # steps, so that a single one costs no more than itself
CHECKS_GROW = 1.25  # the factor on the number of steps from one check to the next

# The least sizes that differences are set against (sizes.py, totals.py)
TRACE = 1e-4  # of a species' largest mass in the run, or of its largest inflow
RESOLVED = 1e-6  # the share from which all steps' solver errors together leave a tenth at most
LAYER = 0.05  # of a field's range × the volume, where only a thin layer has any field
EBBED = 0.25  # of a variable's largest spread, since a standing wave passes through 0 everywhere
ARRIVING = 4  # an inflow so many times its mean so far is the far tail of a front
FARTHEST = 2  # the L¹ distance between two densities of equal mass, over that mass

# Jumps in a potential (jumps.py)
SLIGHT = 0.01  # a share that changes nothing much: of ρU″, a datum's range, or a mean inflow
PLATEAUS = 0.75  # a smooth potential rises by half its range nearby at most, between whole cells

# Data between the points (narrow.py)
SMOOTH_DEGREE = 4  # data that a polynomial of this degree follows in a cell are not narrow
STANDS_OUT = 0.25  # of a cell's range. That fit misses a jump by a half, and a kink by a tenth
FAR_SMALLER = 0.1  # of a cell's width: about the spacing of its points
IN_BUMPS = 0.2  # of that misfit suffices, for a bump on level ground: one of about a cell's width

AMPLIFIED_RTOL = 10  # an error of so many rtol is worth a warning, if it is over WARNED too
