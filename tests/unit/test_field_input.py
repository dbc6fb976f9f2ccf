"""Fields are stored, resumed and pickled, and bad ones are refused."""

import pickle

import numpy as np
import pytest
from electrolytes import (
    at,
    fixed_charge,
    ions,
    salt,
)

import jko_dolfinx as jko
from jko_dolfinx import Field, Fixed, Influx

pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]


def switched(volts=2.0, permittivity=0.05):
    plates = {"x-": Fixed(lambda x, t: volts * np.sin(20 * t) - 1), "x+": Influx(0.1)}
    return jko.Simulation(salt(plates, permittivity), jko.box([(0, 1)], 6))


@pytest.mark.slow
def test_a_field_is_stored_and_resumed_as_a_density_is(folder):
    whole = switched()
    whole.run(0.05)
    whole.run(0.1)
    switched().run(0.05, output=folder, save_at=[0, 0.05])
    sim = switched()
    history = sim.run(0.1, output=folder, save_at=[0.1], if_exists="resume")
    assert sim.values("phi") == pytest.approx(whole.values("phi"), abs=1e-4)
    result = pickle.loads(pickle.dumps(jko.load(folder)))
    assert result.names == ("p", "m", "phi") and result.history == history
    x = np.array([0, 0.4, 1])
    assert result.sample([x], "phi") == pytest.approx(at(sim, x))
    assert result.sample([x], "phi", t=0) == pytest.approx(2 * x - 1)
    assert 'Attribute Name="phi"' in (folder / "solution.xdmf").read_text()
    assert sim.density("phi").x.array.min() <= sim.values("phi").min()
    for other, what in (({"volts": 2.1}, "fixed value"), ({"permittivity": 1}, "permittivity")):
        with pytest.raises(jko.ModelError, match=f"{what} of 'phi'.* has changed"):
            switched(**other).run(0.2, output=folder, if_exists="resume")


def test_a_model_with_fields_can_be_pickled():
    model = jko.Model([jko.Species("n", 1, taxis={"phi": 1})], fields=[Field("phi", {"n": 1})])
    assert pickle.loads(pickle.dumps(model)) == model


def test_the_only_species_needs_no_name_and_a_field_has_no_mass():
    sim = fixed_charge(2)
    assert sim.mass() == pytest.approx(2) and (sim.values() == 2).all()
    with pytest.raises(jko.ModelError, match="is a field"):
        sim.mass("phi")
    with pytest.raises(jko.ModelError, match="Did you mean 'phi'"):
        sim.values("psi")


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda: Field("phi", {"r": 1}), "unknown species 'r'"),
        (lambda: Field("q", {"q": 1}), "'q' is repeated"),
        (lambda: Field("", {"q": 1}), "name of a field"),
        (lambda: Field("phi", ["q"]), "Map the names"),
        (lambda: Field("phi", {"q": np.nan}), "charge of 'q'"),
        (lambda: Field("phi", {"q": 1}, permittivity=0), "permittivity of 'phi' is 0"),
        (lambda: Field("phi", {"q": 1}, permittivity="water"), "permittivity of 'phi'"),
        (lambda: Field("phi", {"q": 1}, permittivity=lambda x: x[0] - 0.5), "finite and positive"),
        (lambda: Field("phi", {"q": 1}, permittivity=lambda x, t: 0.5 - t), "at t = .*positive"),
        (lambda: Field("phi", {"q": 1}, screening=-1), "screening of 'phi' is -1"),
        (lambda: Field("phi", {"q": 1}, screening=lambda x, t: t), "nothing then sets"),
        (lambda: Field("phi", {"q": 1}, background=lambda x: np.log(x[0] - 0.5)), "NaN"),
        (lambda: Field("phi", {"q": 1}, boundary={"top": Fixed(0)}), "unknown part 'top'"),
        (lambda: Field("phi", {"q": 1}, boundary={"x-": jko.Outflow()}), "Give Fixed"),
        (lambda: Field("phi", {"q": 1}, boundary={"x-": Fixed(lambda t: t)}), "lambda x, t"),
        (lambda: Field("phi", {"q": 1}, boundary={"x-": Influx(lambda c: c["phi"])}), "Stern"),
        (lambda: Field("phi", {"q": 1}, boundary={"x-": Influx(lambda c: c["v"])}), "'v'"),
        (
            lambda: Field("phi", {"q": 1}, boundary={"x-": Influx(lambda c: np.exp(-c["phi"]))}),
            "no solution",
        ),
    ],
)
def test_bad_input_is_refused(field, message):
    with pytest.raises(jko.ModelError, match=message):
        model = jko.Model([jko.Species("q", 1)], fields=[field()])
        jko.Simulation(model, jko.box([(0, 1)], 4)).run(1.0)


def test_two_fields_may_not_share_a_name_and_alg2_refuses_any():
    with pytest.raises(jko.ModelError, match="repeated"):
        jko.Model(ions(), fields=[Field("phi", {"p": 1}), Field("phi", {"m": 1})])
    with pytest.raises(jko.ModelError, match="ALG2 cannot solve fields"):
        jko.Simulation(salt(), jko.box([(0, 1)], 4), solver=jko.ALG2()).step(0.1)
