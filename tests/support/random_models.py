"""Random models that mix all features, in random units."""

import numpy as np
from numpy import cos, exp, pi, sin

import jko_dolfinx as jko

FEATURES = ["kernel", "rate", "velocity", "taxis", "field", "walls", "time", "graded", "potential"]


def simulation(seed, features):
    """Return one of two species on a line, and a time in which it does most of what it will.

    In its own units each coefficient is within a decade or two of 1.
    """
    rng = np.random.default_rng(seed)
    length, time, density = 10.0 ** rng.integers(-6, 7, 3)
    unsteady, walled = "time" in features, "walls" in features

    def size(low=-1, high=1):
        return 10 ** rng.uniform(low, high)

    def start():
        k, place = rng.integers(1, 4), rng.uniform(0.2, 0.8)
        shapes = [
            lambda s: 1 + 0.5 * cos(k * pi * s),
            lambda s: exp(-50 * (s - place) ** 2),
            lambda s: 1.0 * (s < place),
        ]
        shape = shapes[rng.integers(3)]
        return lambda x: density * shape(x[0] / length)

    def walls():
        value, film = size(-1, 0) * density, size() * length / time
        swing = (lambda x, t: value * (1 + sin(3 * t / time) / 2)) if unsteady else value
        robin = jko.Influx(lambda c: film * (value - c["u"]))
        right = [jko.Fixed(0), robin, jko.Outflow()][rng.integers(3)]
        return {"x-": jko.Fixed(swing), "x+": right}

    ease, others = (size(-2, 0) * length**2 / time for _ in "uv")
    energy = jko.Entropy() if rng.random() < 0.7 else jko.PowerLaw(2, 1 / density)
    if "potential" in features:
        depth = 3 * size()
        energy += jko.Potential(lambda x: depth * (x[0] / length - 0.4) ** 2)
    if "kernel" in features:
        strength = rng.choice([-3, 3]) * size(-1, 0.5) / (density * length)
        energy += jko.Interaction(lambda x: strength * exp(-20 * (x[0] / length) ** 2))
    options = {"boundary": walls()} if walled else {}
    if "velocity" in features:
        options["velocity"] = [10 * size(-1, 0.5) * ease / length]
    if "taxis" in features:
        chi = rng.choice([-2, 2]) * size(-1, 0.5) * ease / density
        options["taxis"] = {"v": lambda c: chi * c["u"]}
    u = jko.Species("u", start(), energy, lambda c: ease * c, **options)
    v = jko.Species(
        "v", lambda x: density * (1 + cos(pi * x[0] / length) / 2), mobility=lambda c: others * c
    )

    reactions, fields = [], []
    if "rate" in features:
        growth, binding, pace = size() / time, size(-1, 3) / time, 3 * unsteady / time

        def grows(c, x, t):
            return growth * c["u"] * (1 - c["u"] / density) * (1 + sin(pace * t) / 2)

        def steadily(c):
            return growth * c["u"] * (1 - c["u"] / density)

        reactions.append(jko.Reaction({"u": 1}, rate=grows if unsteady else steadily))
        reactions.append(
            jko.Reaction({"u": -1, "v": 1}, rate=lambda c: binding * (c["u"] - c["v"]))
        )
    if "field" in features:
        plates = {"x-": jko.Fixed(0), "x+": jko.Fixed(rng.uniform(-2, 2))}
        permittivity = size(-3, 0) * density * length**2
        fields.append(
            jko.Field("phi", {"u": 1, "v": -1}, permittivity=permittivity, boundary=plates)
        )

    mesh, power = jko.box([(0, length)], int(rng.integers(12, 33))), rng.uniform(2, 4)
    if "graded" in features and "kernel" not in features:  # which needs equal cells
        mesh.geometry.x[:, 0] = length * (mesh.geometry.x[:, 0] / length) ** power
    end = time * (size(0, 1) if unsteady else size(0, 6))
    return jko.Simulation(jko.Model([u, v], reactions, fields), mesh), end
