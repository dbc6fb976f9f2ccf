"""The constants of ALG2's implementation, with their reasons."""

ITERATIONS = 200  # the default, as in the paper
MOST_ITERATIONS = 10**9  # more is a mistake
LARGE_RESIDUAL = 1e-5  # above this, mass and energy drift visibly, and the solver warns

# The proximal map, by Newton's method inside a bracket (proximal.c)
TINY = 1e-100  # where a law such as ρ log ρ is taken for 0; its cube is still a float
MOST_STEPS = 200  # enough to bisect the whole range of densities
SETTLED = 1e-7  # after a relative step this small, the next would be rounding
ROUNDING = 1e-15
# Beside a singularity at 0, Newton's method only doubles ρ, over as many as 100 decades.
CREEP_STEPS = 8  # So after this many steps,
CREEP = 0.3  # one that still gains this share
LEAP = 1e3  # becomes a leap by this factor.
WIDE = 4  # a bracket whose ends differ by more than this factor is bisected in log ρ
