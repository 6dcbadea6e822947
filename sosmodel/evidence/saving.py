"""Writing a statement and its evidence as the file that `sosmodel.check` reads."""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import packing, triangle_size
from sosmodel.errors import ModelError
from sosmodel.evidence.certificate import Certificate
from sosmodel.evidence.conflicts import Conflict, cone_weights
from sosmodel.evidence.points import Counterexample, Point
from sosmodel.evidence.steps import listed
from sosmodel.polynomials.conversion import rational
from sosmodel.polynomials.matrix import PolyMatrix, Relation, matrix_of
from sosmodel.polynomials.terms import expand_families
from sosmodel.polynomials.variables import label, split_products
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint, Model

_Json = dict[str, object]
Stored = Mapping[str, object]
"""The content of a file as JSON holds it. It is flat, so it pickles and copies."""
_PROGRAM_FORMAT = 1  # a program with its certificate, or with a point where it fails
_FORMULA_FORMAT = 6  # a claim, with a proof for each case or with a counterexample
_SAFETY_FORMAT = 7
_ATTRACTION_FORMAT = 8
_PLANT_ATTRACTION_FORMAT = 9
_BARRIER_FORMAT = 10
_CONFLICT_FORMAT = 11
# The checker prints these words, so a variable with such a name could be misread.
_KEYWORDS = ("and", "or", "not", "true", "false", "where", "is", "defined")


def program_text(
    model: Model, parameters: Parameters, evidence: Certificate | Counterexample
) -> str:
    """The file for a program, which the checker has accepted. Irrational data raise ModelError."""
    writer = _ProgramWriter(model, parameters)
    statement, cones = writer.statement(), list(writer.cones())
    if isinstance(evidence, Certificate):
        proofs = [writer.proof(c, evidence) for c in model.constraints] + [None for _ in cones]
        shown: _Json = {"values": writer.values(evidence), "certificates": proofs}
    else:
        index = [c.name for c in model.constraints].index(evidence.constraint)
        shown = {"constraint": index, "point": writer.point(evidence.point)}
    return checked_text(_stored(_PROGRAM_FORMAT, statement, shown))


def conflict_text(model: Model, parameters: Parameters, conflict: Conflict) -> str:
    """The file for a program that is refuted at some points. Raises NotProved unless it holds."""
    writer = _ProgramWriter(model, parameters)
    statement, names = writer.statement(), [c.name for c in model.constraints]
    weights = [(names.index(name), point, X) for name, point, X in conflict]
    cones = enumerate(cone_weights(model, conflict, parameters), len(names))
    weights += [(k, {}, X) for k, X in cones if X.astype(bool).any()]
    shown = [
        {"constraint": k, "point": writer.point(point), "weight": X.astype(str).tolist()}
        for k, point, X in weights
    ]
    return checked_text(_stored(_CONFLICT_FORMAT, statement, shown))


def stored_formula(
    names: Sequence[str],
    claim: check.Tree,
    on: Sequence[check.Tree],
    proofs: Sequence[tuple[int, check.Proof]],
) -> Stored:
    """The file for a formula. Each case has its number of defined variables, and its proof."""
    shown = [_ClaimWriter(check.with_defined(names, count)).field(proof) for count, proof in proofs]
    statement = {"indeterminates": names, "claim": claim, "on": on}
    return _stored(_FORMULA_FORMAT, statement, shown)


def stored_refutation(
    names: Sequence[str],
    claim: check.Tree,
    on: Sequence[check.Tree],
    case: int,
    point: check.AlgebraicPoint,
) -> Stored:
    """The file for a formula, with a point that meets one of its cases."""
    field = _ClaimWriter(list(names)).field
    shown = {
        "case": case,
        "point": dict(zip(names, map(field, point.coordinates), strict=True)),
        "equation": field(point.equation),
        "between": field(point.between),
    }
    statement = {"indeterminates": names, "claim": claim, "on": on}
    return _stored(_FORMULA_FORMAT, statement, shown)


def stored_attraction(
    claim: check.Attraction, names: Sequence[Sequence[str]], proofs: Sequence[check.Proof]
) -> Stored:
    """The file for a region. `names` has each state's, and after an angle its sine and cosine.

    Those of a plant's constants follow.
    """
    if isinstance(claim.system, check.Plant):
        version, (writer, system) = _PLANT_ATTRACTION_FORMAT, _plant_writer(claim.system, names)
    else:
        version, (writer, system) = _ATTRACTION_FORMAT, _system_writer(claim.system, names)
    statement = {
        "system": system,
        "at": list(map(str, claim.at)),
        "weights": list(map(str, claim.weights)),
        "lyapunov": writer.field(claim.V),
        "floor": str(claim.floor),
        "shape": writer.field(claim.shape),
        "size": str(claim.size),
    }
    return _stored(version, statement, writer.field(proofs))


def stored_safety(
    claim: check.Safety,
    names: Sequence[Sequence[str]],
    arguments: Sequence[check.Argument],
    clearances: Sequence[check.Clearance],
) -> Stored:
    """The file for a safety claim. `names` has each state's, as for a region."""
    writer, system = _system_writer(claim.system, names)
    statement = {"system": system, **writer.sets(claim)}
    evidence = {"runs": writer.field(arguments), "poles": writer.field(clearances)}
    return _stored(_SAFETY_FORMAT, statement, evidence)


def stored_barrier(
    claim: check.Barrier, names: Sequence[Sequence[str]], proofs: Sequence[check.Proof]
) -> Stored:
    """The file for a plant's safety. `names` has each state's, and then each constant's."""
    writer, system = _plant_writer(claim.plant, names)
    statement = {"system": system, **writer.sets(claim)}
    evidence = {"barrier": writer.field(claim.B), "proofs": writer.field(proofs)}
    return _stored(_BARRIER_FORMAT, statement, evidence)


def _plant_writer(
    plant: check.Plant, names: Sequence[Sequence[str]]
) -> tuple["_ClaimWriter", _Json]:
    plain = plain_names(name for (name,) in names)
    writer = _ClaimWriter(check.with_defined(plain, plant.most_others))
    constants = zip(plain[plant.dimension :], plant.uncertain, strict=True)
    return writer, {
        "states": plain[: plant.dimension],
        "field": plant.field,
        "map": plant.is_map,
        "uncertain": {name: writer.field(ends) for name, ends in constants},
        "box": {plain[k]: writer.field(ends) for k, ends in plant.box.items()},
    }


def _system_writer(
    system: check.System, names: Sequence[Sequence[str]]
) -> tuple["_ClaimWriter", _Json]:
    # The states come first, so that each keeps its own name.
    plain = iter(
        plain_names(
            [*(of_state[0] for of_state in names), *(n for of_state in names for n in of_state[1:])]
        )
    )
    firsts = [next(plain) for _ in names]
    named = [
        [first, *(next(plain) for _ in of_state[1:])]
        for first, of_state in zip(firsts, names, strict=True)
    ]
    writer = _ClaimWriter([name for of_state in named for name in of_state[1:] or of_state])
    states = [of_state if of_state[1:] else of_state[0] for of_state in named]
    return writer, {"states": states, "field": writer.field(system.field)}


def _stored(version: int, statement: Mapping[str, object], evidence: object) -> Stored:
    return {"format": version, "statement": statement, "evidence": evidence}


def checked_text(stored: Stored) -> str:
    """A file's text. It is checked before it is written, so none is saved that would not open."""
    # A proof by cases has many short lists, and indenting it would multiply its length.
    text = json.dumps(stored, indent=1 if stored["format"] == _PROGRAM_FORMAT else None)
    check.establish(text, limited=False)
    return text + "\n"


def plain_names(names: Iterable[str]) -> list[str]:
    """Distinct names that the checker can read, as near to these as may be."""
    given = list(names)
    kept = {name for name in given if re.fullmatch(check.NAME, name)} - set(_KEYWORDS)
    taken: dict[str, None] = {}
    for name in given:
        if name in taken or name not in kept:  # No other name may take one that is kept.
            name = re.sub("^(?=[0-9]|$)", "_", re.sub("[^A-Za-z0-9_]", _spelt_out, name))
            while name in taken or name in kept or name in _KEYWORDS:
                name += "_"
        taken[name] = None
    return list(taken)


def _spelt_out(character: re.Match[str]) -> str:
    """A Greek letter's name, or an underscore for any other character."""
    *kind, letter = unicodedata.name(character[0], "_").split()
    if kind[:1] != ["GREEK"] or not letter.isalpha():
        return "_"
    return letter.title() if "CAPITAL" in kind else letter.lower()


class _ProgramWriter:
    """Numbers the indeterminates and then the unknowns. A strict constraint's margin is neither."""

    def __init__(self, model: Model, parameters: Parameters) -> None:
        self._model, self._parameters = model, parameters
        margins = {constraint.margin for constraint in model.constraints}
        self._declarations = [d for d in model.declarations if d not in margins]
        unknowns = [number for d in self._declarations for number in d.numbers.tolist()]
        self._number = {number: k for k, number in enumerate(unknowns, len(model.indeterminates))}
        self.names = plain_names([*map(str, model.indeterminates), *map(label, unknowns)])

    def statement(self) -> _Json:
        model, objective = self._model, None
        if model.objective is not None:
            # The file claims nothing of the objective, so one with pi in it is just left out.
            with suppress(ModelError):
                objective = self.entries(model.objective.expression)[0][0]
        return {
            "indeterminates": self.names[: len(model.indeterminates)],
            "unknowns": self.names[len(model.indeterminates) :],
            "constraints": [*map(self.claim, model.constraints), *self.cones()],
            "objective": objective,
        }

    def entries(self, matrix: PolyMatrix) -> list[list[str]]:
        places = self._model.places
        terms = expand_families(
            (matrix.subs(self._parameters) if self._parameters else matrix).terms
        )
        if odd := [symbol for symbol in terms.symbols if symbol not in places]:
            raise ModelError(f"only a rational statement can be saved, and this one has {odd[0]}")
        monomials = terms.powers(places).factors()
        table: list[list[check.Polynomial]] = [[{} for _ in row] for row in np.empty(matrix.shape)]
        for k, pair in enumerate(np.transpose(split_products(terms.variable)).tolist()):
            unknowns = tuple(self._number[number] for number in pair if number)
            value = fmpq(terms.numerator[k], terms.denominator)
            table[terms.row[k]][terms.col[k]][monomials[terms.monomial[k]] + unknowns] = value
        return [[check.write_polynomial(entry, self.names) for entry in row] for row in table]

    def _relation(self, relation: Relation) -> _Json:
        rows, sense = self.entries(relation.expression), relation.sense.replace(">>", ">=")
        return {"expression": rows if len(rows) > 1 else rows[0][0], "is": f"{sense} 0"}

    def claim(self, constraint: Constraint) -> _Json:
        """The constraint, with entrywise relations on a diagonal as in the program."""
        on = list(map(self._relation, constraint.domain.conditions))
        return {"name": constraint.name, "claim": self._relation(constraint.claim), "on": on}

    def cones(self) -> Iterator[_Json]:
        """Yield, for each PSD unknown, the relation that its value is semidefinite."""
        for d in (d for d in self._declarations if d.cone):
            for start in range(d.start, d.start + d.count, triangle_size(d.symmetric)):
                claim = self._relation(matrix_of(start + packing(d.symmetric)) >> 0)
                yield {"name": f"the cone of {d.name}", "claim": claim, "on": []}

    def point(self, point: Point) -> dict[str, str]:
        return {self.names[self._model.places[x]]: str(rational(v)) for x, v in point.items()}

    def values(self, certificate: Certificate) -> dict[str, str]:
        values = (str(value) for d in self._declarations for value in certificate.values[d.name])
        return dict(zip(self.names[len(self._model.indeterminates) :], values, strict=True))

    def proof(self, constraint: Constraint, certificate: Certificate) -> _Json:
        def monomial(factors: tuple[int, ...]) -> str:
            return check.write_polynomial({tuple(sorted(factors)): fmpq(1)}, self.names)

        domain = constraint.domain
        factors = [*range(1 + len(domain.conditions)), *map(list, domain.products)]
        return {
            "centre": self.point(self._model.point(certificate.centre_of(constraint.name))),
            "margin": str(
                certificate.values[constraint.margin.name][0] if constraint.margin else 0
            ),
            "parts": [
                {
                    "factor": factors[part.factor],
                    "basis": [[e.row, e.slot, monomial(e.factors)] for e in part.basis],
                    "entries": list(map(str, part.entries)),
                }
                for part in certificate.parts.get(constraint.name, ())
            ],
        }


class _ClaimWriter:
    """Writes the relations and the proof of a claim, with these names for its variables."""

    def __init__(self, names: list[str]) -> None:
        self.names = names

    def relation(self, relation: check.Quotients) -> _Json:
        return {"quotients": self.field(relation.parts), "is": f"{relation.sense} 0"}

    def sets(self, claim: check.Safety | check.Barrier) -> _Json:
        return {name: self.field(getattr(claim, name)) for name in ("initial", "unsafe", "domain")}

    def step(self, proof: check.Proof | check.Argument) -> list[object]:
        """A step's name, and then its fields in order."""
        name = type(proof).__name__
        if not isinstance(proof, check.Identity | check.Charged):
            return [name, *map(self.field, proof)]
        centre = {self.names[k]: str(value) for k, value in proof.centre.items()}
        if isinstance(proof, check.Identity):
            return [name, proof.positive, str(proof.margin), centre, self.field(proof.terms)]
        return [name, centre, self.field(proof.terms)]

    def field(self, value: object) -> object:
        """Any part of a claim or of its proof, as JSON takes it."""
        if isinstance(value, check.Quotients):
            return self.relation(value)
        if isinstance(value, check.Term):
            basis = [self.field({monomial: fmpq(1)}) for _, _, monomial in value.basis]
            return [value.facts, basis, list(map(str, value.entries))]
        if isinstance(value, check.Proof | check.Argument):
            return list(map(self.step, listed(value).steps))  # type: ignore[type-var]
        if isinstance(value, dict):
            return check.write_polynomial(value, self.names)
        if isinstance(value, list | tuple):
            return list(map(self.field, value))
        return str(value) if isinstance(value, fmpq) else value
