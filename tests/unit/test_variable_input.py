"""Bad variables, fluxes and gradients are named."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from standard_problems import UNIT

import jko_dolfinx as jko
from jko_dolfinx import Fixed, Influx, Model, ModelError, Reaction, Species, Variable, box, grad
from jko_dolfinx.equations.tables import along
from jko_dolfinx.terms.tabulation import tabulated

HOT = {"x-": Fixed(3)}


def simulation(*species, reactions=(), axes=1, **options):
    return jko.Simulation(Model(species, reactions), box(UNIT * axes, 2), **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Variable("", 0), "the name of a variable"),
        (lambda: Variable("T", 0, diffusivity=-1), "the diffusivity of 'T' is -1"),
        (lambda: Variable("T", 0, storage=-2), "the storage of 'T' is -2"),
        (lambda: Variable("T", 0, storage=None), "the storage of 'T' is None"),
        (lambda: Variable("T", 0, boundary=HOT), "'T' has a condition on 'x-', but does not move"),
        (lambda: Model([Variable("T", 0, diffusivity="1")]), "the diffusivity of 'T' is '1'"),
        (lambda: Model([Variable("T", 0), Species("T", 1)]), "'T' is repeated"),
        (lambda: Model([Variable("T", 0, storage=lambda x: x[0])]), "wrap a function of position"),
        (lambda: Model([Variable("T", 0, flux=lambda c: grad("t"))]), "flux of 'T'.*unknown.*'t'"),
        (lambda: Model([Species("u", 1, mobility=lambda u: u * grad("p")[0])]), "mobility.*'p'"),
        (
            lambda: Model([Species("u", 1)], [Reaction({"u": 1}, rate=lambda c: grad("u"))]),
            "one number",
        ),
        (
            lambda: Model(
                [Species("u", 1, mobility=None)], [Reaction({"u": 1}, rate=lambda c: grad("u")[0])]
            ),
            "reads the gradient of 'u'.*no mobility",
        ),
        (lambda: grad(0), "grad got 0"),
        (lambda: jko.LocalEnergy(lambda u: u * grad("u")[0]), "grad"),
        (
            lambda: Model([Species("u", 1, boundary={"*": Influx(lambda c: grad("u")[0])})]),
            "influx of 'u' on '\\*' holds grad",
        ),
        (lambda: simulation(Species("u", -1)), "cannot be negative.*Variable"),
        (lambda: Species("u", 1, boundary={"*": Fixed(-1)}), "cannot be negative.*Variable"),
        (
            lambda: simulation(Variable("T", lambda x: np.log(x[0] - 1))),
            "initial value of 'T' is nan",
        ),
        (
            lambda: simulation(Variable("T", 0, flux=lambda c: [1, 2])),
            "flux of 'T' has 2 entries.*1D",
        ),
        (lambda: simulation(Species("u", 1, flux=lambda c: c["u"]), axes=2), "has 1 entry.*2D"),
        (lambda: simulation(Variable("T", 0, flux=lambda c: [grad("T")[1]])), "in 1D.*flux of 'T'"),
        (lambda: simulation(Variable("T", 0, diffusivity=np.eye(2))), "diffusivity of 'T'.*shape"),
        (
            lambda: simulation(Variable("T", 0, storage=lambda c: grad("T")[0])),
            "storage.*holds grad",
        ),
    ],
)
def test_what_is_wrong_in_form_is_named(make, message):
    with pytest.raises(ModelError, match=message):
        make()


@pytest.mark.slow_after_first
@pytest.mark.parallel
@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"storage": lambda c: -c["T"]}, "storage of 'T' has the slope -1.*must not fall"),
        ({"storage": lambda c: c["T"] * (4 - c["T"])}, "storage of 'T' goes from 4 to 4.*T = 2"),
        ({"storage": lambda c: c["T"] - 9 * (c["T"] > 2)}, "storage of 'T' goes from"),
        ({"storage": lambda c: c["T"] + 5 * (c["T"] > 2)}, "storage of 'T' jumps by 5 at T = 2,"),
        ({"storage": jko.Coefficient(lambda x: 0.9 - x[0])}, "storage of 'T' has the slope -0.0"),
        ({"diffusivity": lambda c: 2 - c["T"]}, "diffusivity of 'T' has the factor -0.0.*T = 2"),
        ({"diffusivity": lambda c, x: 0.9 - x[0]}, r"diffusivity of 'T' is -0.0.* at x = \(0.9"),
        ({"diffusivity": lambda c: np.sqrt(c["T"] - 2)}, "diffusivity of 'T' is nan"),
        ({"flux": lambda c: [np.log(c["T"] - 2)]}, "flux of 'T' is"),
        ({"storage": 0, "boundary": {}}, "'T' has no storage, and nothing sets its level"),
        ({"storage": lambda c: 0, "boundary": {"x-": Influx(1)}}, "nothing sets its level"),
    ],
)
def test_so_is_a_law_that_is_wrong_for_the_given_values(laws, message):
    with pytest.raises(ModelError, match=message):
        simulation(Variable("T", 1, **{"diffusivity": 1, "boundary": HOT} | laws))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"diffusivity": lambda c: 2 - c["T"]}, "diffusivity of 'T' is -"),
        ({"storage": lambda c: c["T"] + 5 * (c["T"] > 2)}, "storage of 'T' jumps by 5 at T = 2,"),
        ({"storage": lambda c: c["T"] * (4 - c["T"])}, "storage of 'T' has the slope"),
    ],
)
def test_or_for_those_that_a_run_comes_to(laws, message):
    sim = simulation(Variable("T", 1, **laws), reactions=[Reaction({"T": 1}, rate=1)])
    with pytest.raises(ModelError, match=message):
        sim.run(5)
    assert 0.5 < sim.t < 1.01


@pytest.mark.slow
def test_a_tensor_must_be_semidefinite_and_alg2_refuses_variables():
    with pytest.raises(ModelError, match="diffusivity of 'T'.*not positive semidefinite"):
        simulation(Variable("T", 0, diffusivity=[[1, 2], [2, 1]]), axes=2)
    with pytest.raises(ModelError, match="ALG2 cannot solve a model with variables"):
        simulation(Variable("T", 0), solver=jko.ALG2())


def test_a_capacity_that_is_given_as_a_law_is_warned_of():
    with pytest.warns(jko.AccuracyWarning, match="storage of 'T' does not depend on any unknown"):
        simulation(Variable("T", 0, diffusivity=1, storage=lambda c: 4.2, boundary=HOT))


def test_a_gradient_has_as_many_entries_as_the_mesh_has_axes_and_keeps_its_constants():
    seen = []

    def law(scale):
        return lambda c: seen.append(len(g := grad("T"))) or scale[0] * g

    model = Model([Variable("T", 0, flux=law(scale := [1.0]))])
    assert sorted(seen) == [1, 2, 3] and len(grad("T")) == 3
    scale[0] = 2
    assert jko.model.retracing.changed_laws(model) == ["the flux of 'T'"]


def fourier(c):
    return -grad("T")


def test_a_model_with_variables_can_be_pickled():
    model = Model([Variable("T", -1, diffusivity=[[1, 0], [0, 2]], flux=fourier)])
    assert pickle.loads(pickle.dumps(model))._owned == model._owned


@given(st.floats(-0.9, 0.9), st.floats(0.1, 3), st.floats(0, 1e3), st.integers(-20, 20))
def test_kirchhoffs_transform_is_exact_across_a_jump_and_a_root(jump, power, shift, decades):
    unit, values = 10.0**decades, np.linspace(-1, 1, 101)

    def factor(v):
        return np.where((own := v / unit - shift) > jump, 2, 1) + np.abs(own) ** power

    curve = tabulated(factor, unit * (shift - 1), unit * (shift + 1))
    exact = values + 1 + (values - jump).clip(0)
    exact += (1 + np.sign(values) * np.abs(values) ** (power + 1)) / (power + 1)
    assert along(curve, unit * (shift + values)) / unit == pytest.approx(exact, abs=1e-9)
