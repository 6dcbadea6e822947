"""Opening result.json. Whatever the file says is either checked, or the file is refused."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NoReturn, TypeVar

import numpy as np

import sosmodel as sm
from koopman_app.arrays import Floats, Ints
from koopman_app.conditions.formulation import Plan, formulate
from koopman_app.conditions.row_bound import RowBound
from koopman_app.conditions.row_decrease import Assumption, RowProof, Support
from koopman_app.data.dataset import Dataset
from koopman_app.errors import InputError, ProofFailure
from koopman_app.files import PathLike, read_bytes, unicode_text
from koopman_app.results.controller import Controller
from koopman_app.results.proof import Claims, Proof
from koopman_app.results.result import (
    FILE_NAME,
    FORMAT,
    MALFORMED,
    REFUSALS,
    Result,
    lacks_evidence,
    stored_form,
)
from koopman_app.spec import formulas
from koopman_app.spec.spec import MAX_ALPHA, MAX_CONTROLLER_DEGREE, MAX_LIFTED_STATES, Spec

_STATUSES = ("certified", *REFUSALS, "inconclusive")
_FORMULAS, _CERTIFICATES = ("controller", "lyapunov"), ("decrease", "limits", "contains")
_Kind = TypeVar("_Kind")


def load_result(path: PathLike) -> Result:
    """Open a result.json, or the folder that holds one, and check its verdict again.

    Raises InputError if it cannot be read, and ProofFailure if it claims what its evidence does
    not establish. A refusal in format 1 may have no evidence: it opens, and its `verify` fails.
    """
    file = Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)
    text = unicode_text(read_bytes(file)) or ""
    try:
        stored = _Table(json.loads(text, object_pairs_hook=_once, parse_constant=_no_constant))
        version = stored.get("format", int)
        if not 1 <= version <= FORMAT or stored.get("status", str) not in _STATUSES:
            raise ValueError(f"this version reads formats 1 to {FORMAT}, and statuses {_STATUSES}")
        result = _result(stored, file.parent)
        _require_nothing_else(stored.entries, stored_form(result))
        texts = [*stored.get("controller", list), stored["lyapunov"]] if result.controller else []
    except MALFORMED as error:
        detail = f"the key {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{file} is not a readable result: {detail}") from None
    if version == 1:
        result = _migrated(result)
    if result.status != "inconclusive" and not (version == 1 and lacks_evidence(result)):
        result.verify(result.status)
    if result.controller is not None:
        proved = [*result.controller.formulas, result.controller.lyapunov_formula]
        names = result.spec.system.states.names
        if len(texts) != len(proved) or not all(
            isinstance(a, str) and formulas.is_reordering(a, b, names)
            for a, b in zip(texts, proved, strict=True)
        ):
            raise ProofFailure("the stored formulas are not those of the proved controller")
    return result


def load_controller(path: PathLike) -> Controller:
    """The controller of a stored result, after proving it again. See `load_result`."""
    result = load_result(path)
    if result.controller is None:
        raise InputError(f"{path} holds no controller: the result is {result.status}")
    return result.controller


class _Table:
    """A JSON object, whose getters insist on a type."""

    def __init__(self, entries: object) -> None:
        if not isinstance(entries, dict):
            raise TypeError("a table is expected")
        self.entries: dict[str, object] = entries

    def __getitem__(self, key: str) -> object:
        return self.entries[key]

    def get(self, key: str, kind: type[_Kind]) -> _Kind:
        if not isinstance(value := self[key], kind) or isinstance(value, bool):
            raise TypeError(f"{key} has the wrong type")
        return value

    def optional(self, key: str, kind: type[_Kind]) -> _Kind | None:
        return None if self.entries.get(key) is None else self.get(key, kind)

    def floats(self, key: str) -> Floats:
        values = np.array(self[key])
        if values.dtype.kind not in "if" or not np.isfinite(values).all():
            raise TypeError(f"{key} must hold finite numbers")
        return values.astype(float)

    def numbers(self, key: str) -> tuple[float, ...] | None:
        return None if self.entries.get(key) is None else tuple(self.floats(key).ravel().tolist())

    def integers(self, key: str, highest: int) -> Ints:
        values = np.array(self[key])
        if values.size == 0:
            return values.astype(int)
        if values.dtype.kind != "i" or not ((values >= 0) & (values <= highest)).all():
            raise ValueError(f"{key} must hold whole numbers from 0 to {highest}")
        return values


def _once(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Readers differ on which of two equal keys counts (RFC 8259, section 4)."""
    if twice := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ValueError(f"the key {twice[0]!r} is given twice")
    return dict(pairs)


def _no_constant(text: str) -> NoReturn:
    raise ValueError(f"{text} is not a number")


def _require_nothing_else(stored: dict[str, object], read: dict[str, object]) -> None:
    """A key that was not read, or was read as something else, would be an unchecked claim."""
    for key, value in stored.items():
        if key not in read:
            raise ValueError(f"the key {key!r} does not belong here")
        if (
            key in ("proof", "assumption")
            and isinstance(value, dict)
            and isinstance(own := read[key], dict)
        ):
            _require_nothing_else(value, own)
        elif (
            key not in ("format", "seconds", "lifting", "statement", *_FORMULAS, *_CERTIFICATES)
            and value != read[key]
        ):
            raise ValueError(f"its {key} does not fit the rest")


def _migrated(result: Result) -> Result:
    """Format 1 has no certificate for design.contains, so one is found now if it is needed."""
    controller, proof = result.controller, result.proof
    if controller is None or proof is None or result.spec.design.contains is None:
        return result
    try:
        program = Claims(formulate(result.spec, proof.plan), controller).contains()
    except MALFORMED:
        return result  # `verify` says what is wrong.
    found = None if program is None else program.solve().certificate
    return replace(result, proof=replace(proof, contains=found))


def _result(stored: _Table, folder: Path) -> Result:
    spec, status = Spec.from_dict(stored.get("spec", dict), folder), stored.get("status", str)
    samples, notes = _Table(stored["data"]), tuple(map(str, stored.get("notes", list)))
    data = Dataset(*map(samples.floats, ("x", "u", "x_next")), notes=notes)
    solver, seconds = stored.optional("solver", str), stored.floats("seconds").item()
    if status != "certified":
        witness = stored.optional("witness", dict) if status in REFUSALS else None
        reason = stored.get("reason", str)
        return Result(status, reason, spec, data, None, None, witness, solver, seconds)

    part, system = _Table(stored["proof"]), spec.system
    P, gains = part.floats("P"), part.floats("gains")
    exponents = part.integers("exponents", MAX_CONTROLLER_DEGREE)
    arguments = len(system.lifting if spec.design.condition == "global" else system.states)
    size = len(system.states if spec.design.condition == "state" else system.lifting)
    shapes = ((size, size), (len(gains), arguments), (len(gains), len(system.inputs), size))
    if (P.shape, exponents.shape, gains.shape) != shapes:
        raise ValueError("the arrays of its proof have the wrong shape")
    level, contraction = (stored.floats(key).item() for key in ("level", "contraction"))
    rho = None if stored["rho"] is None else stored.floats("rho").item()
    proof, floor = _proof(part, data), stored.numbers("floor") or (0.0,)
    if "assumption" in stored.entries:
        proof = replace(proof, rows=_rows(_Table(stored["assumption"]), part, spec, data))
    lean = None if proof.plan.lean is None else np.array(proof.plan.lean)
    controller = Controller(spec, P, exponents, gains, level, contraction, rho, lean, *floor)
    return Result(status, None, spec, data, controller, proof, None, solver, seconds)


def _rows(stored: _Table, part: _Table, spec: Spec, data: Dataset) -> RowProof:
    system, support = spec.system, None
    texts = stored.get("lifting", list)
    if len(texts) > MAX_LIFTED_STATES:
        raise ValueError("its lifting is too long")
    lifting = tuple(formulas.parse(text, system.states.names) for text in texts)
    bound = RowBound(
        system.narrowed(stored.floats("box").reshape(system.box.shape), lifting),
        stored.integers("terms", 1).astype(bool),
        stored.floats("weights").reshape(len(system.states), len(system.names)),
        stored.floats("offset").reshape(len(system.states)),
    )
    if stored["support"] is not None:
        table = _Table(stored["support"])
        counts = table.get("fitted", int), table.get("held_out", int)
        support = Support(*counts, table.floats("margin").item(), table.floats("worst").item())
    own = (_Table({"supports": rows}) for rows in part.get("supports", list))
    supports = [table.integers("supports", len(data) - 1) for table in own]
    caps = part.floats("caps").reshape(bound.terms.shape)
    return RowProof(Assumption(bound, support), caps, supports)


def _proof(part: _Table, data: Dataset) -> Proof:
    plan, contains = _Table(part["plan"]), part.optional("contains", dict)
    degree, multiplier_degree, enclosure_degree = (
        plan.integers(key, 2 * MAX_ALPHA).item()
        for key in ("degree", "multiplier_degree", "enclosure_degree")
    )
    region, low, lean = map(plan.numbers, ("region", "low", "lean"))
    (stretch,), stretched = plan.numbers("stretch") or (1.0,), part.numbers("stretched")
    return Proof(
        Plan(degree, multiplier_degree, enclosure_degree, region, low, lean, stretch),
        part.floats("member"),
        part.integers("samples", len(data) - 1),
        None if part["transform"] is None else part.floats("transform"),
        sm.Certificate.from_dict(part.get("decrease", dict)),
        sm.Certificate.from_dict(part.get("limits", dict)),
        None if contains is None else sm.Certificate.from_dict(contains),
        None if stretched is None else (stretched[0], stretched[1]),
    )
