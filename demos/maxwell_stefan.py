"""Nitrogen diffuses up its own gradient, dragged by carbon dioxide: Duncan and Toor's effect.

    ∂y/∂t = div(M ∇μ),   with the entropy of mixing Σ y log y of all three gases

The unknowns are the mole fractions y of H₂ and N₂, and CO₂ is the rest. Maxwell and Stefan's law
of friction gives Fick's matrix, and M is that times diag y − yyᵀ. Nitrogen starts all but uniform,
and still gathers in one half of the tube before it spreads again. Lengths are in m, and t in s.

Cost: seconds.

    python demos/maxwell_stefan.py
"""

import numpy as np

import jko_dolfinx as jko
from jko_dolfinx.demo import parse, row, say

args = parse(__doc__, paper=False)
D12, D13, D23, HALF = 83.3e-6, 68.0e-6, 16.8e-6, 0.0859 / 2


def mobility(u, v):
    w = 1 - u - v
    a, b = (u + w) / D13 + v / D12, u * (1 / D13 - 1 / D12)
    c, d = v * (1 / D23 - 1 / D12), (v + w) / D23 + u / D12
    fick = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    return fick @ np.array([[u * (1 - u), -u * v], [-u * v, v * (1 - v)]])


def mixing(c):
    return sum(y * np.log(y) for y in (c["H2"], c["N2"], 1 - c["H2"] - c["N2"]))


def halves(left, right):
    return lambda x: np.where(x[0] < HALF, left, right)


u, v = jko.density_of("H2"), jko.density_of("N2")
hydrogen = jko.Species("H2", halves(0, 0.501), None, lambda u: mobility(u, v)[0, 0])
nitrogen = jko.Species("N2", halves(0.501, 0.499), None, lambda v: mobility(u, v)[1, 1])
model = jko.Model(
    [hydrogen, nitrogen],
    energy=jko.JointEnergy(mixing),
    mobilities={("H2", "N2"): lambda c: mobility(c["H2"], c["N2"])[0, 1]},
)
left = {name: jko.Total(lambda c, x, n=name: c[n] * (x[0] < HALF) / HALF) for name in ("H2", "N2")}
observe = {f"left_{name}": mean for name, mean in left.items()}
sim = jko.Simulation(model, jko.box([(0, 2 * HALF)], 16 if args.quick else 32), observe=observe)

times = [0, 1, 10, 40, 200]
history = sim.run(200, **args.steps(0.1), output=args.output, save_at=times, if_exists="replace")
row("t", "H2 on the left", "N2 on the left")
for k in np.searchsorted(history["t"], times):
    row(history["t"][k], history["left_H2"][k], history["left_N2"][k])

units = {"length": ("cm", 1e-2), "time": "s"}
jko.plot.snapshots(args.output, args.output / "snapshots.png", units=units)
say(f"The results are in {args.output}")
