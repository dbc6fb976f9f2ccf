"""Water is ponded on a dry loam, and soaks in behind a sharp front.

    ∂θ(h)/∂t = ∂/∂x (K(h) (∂h/∂x − 1)),   with the depth x in cm, and t in days

This is Richards' equation for the pressure head h, which is negative in dry soil. The water
content θ and the conductivity K follow van Genuchten and Mualem. Where the soil is saturated, θ is
constant and the equation is elliptic. All water that enters is stored, to round-off, and the rate
at which it enters falls towards the saturated conductivity.

Cost: seconds.

    python demos/infiltration.py
"""

import numpy as np

import jko_dolfinx as jko
from jko_dolfinx.demo import parse, row, say

args = parse(__doc__, paper=False)
RESIDUAL, SATURATED = 0.078, 0.43  # water contents
ALPHA, N, CONDUCTIVITY = 0.036, 1.56, 24.96  # 1/cm, and cm/day
M = 1 - 1 / N


def suction(c):
    return (ALPHA * np.maximum(-c["h"], 0)) ** N


def saturation(c):
    return (1 + suction(c)) ** -M


def conductivity(c):
    return CONDUCTIVITY * np.sqrt(saturation(c)) * (1 - suction(c) ** M * saturation(c)) ** 2


head = jko.Variable(
    "h",
    initial=-100,
    storage=lambda c: RESIDUAL + (SATURATED - RESIDUAL) * saturation(c),
    diffusivity=conductivity,
    flux=lambda c: [conductivity(c)],  # gravity
    boundary={"x-": jko.Fixed(0), "x+": jko.Outflow()},  # the bottom drains freely
)
sim = jko.Simulation(jko.Model([head]), jko.box([(0, 100)], 32 if args.quick else 64))
at_first, times = sim.mass(), [0, 0.05, 0.25] if args.quick else [0, 0.05, 0.25, 0.5]

row("t", "entered", "drained", "stored", "rate/K")
for t in times[1:]:
    sim.run(t, **args.steps(1e-3), output=args.output, save_at=[0, t], if_exists="replace")
    entered, drained = sim.history["inflow_h_x-"][-1], -sim.history["inflow_h_x+"][-1]
    row(t, entered, drained, sim.mass() - at_first, sim.inflow("x-") / CONDUCTIVITY)

units = {"length": "cm", "time": "days", "h": "cm"}
jko.plot.snapshots(args.output, args.output / "snapshots.png", xlabel="depth", units=units)
say(f"The results are in {args.output}")
