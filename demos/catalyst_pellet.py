"""A porous pellet of catalyst ignites: its reaction makes heat, and heat speeds the reaction.

    ∂c/∂t = D Δc − r,   C ∂T/∂t = λ ΔT + Q r,   with r = k c exp(E/T₀ − E/T), in SI units

The gas outside holds c and T on the surface. The pellet warms slowly, runs away at its centre,
and ends by burning nearly all of the gas in a shell. It then converts far more than it would at
the outside's c and T: that ratio is its effectiveness. At rest, Prater's relation
T − T₀ = QD(c₀ − c)/λ holds everywhere.

Cost: seconds.

    python demos/catalyst_pellet.py
"""

import numpy as np

import jko_dolfinx as jko
from jko_dolfinx.demo import parse, row, say

args = parse(__doc__, paper=False)
RADIUS, D, CONDUCTIVITY, CAPACITY = 2e-3, 4e-6, 0.1, 1e6  # m, m²/s, W/m·K, J/m³·K
C0, T0 = 20.0, 500.0  # mol/m³ and K in the gas
K, E, HEAT = 0.6, 1e4, 2.5e5  # 1/s at T₀, the activation energy over R in K, J/mol


def rate(c):
    return K * c["gas"] * np.exp(E / T0 - E / c["T"])


gas = jko.Species("gas", C0, mobility=lambda c: D * c, boundary={"x+": jko.Fixed(C0)})
temperature = jko.Variable(
    "T", T0, diffusivity=CONDUCTIVITY, storage=CAPACITY, boundary={"x+": jko.Fixed(T0)}
)
model = jko.Model([gas, temperature], [jko.Reaction({"gas": -1, "T": HEAT}, rate=rate)])
observe = {"centre": jko.Probe("T", 0), "burnt": jko.Total(rate)}
mesh = jko.box([(0, RADIUS)], 12 if args.quick else 24)
sim = jko.Simulation(model, mesh, symmetry="spherical", observe=observe)

times = [0, 20, 35, 45, 60, 200]
history = sim.run(200, **args.steps(0.1), output=args.output, save_at=times, if_exists="replace")
effectiveness = history["burnt"] / (K * C0 * 4 / 3 * np.pi * RADIUS**3)
row("t", "T at centre", "effectiveness")
for k in np.searchsorted(history["t"], times):
    row(history["t"][k], history["centre"][k], effectiveness[k])
say(f"Prater's temperature for a centre without gas is {T0 + HEAT * D * C0 / CONDUCTIVITY:.6g} K")

units = {"length": ("mm", 1e-3), "time": "s", "gas": "mol/m³", "T": "K"}
jko.plot.snapshots(args.output, args.output / "snapshots.png", xlabel="r", units=units)
say(f"The results are in {args.output}")
