"""The constants of this part, with their reasons. Each is a pure number."""

# The costs in a backward Euler step (transport.py, reactions.py)
IMMOBILE = 1e-8  # the share of the largest mobility below which that of transport is kept
COURANT = (1, 2)  # the cells that mass moves in a step, over which it is blended out
LAST_OF_IT = 0.01  # the share of its peak below which a density may be running out,
DRAINED = (0.25, 0.5)  # if a step takes this share of it. The reactions' cost is then blended in

# Growth from vacuum (reactions.py). For Fisher–KPP the branch that starts there ends at
# rate·Δt = 1/2, and a second one exists from 0.36. For a backward Euler step it ends at 1.
GROWTH_OF_MINIMISATION, GROWTH_OF_EULER = 1 / 3, 2 / 3
SEED = 1e-14  # the share of the mean density at which that is tried
TAIL = 1e-3  # below this share of its peak, a density's growth hardly shows in its change

# Running out, and filling up (exhaustion.py, wall_limits.py)
EXHAUSTED = 100  # in resolutions: a density this low has been held up by the fading of its sinks,
DEMAND = 1e3  # if they would take so many more in the step
LOCATED = 1e-4  # the share of t within which the moment of that is found
FULL = 1e-8  # the share below a ceiling at which it is reached
JUST_AHEAD = 1e-6  # the share of a density within which a failed step is blamed on a NaN

# Open walls (traces.c, feeding.py, kirchhoff.py)
SETTLED = 0.3  # the change of a density on a wall below which its tangent can be trusted
SUPPLY_RUNG, SUPPLY_RUNGS = 10, 40  # the steps in which an influx's saturation is bracketed
TETHER = 1e4  # over Nitsche's penalty: a value is then off by 1e-6 of its change across a cell
FOR_PIVOTS = 1e-7  # the share of full upwinding that keeps the pivots of pure transport

# The fit of Θ (kirchhoff_fit.py)
THETA_POWERS = (0.1, 4)  # the range of p. A higher power of the background would underflow
LEAST_THETA_TERM = 1e-9  # the share of the others that the first has at least, and so has ε
FITTED_SHARE = 0.9  # of a ceiling, beside which the diffusivity may be singular

# The split of a potential (slotboom.py), in units of the temperature
MILD_STEP, MILD_RANGE = 2, 25  # its change across a cell, and in all, that ψ follows well
LASTING_SLOPE = 4  # a slope so many times that of a neighbouring cell still counts as smooth
LEVEL_WEIGHT = 1e-3  # of the values in the projection, which only fixes its constant
LEVEL_FIELD = 1e-3  # a field that varies less in a cell is left to the drift
LARGEST_EXPONENT = 300  # far beyond anything that crosses, and its exponential is still a float

# Fields and taxis (electrodes.py, fluxes.py)
WORK_POINTS = 24  # of Gauss's rule for ∫law dφ on a wall, which is exact for sinh φ up to φ = 40
TAXIS_GAIN = 10  # the most that a floor adds to its factor, which beside vacuum has no bound
TAKEN = 1e-3  # the share of the largest loss by taxis that an empty place cannot be asked for

# The fields of given densities (poisson.py)
POISSON_ITERATIONS = 200  # from far above, each gains a factor e on a wall's exponential law
POISSON_HALVINGS = 60  # of one step
POISSON_SOLVED, POISSON_ROUNDING = 1e-12, 1e-6  # relative steps: the last, and one that may stall
ROUNDING_OF_CHARGE = 1e-14  # the share of it that is left when all is removed

# Interactions (interactions.py)
STIFF_KERNEL = 0.3  # the share of a step's gain in energy that an explicit kernel may get wrong,
KERNEL_ROUNDING = 1e-14  # or this share of the size of the energy's terms
LARGEST_LAG = 10  # an explicit kernel that amplifies an error more is beyond its estimate

# Kirchhoff's transform of a variable (tabulation.py). Shares are of the mean of its factor f.
LEAST_SLOPE = 1e-7  # where f is 0. The rounding of θ is then near the solver's tolerance in v
FITTED = 1e-10  # the error of a piece's polynomial
STEPPED = 1e-13  # the error in θ, as a share of its range, up to which a piece may be straight
FIRST_PIECES, SPLIT, MOST_PIECES = 256, 8, 20_000  # a table starts with, cuts each into, and has
CURVES_KEPT = 4  # for each variable, since an end of its range may flicker
NOTCHES = 16  # a table ends at multiples of about this share of the range, and so serves many steps

# The variables' steps (variables.py, variable_gauge.py, variable_step.py, shorten.c)
ROUNDING_OF_VALUE = 2e-15  # as a share of its level
STALLED = 1e-6  # a correction below this share of the width that no longer halves is rounding
OVERSHOOT = 0.1  # the share by which a Newton step may do more than its linear part says
HALVINGS = 60  # of such a step
HOLD = 0.3  # in squares of the spacing: a sixth of the widest gap's, as lumping would add
LEAKS = 2  # in spacings, for the floor: with a fortieth of that floor a film cannot start
SECANTS = 4  # across the values near a point, of which the fastest is upwinded
INSIDE = (1e-3, 0.25)  # of its range: how far it may pass that of its laws, if smooth and if rough

# The maximum principle (variable_bounds.py)
NO_DRAIN = 1e-6  # the share of a flux that may fail to cancel, as its projection onto Q^k leaves
SAFE_LOSS = 2  # a bound allows for so many times the loss at the step's start, which may grow
