"""Random reaction networks, and their solutions by SciPy's Radau."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import jko_dolfinx as jko

# Each takes a density in its own units, and vanishes with it.
SHAPES = {
    "linear": lambda c: c,
    "saturating": lambda c: c / (0.1 + c),
    "hill": lambda c: c**3 / (0.125 + c**3),
    "root": lambda c: c**0.5,
    "table": lambda c: np.interp(c, [0, 0.3, 1, 5], [0, 0.6, 0.8, 1]),
}


class Network:
    """Each reaction turns one or two species into no more than it takes, or feeds one."""

    def __init__(self, seed, species, reactions, decades, shapes=tuple(SHAPES)):
        rng = np.random.default_rng(seed)
        self.names = [f"s{i}" for i in range(species)]
        self.start = rng.uniform(0.1, 2, species) * (rng.random(species) < 0.7)
        self.start[0] = 1
        self.steps = []
        while len(self.steps) < reactions:
            taken = rng.choice(species, rng.choice(3, p=[0.1, 0.5, 0.4]))
            made = rng.choice(species, rng.integers(len(taken) + 1) if len(taken) else 1)
            nu = np.bincount(made, minlength=species) - np.bincount(taken, minlength=species)
            k = 10 ** rng.uniform(-3, decades - 3 if len(taken) else 0)
            if nu.any():
                self.steps.append((nu, k, [(i, SHAPES[rng.choice(shapes)]) for i in taken]))

    def model(self, density=1.0, time=1.0, moving=0, profile=lambda x: 1 + 0 * x[0]):
        def rate(k, factors):
            def law(c):
                shares = [shape(c[self.names[i]] / density) for i, shape in factors]
                return k * density / time * np.prod(np.array([1, *shares], dtype=object))

            return law

        species = [
            jko.Species(
                name,
                lambda x, c=c: density * c * profile(x),
                mobility=(lambda r: 0.01 / time * r) if i < moving else None,
            )
            for i, (name, c) in enumerate(zip(self.names, self.start, strict=True))
        ]
        reactions = [
            jko.Reaction(dict(zip(self.names, nu.tolist(), strict=True)), rate=rate(k, factors))
            for nu, k, factors in self.steps
        ]
        return jko.Model(species, reactions)

    @cached_property
    def live_steps(self):
        """Those whose reactants are ever there. Radau's rounding would set the others going."""
        present, live = self.start > 0, []
        for _ in self.steps:
            live = [step for step in self.steps if all(present[i] for i, _ in step[2])]
            present = present | np.any([nu > 0 for nu, _, _ in live], axis=0)
        return live

    def source(self, _, c):
        """A root is continued linearly below 1e-12, and each shape oddly, for Radau's sake."""
        size, source = np.maximum(abs(c), 1e-12), 0 * c
        for nu, k, factors in self.live_steps:
            rate = k * np.prod([shape(size[i]) * abs(c[i]) / size[i] for i, shape in factors])
            source = source + nu * (-rate if any(c[i] < 0 for i, _ in factors) else rate)
        return source

    def solution(self, t):
        """The densities at `t`, and the largest that each has been."""
        run = solve_ivp(self.source, (0, t), self.start, "Radau", rtol=1e-7, atol=1e-13)
        assert run.success
        return run.y[:, -1], run.y.max(axis=1)


def finite_volumes(source, initial, diffusivity, length, cells, end):
    """The masses of a reaction-diffusion system on a line, by the method of lines."""
    x, count = (np.arange(cells)[None] + 0.5) * length / cells, len(diffusivity)
    gradient = sparse.diags([-1.0, 1.0], [0, 1], (cells - 1, cells)) * cells / length
    spread = -sparse.kron(np.diag(diffusivity), gradient.T @ gradient).tocsr()
    run = solve_ivp(
        lambda t, y: spread @ y + np.ravel(source(*y.reshape(count, -1).clip(0))),
        (0, end),
        np.ravel([1.0 * f(x) for f in initial]),
        "BDF",
        rtol=1e-7,
        atol=1e-13,
        jac_sparsity=abs(spread) + sparse.kron(np.ones((count, count)), sparse.eye(cells)),
    )
    return run.y[:, -1].reshape(count, -1).mean(axis=1) * length
