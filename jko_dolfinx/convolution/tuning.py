"""The constants of this part, with their reasons. Each is a pure number."""

# Sizes of work arrays
IN_CACHE = 2**16  # matrix entries unpacked at a time, few enough to stay in the processor's cache
KEPT_UNPACKED = 2**22  # matrix entries that a rank keeps so, which halves the time on small meshes
SET_UP_BATCH = 2**19  # numbers that a rank tabulates or transforms at a time
KERNEL_BATCH = 2**16  # points per call of the kernel
SPECTRA = 6  # real work arrays of the size of a density's transform, for the check on memory
FAST_FACTORS = 2 * 3 * 5  # the primes for which NumPy's FFT has passes of its own

# Recognising a lattice (lattice.py, couplings.py)
OFF_LATTICE = 1e-6  # in cell widths: mesh files round their coordinates
COORDINATE_ROUNDING = 16  # in units of the last place of the largest coordinate
SAME_DIGITS = 10  # to which two differences of Gauss points count as equal

# Checking a kernel (kernels.py)
PROBES = 4096  # random offsets at which it must be even,
CLOSEST_PROBE = 1e-3  # down to this many cell widths,
ODD_PART = 1e-8  # but for this share of its size
POINTWISE_PROBES = 8  # offsets at which a value must not depend on the others,
POINTWISE_ROUNDING = 1e-6  # but for this share, which allows for single precision

# Following a kernel towards 0 (kernels.py)
RAYS = 32  # random directions, beside the axes
DEPTH = 128  # halvings of a cell: enough that one power dominates a sum of them
SHALLOWEST = 8  # the fewest halvings that are integrated
CANCELLATION = 6  # halvings over which a formula loses its digits before it overflows
ROUNDING = 1e-13  # the share of the largest value, or shell, that is lost in a sum
SLOWEST_DECAY = 0.9999  # of the shells' integrals, for their series to count as convergent
# It is smooth if a Chebyshev series of this degree, over so many spacings of the Gauss points to
# each side of 0, ends in coefficients below this share of its range.
SERIES_DEGREE, SERIES_REACH, SERIES_TAIL = 32, 1.5, 1e-9

# Integrating a singular kernel (moments.py)
EXTRA_POINTS = 6  # a box no wider than its distance from 0 gains over a digit from each
SAME_LENGTH = 1e-9  # the relative difference between a side and a distance that is rounding
LONG_SIDE = 1 / 1.999  # a side over this share of the longest is cut; exactly a half is not
