"""A thin liquid film breaks up into drops, which stand on a far thinner precursor.

    ∂h/∂t = div(h³ ∇μ),   μ = f′(h) − Δh,   f = −1/(2h²) + 0.2/(3h³)

The gradient energy is surface tension. The first term of f is van der Waals' attraction, and the
second a repulsion that ends the thinning near h = 0.2. The thickness stays positive with no
cut-off. A flat film of the thickness 1 is unstable to waves longer than 2π/√2.2.

Cost: seconds.

    python demos/dewetting.py
"""

import numpy as np

import jko_dolfinx as jko
from jko_dolfinx.demo import parse, row, say

args = parse(__doc__, paper=False)
LENGTH = 3 if args.quick else 15  # half of a wave, or two and a half


def initial(x):
    return 1 + 0.1 * np.cos(np.pi * x[0] / 3) * (1 - 0.05 * x[0] * (not args.quick))


wetting = jko.LocalEnergy(lambda h: -1 / (2 * h**2) + 0.2 / (3 * h**3))
film = jko.Species("h", initial, energy=wetting + jko.GradientEnergy(1), mobility=lambda h: h**3)
sim = jko.Simulation(jko.Model([film]), jko.box([(0, LENGTH)], 10 * LENGTH))

times = [0, 0.9, 1.5, 10]
history = sim.run(10, **args.steps(5e-3), output=args.output, save_at=times, if_exists="replace")
row("t", "thinnest", "thickest", "energy")
for k in np.searchsorted(history["t"], times):
    row(*(history[column][k] for column in ("t", "min_h", "max_h", "energy")))

jko.plot.snapshots(args.output, args.output / "snapshots.png")
say(f"The results are in {args.output}")
