"""A mixture separates into two phases, which then coarsen: PFHub's benchmark 1b.

    ∂c/∂t = div(M ∇μ),   μ = f′(c) − κ Δc,   f = 5 (c − 0.3)² (0.7 − c)²

This is the Cahn–Hilliard equation. The energy falls in every step, and the mass is exact. The
known energies are those of a converged spectral solution.

Cost: a minute or two, or seconds with --quick, which stops at t = 20.

    mpirun -n 2 python demos/spinodal.py
"""

import numpy as np

import jko_dolfinx as jko
from jko_dolfinx.demo import parse, row, say

args = parse(__doc__, paper=False)
KNOWN = {10: 304.1158, 20: 209.434, 100: 129.880}


def initial(x):
    waves = np.cos(0.105 * x[0]) * np.cos(0.11 * x[1])
    waves += (np.cos(0.13 * x[0]) * np.cos(0.087 * x[1])) ** 2
    waves += np.cos(0.025 * x[0] - 0.15 * x[1]) * np.cos(0.07 * x[0] - 0.02 * x[1])
    return 0.5 + 0.01 * waves


well = jko.LocalEnergy(lambda c: 5 * (c - 0.3) ** 2 * (0.7 - c) ** 2)
c = jko.Species("c", initial, energy=well + jko.GradientEnergy(2), mobility=lambda c: 5)
sim = jko.Simulation(jko.Model([c]), jko.box([(0, 200), (0, 200)], 24 if args.quick else 32))

row("t", "energy", "known")
for t in (10, 20) if args.quick else (10, 20, 100):
    sim.run(t, **args.steps(0.1), output=args.output, save_at=[0, t], if_exists="replace")
    row(t, sim.energy(), KNOWN[t])

jko.plot.snapshots(args.output, args.output / "snapshots.png")
say(f"The results are in {args.output}")
