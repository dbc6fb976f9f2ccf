"""Signals at awkward moments, small stacks, and large input."""

import os
import signal
import time
import tracemalloc

import numpy as np
import pytest
from jobs import finish
from scipy.stats import poisson

import jko_dolfinx as jko
from jko_dolfinx.linear import blocks

pytestmark = pytest.mark.serial


def test_ctrl_c_inside_the_iterative_solver_leaves_a_usable_simulation(monkeypatch):
    monkeypatch.setitem(jko.linear.tuning.LARGEST_FACTORISED, 2, 0)
    model = jko.Model([jko.Species("u", lambda x: 2 + np.cos(np.pi * x[0]))])
    sim = jko.Simulation(model, jko.box([(0, 1), (0, 1)], 4))
    product, calls = blocks.Product.__call__, []

    def pressed(*arguments):
        calls.append(None)
        if len(calls) in (1, 20):
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.01)
        product(*arguments)

    monkeypatch.setattr(blocks.Product, "__call__", pressed)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for _ in range(2):
            with pytest.raises(KeyboardInterrupt):
                sim.step(1e-3)
    finally:
        signal.signal(signal.SIGINT, before)
    sim.step(1e-3)
    twin = jko.Simulation(model, jko.box([(0, 1), (0, 1)], 4), linear_solver="direct")
    twin.step(1e-3)
    assert sim.t == 1e-3 and sim.values() == pytest.approx(twin.values(), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "status"), [("TERM", 143), ("INT", -2)])
def test_a_signal_that_ends_the_compiler_ends_the_run_as_it_should(folder, name, status):
    (folder / "cc").write_text(f"#!/bin/sh\nkill -{name} $PPID $$\n")
    (folder / "cc").chmod(0o755)
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sim = simulation(); os.environ['CC'] = './cc'; sim.run(1, output='run')"
    )
    code, text = finish(folder, script, 1)
    assert code == status and "Install gcc" not in text
    assert (folder / "run" / "checkpoint.json").exists()


@pytest.mark.slow
def test_many_species_in_3d_fit_into_a_small_stack(folder):
    script = """
import threading
def work():
    names = [f"s{i}" for i in range(40)]
    steps = {f"{a} -> {b}": 1.0 for a, b in zip(names, names[1:])}
    model = jko.reaction_diffusion(steps, dict.fromkeys(names, 1.0), dict.fromkeys(names, 1.0))
    sim = jko.Simulation(model, jko.box([(0, 1)] * 3, 1), degree=1, check=False)
    sim.step(0.25)
    print(round(sim.mass("s0"), 6))
threading.stack_size(2**21)  # as under `ulimit -s unlimited`
threading.Thread(target=work).start()
"""
    assert finish(folder, script, 1) == (0, "0.8\n")


@pytest.mark.slow
def test_a_chain_of_256_species_follows_poissons_law():
    names = [f"s{i}" for i in range(256)]
    steps = {f"{a} -> {b}": 1.0 for a, b in zip(names, names[1:], strict=False)}
    initial = dict.fromkeys(names, 1.0) | {"s0": 2.0}
    sim = jko.Simulation(jko.reaction_diffusion(steps, initial, {"s0": 1}), jko.box([(0, 1)], 1))
    sim.run(2)
    count = np.arange(255)
    exact = poisson.cdf(count, 2) + poisson.pmf(count, 2)
    assert [sim.mass(name) for name in names[:-1]] == pytest.approx(exact, rel=2e-3)


def test_a_large_dense_network_is_refused_at_once():
    names = [f"s{i}" for i in range(66)]
    everything = jko.Reaction(dict.fromkeys(names, 1), rate=lambda c: sum(c.values()))
    with pytest.raises(jko.ModelError, match="densely coupled"):
        jko.Model([jko.Species(name, 1) for name in names], [everything])


@pytest.mark.slow
def test_point_masses_take_little_memory_each():
    points = np.random.default_rng(0).uniform(0.1, 0.9, (2, 30_000))
    model, mesh = jko.Model([jko.Species("u", jko.point_masses(points))]), jko.box([(0, 1)] * 2, 8)
    tracemalloc.start()
    sim = jko.Simulation(model, mesh)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * 30_000
    assert sim.points[:2] @ (sim.weights * sim.values()) == pytest.approx(points.sum(axis=1))
