"""The constants of this part, with their reasons. Each is a pure number."""

ANY_UNITS = (-60, 60, 25)  # the densities at which ρU″ is tried, as powers of ten and their count,
CONSTANT = 1e-10  # and the share by which it may differ between them

# Growth (kinetics.py, kinetics.c)
VACUUM = 1e-8  # the share of its mean below which a density's linear growth is from nothing
SOON = 1e-10  # growth is judged once a species has what it is given in this share of the step
GROWTH_RUNG, GROWTH_RUNGS = 1.1, 200  # the steps in which a rate of growth is bracketed
LINEAR = 1e-6  # how far a mobility's degree may be from 1, and it still count as linear
