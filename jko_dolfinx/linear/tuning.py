"""The constants of the elliptic solve, with their reasons. docs/performance.md has measurements."""

import math

# "auto" factorises up to this many skeleton unknowns, by dimension.
LARGEST_FACTORISED = {1: math.inf, 2: 25_000, 3: 4_000}
REUSE_BONUS = 8  # the factor on those limits where one factorisation serves for many solves
INEXACT_RTOL = 1e-5  # for an inexact Newton step. At 1e-3 it stalls on the errors left in tails
INEXACT_RESIDUAL = 1e-3  # the share of the load that it may leave, or it stalls on that
COUPLED_RTOL = 1e-6  # the same where coupled components nearly cancel
ACCURATE_RTOL = 1e-10  # ALG2 never corrects an error in its Step A
MOST_KRYLOV_ITERATIONS = 1000
SLOW_KRYLOV = 50  # five times multigrid's usual count, after which "auto" turns to a factorisation
LARGEST_SPARE = 10  # up to this factor on its limit, where the factors still fit in memory,
SPARED = 200  # and keeps to that for so many matrices

# Nested dissection (dissection.py)
PATCH_COLUMNS = 9  # as in dissection.c
INDICES = 6  # for each of a cell's unknowns, which is room for most plans at the first try
SAME_LEVEL = 1e-9  # the share of the mesh's extent within which two cells lie side by side

# The default iterative solver (multigrid.py)
# The iterations that a kept multigrid may waste, by dimension: about what a new one costs.
RENEWAL = {1: 8, 2: 8, 3: 20}
LOST_PER_FOLD = 2.5  # in a solve, for each factor e by which diagonal entries have moved apart
PANEL_FIELDS, PANEL_PADDING = 4, 3  # as in incomplete.c

MUMPS = {
    "mat_mumps_icntl_6": 0,  # no column permutation
    "mat_mumps_icntl_7": 2,  # approximate minimum fill
    "mat_mumps_icntl_8": 0,  # no scaling
    "mat_mumps_cntl_1": 0,  # no pivoting
}
MULTIGRID: dict[str, object] = {
    "pc_type": "gamg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_levels_pc_sor_omega": 1.05,  # at 1, PETSc inverts small blocks, and fails beside vacuum
    "mg_coarse_sub_pc_factor_zeropivot": 0,
    "mg_coarse_sub_pc_factor_shift_type": "none",
}
ONE_CYCLE = {"ksp_type": "preonly", **MULTIGRID}
# Gauss–Seidel smooths no system in which the unknowns at a node are tied to each other.
COUPLED: dict[str, object] = {
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "ilu",
    "mg_levels_sub_pc_factor_zeropivot": 0,
}
REGULAR = 1e-8  # the share by which the diagonal of that Laplacian is raised
