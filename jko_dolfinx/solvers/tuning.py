"""The constants of the elliptic solve, with their reasons. docs/performance.md has measurements."""

import math

# "auto" factorises up to this many skeleton unknowns, by dimension.
LARGEST_FACTORISED = {1: math.inf, 2: 25_000, 3: 4_000}
REUSE_BONUS = 8  # the factor on those limits where one factorisation serves for many solves
# MUMPS factorises faster, and PETSc's own code has less overhead in each solve. So the latter is
# used up to these sizes, for a matrix that changes and for one that does not.
SMALL, SMALL_IF_CONSTANT = 1_000, 20_000
INEXACT_RTOL = 1e-3  # enough for an inexact Newton step
ACCURATE_RTOL = 1e-10  # ALG2 never corrects an error in its Step A
MOST_KRYLOV_ITERATIONS = 1000
SLOW_KRYLOV = 40  # five times GAMG's usual count, after which "auto" turns to a factorisation
LARGEST_SPARE = 10  # up to this factor on its limit, where the factors still fit in memory,
SPARED = 200  # and keeps to that for so many matrices

MUMPS = {
    "mat_mumps_icntl_6": 0,  # no column permutation
    "mat_mumps_icntl_7": 2,  # approximate minimum fill
    "mat_mumps_icntl_8": 0,  # no scaling
    "mat_mumps_cntl_1": 0,  # no pivoting
}
MULTIGRID = {
    "pc_type": "gamg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_levels_pc_sor_omega": 1.05,  # at 1, PETSc inverts small blocks, and fails beside vacuum
    "mg_coarse_sub_pc_factor_zeropivot": 0,
    "mg_coarse_sub_pc_factor_shift_type": "none",
}
