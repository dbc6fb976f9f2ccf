"""Laws, equations, and the errors that bad input gets."""

import dataclasses
import decimal
import math

from mpi4py import MPI

import numpy as np
import pytest
from cases import scalar
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import special

import jko_dolfinx as jko
from jko_dolfinx.laws.laws import Laws
from jko_dolfinx.model.chemical_equations import read_equation

LAWS = [
    lambda r: r**2.7 / (1 + r) - np.sqrt(r) + 2**r + r**r + r**-1.5,
    lambda r: np.exp(-r) * np.log1p(r) + np.expm1(r) + np.log2(r) + np.log10(r) + np.cbrt(r),
    lambda r: np.sin(r) * np.cos(r) + np.tan(r / 3) + np.arcsin(r / 4) * np.arccos(r / 5),
    lambda r: np.tanh(r) + np.sinh(r) / np.cosh(r) ** 2 + np.arctan(r) * np.arcsinh(r),
    lambda r: np.arctanh(r / 4) + np.arccosh(1 + r) + special.erf(r) + special.xlogy(r, r),
    lambda r: np.maximum(r, 0.5) ** 3 + np.clip(r, None, 2) ** 2 + abs(r - 0.6) + np.hypot(r, 2),
    lambda r: np.clip(r, a_max=2, a_min=0.3) ** 2 + np.clip(r, min=0.5) * np.clip(r, 0.1, np.inf),
    lambda r: np.where((r > 0.5) & ~(r >= 2), np.square(r), np.reciprocal(r)),
    lambda r: r * jko.log_mean(r, 1) + jko.log_mean(r**2, 3 * r) + jko.log_mean(r, 0),
]


@pytest.mark.parametrize("law", LAWS)
def test_compiled_law_and_its_derivatives_match_numpy(law):
    rho, h = np.array([0.2, 0.79, 1, 1.1, 3]), 1e-4
    compiled = Laws(MPI.COMM_WORLD, scalar(1, jko.LocalEnergy(law)), 1).energies(rho[None])
    below, value, above = law(rho - h), law(rho), law(rho + h)
    assert compiled[0, 0] == pytest.approx(value, rel=1e-13)
    assert compiled[1, 0] == pytest.approx((above - below) / (2 * h), rel=1e-5)
    assert compiled[2, 0] == pytest.approx((above - 2 * value + below) / h**2, rel=1e-5, abs=1e-5)


@given(st.floats(-200, 200), st.floats(-1, 1), st.integers(-16, 2))
@example(0, 0, 0)
def test_log_mean_is_accurate_for_any_pair(exponent, gap, scale):
    a = 10.0**exponent
    b = a * math.exp(gap * 10.0**scale)
    with decimal.localcontext(prec=60):
        x, y = decimal.Decimal(a), decimal.Decimal(b)
        exact = a if a == b else float((x - y) / (x.ln() - y.ln()))
    assert jko.log_mean(a, b) == pytest.approx(exact, rel=1e-13, abs=0)
    assert jko.log_mean(a, 0) == jko.log_mean(0, 0) == 0


def test_mobility_may_use_functions_of_position():
    bump = jko.radial(lambda r: np.exp(-r))

    def law(rho, x):
        return rho * (bump(x) + np.sqrt((x**2).sum(axis=0)) + np.floor(3 * x[0]) + (x[1] > 0.5))

    x, rho = np.random.default_rng(1).random((3, 9)), np.linspace(1, 2, 9)
    compiled = Laws(MPI.COMM_WORLD, scalar(1, mobility=law), 1)
    assert compiled.mobilities(rho[None], x)[0, 0] == pytest.approx(law(rho, x))


@pytest.mark.parametrize(
    ("text", "left", "right"),
    [
        ("2A <=> B", {"A": 2}, {"B": 1}),
        ("2 A<->B", {"A": 2}, {"B": 1}),
        ("A+B ⇌ 0", {"A": 1, "B": 1}, {}),
        ("0 <=> A + A", {}, {"A": 2}),
        ("E + S <=> I + N", {"E": 1, "S": 1}, {"I": 1, "N": 1}),
        ("2H2O <=> H3O+ + OH-", {"H2O": 2}, {"H3O+": 1, "OH-": 1}),
        ("Ca2+ + 2 OH- <=> Ca(OH)2", {"Ca2+": 1, "OH-": 2}, {"Ca(OH)2": 1}),
        ("A + Ca2+<=>Ca2+B", {"A": 1, "Ca2+": 1}, {"Ca2": 1, "B": 1}),
        ("\tA\u00a0+ 0.5 B <=> 12 E ", {"A": 1, "B": 0.5}, {"E": 12}),
    ],
)
def test_equations_are_read_as_chemists_write_them(text, left, right):
    names = [*"ABEINS", "H2O", "H3O+", "OH-", "Ca2+", "Ca2", "Ca(OH)2"]
    assert read_equation(text, names) == (left, right, True)


@pytest.mark.parametrize("text", ["A->2B", "A --> 2 B", "A → 2B", "A => 2 B", "2 B <- A", "2B ← A"])
def test_a_one_way_arrow_may_point_either_way(text):
    assert read_equation(text, ["A", "B"]) == ({"A": 1}, {"B": 2}, False)


@given(st.text("AB2 +<=>-0.(_'", max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        left, right, _ = read_equation(text, ["A", "B"])
    except jko.ModelError as error:
        assert repr(text) in str(error) or text in str(error)
    else:
        assert left != right
        assert {*left, *right} <= {"A", "B"}


def test_references_come_from_detailed_balance():
    model = jko.reaction_diffusion({"2A <=> B": (6, 2), "0 <=> A": (1, 4)}, {"A": 1, "B": 1}, {})
    assert [s.energy.reference for s in model.species] == pytest.approx([1 / 4, 3 / 16])


def test_models_are_immutable():
    model = scalar(1, reactions=[jko.Reaction({"rho": 1}, lambda c: 1)])
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.species[0].initial = 2
    with pytest.raises(TypeError):
        model.reactions[0].change["rho"] = 2


def start(*args, **options):
    return jko.Simulation(scalar(*args, **options), jko.box([(0, 1)], 4))


def chemistry(reactions, diffusivity=None):
    return jko.reaction_diffusion(reactions, dict.fromkeys(["A", "B", "C", "H2O"], 1), diffusivity)


def one(x):
    return np.ones(x.shape[1])


BAD = {
    "is -0.02.*np.maximum": lambda: start(lambda x: np.where(x[0] > 0.9, -0.02, 1)),
    "initial density.*nan": lambda: start(lambda x: np.sqrt(0.9 - x[0])),
    "initial density.*inf": lambda: start(np.inf),
    "initial density.*type str": lambda: start("__import__('os').abort()"),
    "shape": lambda: start(lambda x: x),
    "mobility of 'rho' is -.*negative": lambda: start(1, mobility=lambda r: -r),
    "mobility.*never negative": lambda: start(1, mobility=lambda r: r - 0.5),
    r"mobility.*at x = \(0\.[89]": lambda: start(1, mobility=lambda r, x: r * (0.8 - x[0])),
    "mobility of the reaction": lambda: start(
        0.5,
        reactions=[
            jko.Reaction({"rho": 1}, lambda c: c["rho"] * (1 - c["rho"]) / np.log(c["rho"]))
        ],
    ),
    "reaction.*never negative": lambda: start(
        0.1, reactions=[jko.Reaction({"rho": 1}, lambda c: np.where(c["rho"] < 0.5, 1, -1e-3))]
    ).run(2, 0.1),
    "potential.*(?i:nan)": lambda: start(1, jko.Potential(lambda x: np.log(x[0] - 0.5))),
    "differentiated.*math": lambda: start(1, mobility=lambda r: math.sqrt(r)),
    "differentiated.*branches": lambda: jko.LocalEnergy(lambda r: r if r > 1 else 0),
    "differentiated.*jumps": lambda: start(1, mobility=np.floor),
    "differentiated.*gamma": lambda: start(1, mobility=special.gamma),
    "differentiated.*one number": lambda: start(1, mobility=lambda r: r * np.ones(40)),
    "Give a function": lambda: start(1, mobility="rho"),
    "not convex": lambda: start(1, jko.LocalEnergy(lambda r: -(r**2))),
    "length 2.*1 axes": lambda: start(1, mobility=(abs, abs)),
    "use Entropy": lambda: jko.PowerLaw(1),
    "coefficient of Entropy is -1": lambda: jko.Entropy(-1),
    "only be added": lambda: 2 * jko.Entropy(),
    "step dt is 0": lambda: start(1).step(0),
    "step dt is -1": lambda: start(1).run(1, dt=-1),
    "step dt is nan": lambda: start(1).step(np.nan),
    r"dt\(0\) is -1": lambda: start(1).run(1, dt=lambda t: -1),
    "order is 6": lambda: start(1).run(1, order=6),
    "rtol is 0": lambda: start(1).run(1, rtol=0),
    "empty": lambda: jko.box([(1, 1)], 4),
    "reversed along axis 1": lambda: jko.box([(0, 1), (1, 0)], 4),
    "number of cells.*is 0": lambda: jko.box([(0, 1)], 0),
    r"\(low, high\)": lambda: jko.box((0, 1), 4),
    "degree is 9": lambda: jko.Simulation(scalar(1), jko.box([(0, 1)], 2), degree=9),
    "linear_solver is 'lu'": lambda: jko.Simulation(
        scalar(1), jko.box([(0, 1)], 2), linear_solver="lu"
    ),
    "PETSc cannot use": lambda: jko.Simulation(
        scalar(1), jko.box([(0, 1)], 2), linear_solver={"pc_type": "nonesuch"}
    ).step(1),
    "tolerance": lambda: jko.Newton(0),
    "r of ALG2": lambda: jko.ALG2(r=-1),
    "uses it as a number": lambda: scalar(1, reactions=[jko.Reaction({"rho": 1}, lambda u: 1 - u)]),
    "repeated": lambda: jko.Model([jko.Species("a", 1), jko.Species("a", 2)]),
    "'Rho'.*Did you mean 'rho'": lambda: scalar(1, reactions=[jko.Reaction({"Rho": 1}, one)]),
    "'rh'.*Did you mean 'rho'": lambda: scalar(
        1, reactions=[jko.Reaction({"rho": 1}, lambda c: c["rh"])]
    ),
    "unknown species 'b'": lambda: scalar(1, jko.Interaction(one, other="b")),
    "unknown species 'u'": lambda: start(1).mass("u"),
    "'H20'.*Did you mean 'H2O'": lambda: chemistry({"H20 <=> A": (1, 1)}),
    "diffusivity.*'a'.*Did you mean 'A'": lambda: chemistry({}, {"a": 1}),
    r"character 5(.|\n)*\n {8}\^": lambda: chemistry({"A + + B <=> C": (1, 1)}),
    "forward rate.*negative": lambda: chemistry({"A <=> B": (-1, 1)}),
}


@pytest.mark.parallel
@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named_on_every_rank(message):
    with pytest.raises(jko.ModelError, match=message):
        BAD[message]()


def test_cross_interaction_written_on_both_species_warns():
    pair = [jko.Species(a, 1, jko.Interaction(one, other=b)) for a, b in ("ab", "ba")]
    with pytest.warns(UserWarning, match="add up"):
        jko.Model(pair)
