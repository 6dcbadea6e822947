"""Opening result.json. Whatever the file says is either checked, or the file is refused."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NoReturn, TypeVar, cast

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

import sosmodel as sm
from koopman_app.lab.conditions.formulation import Plan, formulate
from koopman_app.lab.conditions.row_bound import Hull, RowBound
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.errors import InputError, ProofFailure
from koopman_app.lab.files import PathLike, read_bytes
from koopman_app.lab.results.assumption import Assumption, controlled
from koopman_app.lab.results.controller import Controller
from koopman_app.lab.results.proof import Claims, Proof
from koopman_app.lab.results.result import (
    FILE_NAME,
    MALFORMED,
    REFUSALS,
    Result,
    lacks_evidence,
    stored_form,
)
from koopman_app.lab.results.schema import (
    FORMAT,
    StoredAssumption,
    StoredProof,
    StoredResult,
    Table,
)
from koopman_app.lab.spec import formulas
from koopman_app.lab.spec.reading import PlainSpec
from koopman_app.lab.spec.spec import Spec
from koopman_app.lab.spec.system import System

_Value = TypeVar("_Value")
# These may differ from what this version would write. The first two claim nothing, the next four
# are checked in other ways, and a certificate or a statement is only ever made anew or verified.
_NOT_COMPARED = {
    *("format", "seconds"),
    *("controller", "lyapunov", "memory", "lifting"),
    *("decrease", "limits", "contains", "statement"),
}


def load_result(path: PathLike) -> Result:
    """Open a stored result, and check its verdict again, exactly.

    Parameters
    ----------
    path
        A result.json of any format so far, or the folder that holds one.

    Returns
    -------
    Result
        Everything that the file claims is established. The one exception is a refusal in format 1,
        which may have no evidence: it opens, and its `verify` fails.

    Raises
    ------
    InputError
        If the file cannot be read.
    ProofFailure
        If it claims what its evidence does not establish.

    Examples
    --------
    >>> ka.load_result(result.save("out")).status
    'certified'
    """
    file = Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)
    content = read_bytes(file)
    try:
        plain = json.loads(content, object_pairs_hook=_once, parse_constant=_no_constant)
        _require_known_format(plain)
        stored = msgspec.convert(plain, StoredResult)
        result = _result(stored, file.parent)
        _require_nothing_else(stored, stored_form(result))
    except (msgspec.ValidationError, *MALFORMED) as error:
        raise InputError(f"{file} is not a readable result: {error}") from None
    if stored.format == 1:
        result = _migrated(result)
    if result.status != "inconclusive" and not (stored.format == 1 and lacks_evidence(result)):
        result.verify(result.status)
    if result.controller is not None:
        _require_formulas_of(result.controller, stored)
    return result


def load_controller(path: PathLike) -> Controller:
    """Open the controller of a stored result, after proving it again.

    Parameters
    ----------
    path
        A result.json, or the folder that holds one.

    Returns
    -------
    Controller
        Its claims are established in exact arithmetic. The errors are those of `load_result`, and
        an InputError if the result is a refusal.

    Examples
    --------
    >>> controller = ka.load_controller(result.save("out"))
    >>> bool(controller.certifies([0.1]))
    True
    """
    result = load_result(path)
    if result.controller is None:
        raise InputError(f"{path} holds no controller: the result is {result.status}")
    return result.controller


def _once(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Readers differ on which of two equal keys counts (RFC 8259, section 4)."""
    if twice := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ValueError(f"the key {twice[0]!r} is given twice")
    return dict(pairs)


def _no_constant(text: str) -> NoReturn:
    raise ValueError(f"{text} is not a number")


@sm.literal_floats()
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


def _require_known_format(plain: object) -> None:
    """A later format has keys that this version does not know, and should be told as such."""
    version = plain.get("format") if isinstance(plain, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise ValueError(f"its format is {version}, and this version reads 1 to {FORMAT}")


def _require_nothing_else(stored: Table, rebuilt: Table) -> None:
    """A value that was not read, or was read as something else, would be an unchecked claim."""
    for key in stored.__struct_fields__:
        value, rebuilt_value = getattr(stored, key), getattr(rebuilt, key)
        if value is UNSET:
            continue
        if rebuilt_value is UNSET:
            raise ValueError(f"the key {key!r} does not belong here")
        if isinstance(value, Table) and isinstance(rebuilt_value, Table):
            _require_nothing_else(value, rebuilt_value)
        elif key not in _NOT_COMPARED and value != rebuilt_value:
            raise ValueError(f"its {key} does not fit the rest")


def _require_formulas_of(controller: Controller, stored: StoredResult) -> None:
    memory = stored.memory or {}
    if list(memory) != list(controller.memory) or any(entry.start for entry in memory.values()):
        raise ProofFailure("the stored memory is not that of the proved controller")
    texts = [*(stored.controller or ()), stored.lyapunov or "", *(m.next for m in memory.values())]
    proved = [*controller.formulas, controller.lyapunov_formula, *controller.memory.values()]
    names = controller.spec.system.names
    pairs = zip(texts, proved, strict=False)
    if len(texts) != len(proved) or not all(formulas.is_reordering(*pair, names) for pair in pairs):
        raise ProofFailure("the stored formulas are not those of the proved controller")


def _given(value: _Value | UnsetType, key: str) -> _Value:
    if isinstance(value, UnsetType):
        raise ValueError(f"the key {key!r} is missing")
    return value


def _result(stored: StoredResult, folder: Path) -> Result:
    spec = Spec.from_dict(cast(PlainSpec, stored.spec), folder)
    samples = map(np.array, (stored.data.x, stored.data.u, stored.data.x_next))
    data = Dataset(*samples, notes=tuple(stored.notes))
    result = Result(stored.status, None, spec, data, solver=stored.solver, seconds=stored.seconds)
    if stored.status != "certified":
        if stored.reason is None:
            raise ValueError("the key 'reason' is missing")
        witness = stored.witness if stored.status in REFUSALS else None
        return replace(result, reason=stored.reason, witness=witness)
    part = _given(stored.proof, "proof")
    assumption = None
    if stored.assumption is not UNSET:
        assumption = _assumption(stored.assumption, part, spec.system)
    controller = _controller(stored, part, spec, assumption)
    return replace(result, controller=controller, proof=_proof(part, assumption))


def _controller(
    stored: StoredResult, part: StoredProof, spec: Spec, assumption: Assumption | None
) -> Controller:
    spec = controlled(spec, assumption)
    system = spec.system
    P, exponents, gains = map(np.array, (part.P, part.exponents, part.gains))
    arguments = len(system.lifting if spec.design.condition == "global" else system.states)
    size = len(system.states if spec.design.condition == "state" else system.lifting)
    shapes = ((size, size), (len(gains), arguments), (len(gains), len(system.inputs), size))
    if (P.shape, exponents.shape, gains.shape) != shapes:
        raise ValueError("the arrays of its proof have the wrong shape")
    return Controller(
        spec,
        P,
        exponents,
        gains,
        level=_given(stored.level, "level"),
        contraction=_given(stored.contraction, "contraction"),
        rho=_given(stored.rho, "rho"),
        lean=np.array(part.plan.lean) if part.plan.lean else None,
        floor=stored.floor or 0.0,
        assumption=assumption,
    )


def _proof(part: StoredProof, assumption: Assumption | None) -> Proof:
    return Proof(
        plan=Plan(**msgspec.structs.asdict(part.plan)),
        member=np.array(part.member),
        samples=np.array(part.samples, dtype=int),
        transform=None if part.transform is None else np.array(part.transform),
        decrease=sm.Certificate.from_dict(part.decrease),
        limits=sm.Certificate.from_dict(part.limits),
        contains=None if part.contains is UNSET else sm.Certificate.from_dict(part.contains),
        stretched=part.stretched or None,
        assumption=assumption,
    )


def _assumption(stored: StoredAssumption, part: StoredProof, system: System) -> Assumption:
    if stored.equilibrium is not UNSET:
        system = system.resting_at(np.reshape(stored.equilibrium, len(system.names)))
    if stored.memory is not UNSET:
        count = len(stored.memory)
        system = system.remembering(np.reshape(stored.memory, (count, count + len(system.names))))
    lifting = tuple(formulas.parse(text, system.states.names) for text in stored.lifting)
    bound = RowBound(
        system.narrowed(np.reshape(stored.box, system.box.shape), lifting),
        terms=np.array(stored.terms, dtype=bool),
        weights=np.reshape(stored.weights, (system.measured, len(system.names))),
        offset=np.reshape(stored.offset, system.measured),
    )
    hull = None
    if part.caps is not UNSET or part.supports is not UNSET:
        caps = np.reshape(_given(part.caps, "caps"), bound.terms.shape)
        supports = [np.array(samples, dtype=int) for samples in _given(part.supports, "supports")]
        hull = Hull(caps, supports)
    return Assumption(bound, stored.support, np.array(part.member), hull)
