"""Compile the pointwise half of Newton's method for one set of equations.

The local unknowns are eliminated by generated code, which touches only the non-zero entries.
"""

import numpy as np

from ...equations.curves import COLUMNS, theta_in_c
from ...equations.problem import Problem
from ...equations.residual import Equations
from ...equations.symbols import POINT
from ...equations.system import System
from ...equations.tables import lookups_for
from ...symbolic.codegen import ONE_POINT, PRELUDE, definitions
from ...symbolic.expressions import ONE, ZERO, Node, apply, given
from ...symbolic.library import Library, source_file
from ...symbolic.sparse import (
    Graphs,
    assignments,
    backward,
    elimination_order,
    factorised,
    forward,
    graphs,
    pivots_of,
    same,
)
from . import tuning

# As in barrier.h.
SIZE_ROWS = (
    "low",
    "inverse_span",
    "pressure",
    "top",
    "can_vanish",
    "unbounded",
    "noise",
    "least",
    "spread",
)
_AT = "const Linearization *eq"


class Pointwise:
    """The routines of interior_point.c, and the sizes of the arrays that they work in.

    Attributes:
        equations: What they solve.
        symmetric: Whether their Jacobian is.
        coupled: Whether the components are tied to each other, other than by sources.
        floating: The components whose level nothing sets.
        local: The number of unknowns at a point that are not jets.
        group: How many points they take at a time.
        factors: How many numbers a point's factorisation takes.
        pattern, entries: The place of each entry of the tangent among the numbers that a point
            keeps of it, or −1 for a zero, and how many those are.
    """

    def __init__(self, system: System, problem: Problem) -> None:
        terms, unknowns, symbols = system.terms_of(problem), system.unknowns, system.symbols
        self.equations = equations = Equations(system, terms)
        self.symmetric = problem.variational and all(term.minimises for term in terms)
        self.coupled = bool(unknowns.components > len(unknowns.continuous) or unknowns.cross.any())
        self.floating = unknowns.floating
        self._barrier, self._cross = unknowns.barrier, unknowns.cross
        self._shares = shares = unknowns.domain.shares
        self._species, self._jet = len(unknowns.names), 1 + symbols.axes
        self._count, components = len(equations.unknowns), unknowns.components
        self.local = self._count - components * self._jet
        self._writer = symbols.writer()
        jacobian = self._write_equations()
        self._write_convexity(jacobian)
        self.factors = self._write_elimination(jacobian)
        self.entries = int(self.pattern.max(initial=-1)) + 1

        sizes = {"M": self._species, "L": self.local, "N": self._count, "J": self._jet}
        sizes |= {"COMPONENTS": components, "K": components * self._jet, "FACTORS": self.factors}
        sizes |= {"DATA": equations.point.size("data"), "NUMBERS": equations.point.size("numbers")}
        sizes |= {"P": len(self._writer.constants), "ROWS": len(SIZE_ROWS)}
        sizes |= {"X": 3 + len(symbols.leaves), "ENTRIES": self.entries, "OTHERS": self._others}
        sizes |= {"EVOLVING": len(equations.balances), "G": len(shares)}
        prelude = PRELUDE + lookups_for(self._writer)
        parts = [prelude, source_file(__file__, "point.h") + self._writer.text, self._rows()]
        library = Library(symbols.comm, _with_method(parts, "interior_point.c"), sizes)
        self.linearize = library["linearize"].bind(p=self._writer.constants, shares=shares)
        self.aim, self.complete = (
            library[name].bind(shares=shares) for name in ("aim", "complete")
        )
        self.push = library["push"]
        library["group_size"](out=(group := np.zeros(1, dtype=int)))
        self.group = int(group[0])
        source = _with_method([ONE_POINT + PRELUDE, theta_in_c()], "advance.c")
        library = Library(symbols.comm, source, {"ROWS": len(SIZE_ROWS), "COLUMNS": COLUMNS})
        self.advance = library["advance"].bind(M=self._species, L=self.local, shares=shares)

    def _write_equations(self) -> Graphs:
        """Return the Jacobian as later functions read it, with its constant entries in place."""
        equations, species = self.equations, self._species
        jacobian = equations.jacobian.copy()
        outputs = assignments("eq->residual", equations.residual)
        outputs |= assignments("eq->convexity", equations.convexity)
        outputs |= assignments("eq->magnitude", equations.magnitude)
        outputs |= assignments("eq->turnover", equations.turnover)
        varies = ~(same(jacobian, ZERO) | same(jacobian, ONE) | same(jacobian, -ONE))
        past = np.arange(species, self._count)
        varies[past, past], self._others = True, 0  # the method changes that diagonal
        for i, j in np.argwhere(varies).tolist():
            name = f"eq->diagonal[{i}]" if i == j else f"eq->others[{self._others}]"
            outputs[name], jacobian[i, j] = jacobian[i, j], given(name)
            self._others += i != j
        self._joint = equations.joint.copy()
        for i, j in np.argwhere(~same(self._joint, ZERO)).tolist():
            name, self._others = f"eq->others[{self._others}]", self._others + 1
            outputs[name], self._joint[i, j] = self._joint[i, j], given(name)
        arguments = [f"const real *{name}" for name in ("y", "data", "numbers")]
        arguments.append("const double *tables")
        self._writer.function("equations", [*POINT, *arguments, "Linearization *eq"], outputs)

        shift = graphs(species, "shift")
        residual = graphs(self._count, "eq->residual") + jacobian[:, :species] @ shift
        residual[:species] += graphs(species, "eq->convexity") * shift + self._joint @ shift
        parameters = ["const real *shift", "Linearization *eq"]
        self._writer.function("extrapolate", parameters, assignments("eq->residual", residual))
        return jacobian

    def _write_convexity(self, jacobian: Graphs) -> None:
        species, convexity = self._species, graphs(self._species, "eq->convexity")
        hessian = self._hessian(jacobian, tuning.CONVEX_SHARE)
        definite = ONE
        for pivot in pivots_of(hessian):
            definite *= apply("less", 0, pivot)
        parameters = [_AT, "real kept", "real *definite"]
        self._writer.function("is_definite", parameters, {"*definite": definite})

        # By Young's inequality, this much diffusion outweighs the skew part of its coupling to ρ.
        skew = graphs(species)
        for k in range(self.local, self._count):
            i = self.equations.owners[k]
            if (k - self.local) % self._jet and i < species and self._barrier[i]:
                coupling = (jacobian[k, :species] + jacobian[:species, k]) / 2
                # Rows that share no energy share no units either.
                among = [i] if self._cross[i] else slice(None)
                skew[i] += np.sum((coupling * coupling / convexity)[among])
        self._writer.function("skew_coupling", [_AT, "real *skew"], assignments("skew", skew))

    def _write_elimination(self, jacobian: Graphs) -> int:
        """Write the factorisation and its two sweeps, and return how many numbers it stores."""
        species, local, matrix = self._species, self.local, jacobian.copy()
        matrix[:species, :species] = self._hessian(jacobian, 1)
        order = elimination_order(matrix, range(species), range(species, local))
        back = np.argsort(order)
        lu = factorised(matrix[np.ix_(order, order)], local)
        entries = [node for node in dict.fromkeys(lu[local:, local:].flat) if node is not ZERO]
        places = {ZERO: -1} | {node: k for k, node in enumerate(entries)}
        self.pattern = np.frompyfunc(places.get, 1, 1)(lu[local:, local:]).astype(np.int64)
        outputs = {f"tangent[{k}]": node for k, node in enumerate(entries)}
        lu[local:, local:] = ZERO
        stored: dict[Node, str] = {}
        for index, node in np.ndenumerate(lu):
            if node.op != "number":
                lu[index] = given(stored.setdefault(node, f"factors[{len(stored)}]"))
        outputs |= {name: node for node, name in stored.items()}
        results = ["real *factors", "real *tangent"]
        self._writer.function("factorise", [_AT, "real kept", *results], outputs)

        load = forward(lu, local, -graphs(self._count, "residual")[order])
        load[:local] = backward(lu, load[:local], graphs(self._count - local))
        parameters = ["const real *factors", "const real *residual", "real *step"]
        self._writer.function("reduce", parameters, assignments("step", load[back]))
        jets = graphs(((self._count - local) // self._jet, self._jet), "jets").ravel()
        step = backward(lu, graphs(local), jets)
        parameters[1] = "const real (*jets)[J]"
        self._writer.function("substitute", parameters, assignments("step", step[back[:local]]))
        return len(stored)

    def _hessian(self, jacobian: Graphs, share: float) -> Graphs:
        """∂μ/∂ρ, with that `share` of the convex parts, and the share `kept` of the others."""
        species, members = self._species, (self._shares > 0).astype(int)
        shares = graphs(members.shape, "eq->shares") * members
        convex = self._joint + (shares.T * graphs(len(shares), "eq->jam")) @ shares
        convex[np.diag_indices(species)] += graphs(species, "eq->convexity")
        return jacobian[:species, :species] * given("kept") + share * convex

    def _rows(self) -> str:
        """Write the place of each evolving row's balance, which for a density is that of its ψ."""
        rows = (f"  if (i == {i}) return {k};\n" for i, k in enumerate(self.equations.balances))
        return f"INLINE int balance_of(int i) {{\n{''.join(rows)}  __builtin_unreachable();\n}}\n"


def _with_method(parts: list[str], name: str) -> str:
    method = source_file(__file__, name)
    return "\n".join(
        [*parts, definitions(tuning, method), source_file(__file__, "barrier.h"), method]
    )
