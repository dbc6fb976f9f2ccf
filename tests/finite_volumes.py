"""An independent solver for flows on a line: fine finite volumes, and SciPy's BDF in time."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import diags, kron
from scipy.special import exprel


def solve(bounds, initial, flux, times, *, source=None, cells=1000, rtol=1e-6):
    """Return for each time and species a function of position. The walls are closed.

    Args:
        initial: One function of position for each species.
        flux: From the cells' values, (species, cells), and centres to the fluxes between them.
        source: From those values to their rates of change.
    """
    width = (bounds[1] - bounds[0]) / cells
    x = bounds[0] + width * (np.arange(cells) + 0.5)
    fine = bounds[0] + width * (np.arange(8 * cells)[None] + 0.5) / 8
    start = np.array([(f(fine) + 0 * fine).reshape(cells, 8).mean(axis=1) for f in initial])

    def rate(_, values):
        values = values.reshape(start.shape)
        change = -np.diff(flux(values, x), prepend=0, append=0) / width
        return (change + (source(values) if source else 0)).ravel()

    near = diags([1.0] * 3, [-1, 0, 1], (cells, cells))
    solution = solve_ivp(
        rate,
        (0, times[-1]),
        start.ravel(),
        "BDF",
        times,
        rtol=rtol,
        atol=1e-6 * rtol * start.max(),
        jac_sparsity=kron(np.ones((len(start),) * 2), near),
    )
    assert solution.success
    return {
        t: [lambda at, row=row: np.interp(at[0], x, row) for row in values.reshape(start.shape)]
        for t, values in zip(times, solution.y.T, strict=True)
    }


def linear(diffusivity, potential=lambda x: 0 * x[0]):
    """Scharfetter and Gummel's flux, for ρ_t = div(D∇ρ + ρ∇V), with one D for each species."""
    diffusivity = np.reshape(diffusivity, (-1, 1))

    def flux(rho, x):
        rise = np.diff(1.0 * potential(x[None])) / diffusivity
        return diffusivity * (rho[:, :-1] / exprel(rise) - rho[:, 1:] / exprel(-rise)) / np.diff(x)

    return flux


def upwind(pressure, potential=lambda x: 0 * x[0]):
    """The flux for ρ_t = div(ρ∇(pressure(ρ) + V))."""

    def flux(rho, x):
        speed = -np.diff(pressure(rho) + potential(x[None])) / np.diff(x)
        return speed * np.where(speed > 0, rho[:, :-1], rho[:, 1:])

    return flux
