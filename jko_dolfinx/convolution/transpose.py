"""The all-to-all exchange between a matrix shared by rows and the same one shared by columns."""

from mpi4py import MPI

import numpy as np


def shares(count: int, ranks: int) -> np.ndarray:
    """Return the `ranks + 1` bounds that cut `count` items into even runs."""
    return count * np.arange(ranks + 1) // ranks


class Transpose:
    """Exchanges for matrices of which this rank holds `rows` rows, perhaps none. Collective."""

    def __init__(self, comm: MPI.Comm, rows: int) -> None:
        self._comm = comm
        self._rows = np.array(comm.allgather(rows))

    def to_columns(self, own_rows: np.ndarray) -> np.ndarray:
        """Trade all columns of this rank's rows for all rows of its share of the columns."""
        comm = self._comm
        if comm.size == 1:
            return own_rows
        bounds = shares(own_rows.shape[1], comm.size)
        widths = np.diff(bounds)
        sent = np.empty(own_rows.size, own_rows.dtype)
        for packet, block in self._packets(sent, own_rows, bounds):
            packet[:] = block
        result = np.empty((self._rows.sum(), widths[comm.rank]), own_rows.dtype)
        comm.Alltoallv([sent, len(own_rows) * widths], [result, self._rows * widths[comm.rank]])
        return result

    def to_rows(self, own_columns: np.ndarray, columns: int) -> np.ndarray:
        """Undo `to_columns`, for a matrix that has `columns` columns in all."""
        comm = self._comm
        if comm.size == 1:
            return own_columns
        bounds = shares(columns, comm.size)
        result = np.empty((self._rows[comm.rank], columns), own_columns.dtype)
        received = np.empty(result.size, result.dtype)
        comm.Alltoallv(
            [np.ascontiguousarray(own_columns), self._rows * own_columns.shape[1]],
            [received, len(result) * np.diff(bounds)],
        )
        for packet, block in self._packets(received, result, bounds):
            block[:] = packet
        return result

    @staticmethod
    def _packets(
        buffer: np.ndarray, own_rows: np.ndarray, bounds: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pair each rank's stretch of `buffer` with its columns of `own_rows`, both as views."""
        rows = len(own_rows)
        return [
            (
                buffer[rows * start : rows * stop].reshape(rows, stop - start),
                own_rows[:, start:stop],
            )
            for start, stop in zip(bounds[:-1], bounds[1:], strict=True)
        ]
