"""The convolution W∗ρ on a uniform box, by FFT over the cells.

In each cell the density is a sum of Legendre modes, and each mode's coefficients form a lattice.
The convolution is block Toeplitz on these lattices: after a transform it is one small matrix per
frequency. Multiplying mode a by i^a makes that matrix real, and symmetric along each axis alone.
Only its distinct entries are stored, which is 225 reals in place of 625 complex numbers at degree
4 in 2D, and the operator is symmetric by construction.

The ranks share the modes for the transforms, and the frequencies for the matrices. The transforms
are NumPy's: they are about as fast as SciPy's, whose import takes longer than a whole set-up.
"""

import itertools
import math
from functools import reduce

import numpy as np

from ..arrays import Array, PositionFunction
from ..mesh.limits import check_memory
from ..mesh.space import Space
from ..runtime.parallel import together
from . import tuning
from .couplings import tabulate
from .kernels import Kernel
from .lattice import Lattice
from .legendre import gauss, legendre
from .transpose import Transpose, shares

_POWERS_OF_I = np.array([1, 1j, -1, -1j])


class Convolution:
    """The map from ρ to W∗ρ at the Gauss points, symmetric under the quadrature weights.

    Building it and calling it are both collective.

    Args:
        space: On a uniform box. Along its periodic axes, W is taken at the nearest image.
        kernel: W. It is even, and smooth or integrably singular at 0.
        what: The kernel's name in error messages.

    Raises:
        ModelError: if the kernel or the mesh is not of that kind.
    """

    def __init__(self, space: Space, kernel: PositionFunction, what: str) -> None:
        comm, degree, dimension = space.comm, space.degree, space.dimension
        self._comm = comm
        self._lattice = lattice = Lattice(space, what)
        with together(comm):
            checked = Kernel(kernel, lattice, what)

        self._padded = tuple(
            n if axis in space.periodic else _fast_length(2 * n - 1)
            for axis, n in enumerate(lattice.shape)
        )
        # An even kernel needs half of the lags, as a real density needs half of the frequencies.
        self._half = (*self._padded[:-1], self._padded[-1] // 2 + 1)
        own = range(*shares(math.prod(self._half), comm.size)[comm.rank : comm.rank + 2])
        self._cells = Transpose(comm, space.cells)
        self._frequencies = Transpose(comm, len(own))

        nodes, weights = gauss(degree + 1)
        modes = legendre(nodes, degree)
        self._to_modes = _tensor_power(modes * weights[:, None], dimension)
        self._to_points = _tensor_power(modes.T, dimension) * lattice.spacing.prod()
        self._phases = _tensor_power(_POWERS_OF_I[np.arange(degree + 1) % 4], dimension)
        self._entries = _entry_numbers(degree, dimension)

        entries = int(self._entries.max()) + 1
        check_memory(comm, len(own) * (entries + tuning.SPECTRA * len(self._phases)), what)
        with together(comm):
            self._table = np.zeros((len(own), entries))
            tabulate(checked, *self._lags(own), self._table)
        self._transform_table()
        small = len(own) * self._entries.size <= tuning.KEPT_UNPACKED
        self._matrices = self._unpack(slice(None)) if small else None

    def __call__(self, density: Array) -> Array:
        """Return W∗ρ at this rank's points, given ρ there."""
        order, modes = self._lattice.order, len(self._phases)
        spectrum = self._forward(self._cells.to_columns(density[order] @ self._to_modes))
        spectrum = self._frequencies.to_rows(spectrum, modes)
        self._multiply(spectrum)
        spectrum = self._frequencies.to_columns(spectrum)
        coefficients = self._backward(spectrum)
        del spectrum  # the largest work array
        result = np.empty(len(density))
        result[order] = self._cells.to_rows(coefficients, modes) @ self._to_points
        return result

    def _lags(self, own: range) -> tuple[np.ndarray, np.ndarray]:
        """Return the lags among `own` that occur between two cells, and their rows in the table."""
        lags = np.stack(np.unravel_index(np.arange(own.start, own.stop), self._half), axis=1)
        lags = np.where(2 * lags > self._padded, lags - self._padded, lags)
        rows = np.flatnonzero((np.abs(lags) < self._lattice.shape).all(axis=1))
        return lags[rows], rows

    def _transform_table(self) -> None:
        """Turn the couplings at each lag into the matrix entries at each frequency, in place."""
        dimension = self._lattice.dimension
        a, b = np.triu_indices(self._lattice.degree + 1)
        phases = _tensor_power(_POWERS_OF_I[(b - a) % 4], dimension)
        step = self._comm.size * max(1, tuning.SET_UP_BATCH // math.prod(self._padded))
        for start in range(0, len(phases), step):
            batch = self._table[:, start : start + step]
            columns = self._frequencies.to_columns(batch * phases[start : start + step])
            # The columns are Hermitian, so their transform is the inverse one of their conjugate.
            lattices = columns.conj().reshape(*self._half, columns.shape[1])
            spectrum = np.fft.irfftn(lattices, self._padded, range(dimension), norm="forward")
            half = spectrum[..., : self._half[-1], :].reshape(columns.shape)
            batch[:] = self._frequencies.to_rows(half, batch.shape[1])

    def _forward(self, coefficients: Array) -> np.ndarray:
        """Transform axis by axis, which skips the lines that are all padding."""
        lattice, modes = self._lattice, coefficients.shape[1]
        values = np.empty_like(coefficients)
        values[lattice.sites] = coefficients
        spectrum = np.zeros((*self._half, modes), dtype=np.complex128)
        lines = self._unpadded(spectrum, lattice.dimension - 1)
        np.fft.rfft(values.reshape(*lattice.shape, modes), self._padded[-1], axis=-2, out=lines)
        for axis in reversed(range(lattice.dimension - 1)):
            lines = self._unpadded(spectrum, axis)
            np.fft.fft(lines, axis=axis, out=lines)
        return spectrum.reshape(math.prod(self._half), modes)

    def _backward(self, spectrum: np.ndarray) -> Array:
        """Undo `_forward`, overwriting `spectrum`."""
        lattice, modes = self._lattice, spectrum.shape[1]
        spectrum = spectrum.reshape(*self._half, modes)
        for axis in range(lattice.dimension - 1):
            lines = self._unpadded(spectrum, axis)
            np.fft.ifft(lines, axis=axis, out=lines)
        lines = self._unpadded(spectrum, lattice.dimension - 1)
        values = np.fft.irfft(lines, self._padded[-1], axis=-2)
        return values[np.unravel_index(lattice.sites, lattice.shape)]

    def _unpadded(self, spectrum: np.ndarray, axes: int) -> np.ndarray:
        """Return the view without the padding of the first `axes` axes."""
        return spectrum[tuple(slice(count) for count in self._lattice.shape[:axes])]

    def _multiply(self, spectrum: np.ndarray) -> None:
        """Apply each own frequency's matrix, in place."""
        spectrum *= self._phases.conj()
        parts = spectrum.view(np.float64).reshape(*spectrum.shape, 2)
        step = max(1, tuning.IN_CACHE // self._entries.size)
        for start in range(0, len(parts), step):
            batch = slice(start, start + step)
            matrices = self._unpack(batch) if self._matrices is None else self._matrices[batch]
            parts[batch] = matrices @ parts[batch]
        spectrum *= self._phases

    def _unpack(self, frequencies: slice) -> Array:
        return self._table[frequencies].take(self._entries, axis=1, mode="wrap")  # the fastest mode


def _fast_length(least: int) -> int:
    """Return the first length from `least` on that has no prime factor above 5."""
    return next(
        n for n in itertools.count(least) if pow(tuning.FAST_FACTORS, n.bit_length(), n) == 0
    )


def _tensor_power(factor: np.ndarray, dimension: int) -> np.ndarray:
    return reduce(np.kron, [factor] * dimension)


def _entry_numbers(degree: int, dimension: int) -> np.ndarray:
    """Return, for every two modes of a cell, the column of the table that holds their entry."""
    a, b = np.triu_indices(degree + 1)
    pairs = np.empty((degree + 1, degree + 1), dtype=np.intp)
    pairs[a, b] = pairs[b, a] = np.arange(len(a))
    numbers = pairs
    for _ in range(dimension - 1):
        numbers = np.kron(numbers * len(a), np.ones_like(pairs)) + np.tile(pairs, numbers.shape)
    return numbers
