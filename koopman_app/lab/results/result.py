"""The outcome of a design, its check, and its stored form."""

import json
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.errors import InputError, ProofFailure
from koopman_app.lab.files import PathLike, write_file
from koopman_app.lab.results.assumption import Assumption
from koopman_app.lab.results.controller import Controller
from koopman_app.lab.results.proof import Proof, check_proof
from koopman_app.lab.results.refusals import Witness, check_refusal, is_evidence
from koopman_app.lab.results.schema import (
    FORMAT,
    Status,
    StoredAssumption,
    StoredData,
    StoredMemory,
    StoredPlan,
    StoredProof,
    StoredResult,
)
from koopman_app.lab.spec.formulas import to_text
from koopman_app.lab.spec.spec import Spec

FILE_NAME = "result.json"
REFUSALS = ("infeasible", "inconsistent")
MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A design's verdict, with its evidence.

    Attributes
    ----------
    status
        "certified": the `controller` is proved in exact arithmetic, given the residual bound.
        "infeasible": the condition has no solution for this spec, whatever its degrees.
        "inconsistent": no model fits the samples within the bound. "inconclusive" claims nothing.
    reason
        Without a controller: the cause, and what to try.
    spec, data
        What was asked, and the samples that were used.
    controller, proof
        If certified: the controller, and all that `verify` needs to check it.
    witness
        If infeasible or inconsistent: the exact evidence, as plain data.
    solver, seconds
        The back end that found the controller, and how long the design took.

    Examples
    --------
    >>> result = ka.design(spec, data)
    >>> result.status
    'certified'
    >>> result.verify()  # It raises ProofFailure if any claim is not established.
    """

    status: Status
    reason: str | None
    spec: Spec
    data: Dataset
    controller: Controller | None = None
    proof: Proof | None = None
    witness: Witness | None = None
    solver: str | None = None
    seconds: float = 0.0

    @property
    def assumption(self) -> Assumption | None:
        """For a bound for each row: what the certificate takes for granted. Print it for words."""
        return None if self.proof is None else self.proof.assumption

    def verify(self, expect: str = "certified") -> None:
        """Check the verdict again from the spec and the data, exactly and with no solver.

        Raises ProofFailure unless the status is `expect` and all its claims are established. So
        ``verify()`` vouches for a controller, and ``verify("infeasible")`` for that refusal.
        """
        if expect not in ("certified", *REFUSALS):
            raise InputError(f"expect is certified, {' or '.join(REFUSALS)}, got {expect!r}")
        if self.status != expect:
            lack = "so it has no certificate" if expect == "certified" else f"not {expect}"
            raise ProofFailure(f"the result is {self.status}, {lack}")
        try:
            data = self.data.within(self.spec.system, "error")
            if expect in REFUSALS:
                check_refusal(expect, self.spec, data, self.witness)
            elif self.controller is None or self.proof is None:
                raise ProofFailure("the result has no certificate")
            else:
                check_proof(self.spec, data, self.controller, self.proof)
        except MALFORMED as error:
            raise ProofFailure(f"the proof does not fit the spec and the data: {error}") from None

    def save(self, folder: PathLike) -> Path:
        """Write result.json into a folder, atomically, and return its path.

        >>> result.save("out").name
        'result.json'
        """
        stored = msgspec.to_builtins(stored_form(self), enc_hook=np.generic.item)
        lines = (
            f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
            for key, value in stored.items()
        )
        path = Path(folder, FILE_NAME)
        write_file(path, "{\n" + ",\n".join(lines) + "\n}\n")
        return path

    def __repr__(self) -> str:
        return f"<Result: {self.status}; {self.reason or self.controller}>"


def lacks_evidence(result: Result) -> bool:
    """Whether this is a refusal that cannot be checked, which only format 1 can hold."""
    return result.status in REFUSALS and not is_evidence(result.witness)


def stored_form(result: Result) -> StoredResult:
    """The content of result.json."""
    data, controller, proof = result.data, result.controller, result.proof
    stored = StoredResult(
        format=1 if lacks_evidence(result) else FORMAT,
        status=result.status,
        reason=result.reason,
        witness=result.witness,
        notes=list(data.notes),
        solver=result.solver,
        seconds=round(result.seconds, 3),
        spec=dict(result.spec.source),
        data=StoredData(x=data.x.tolist(), u=data.u.tolist(), x_next=data.x_next.tolist()),
    )
    if controller is None:
        return stored
    memory = {name: StoredMemory(start=0.0, next=text) for name, text in controller.memory.items()}
    return msgspec.structs.replace(
        stored,
        controller=list(controller.formulas),
        lyapunov=controller.lyapunov_formula,
        memory=memory or UNSET,
        level=controller.level,
        contraction=controller.contraction,
        rho=controller.rho,
        floor=controller.floor or UNSET,
        assumption=_stored_assumption(result.assumption, result.spec),
        proof=UNSET if proof is None else _stored_proof(proof, controller),
    )


def _stored_proof(proof: Proof, controller: Controller) -> StoredProof:
    hull = None if proof.assumption is None else proof.assumption.hull
    return StoredProof(
        plan=msgspec.convert(proof.plan, StoredPlan, from_attributes=True),
        P=controller.P.tolist(),
        exponents=controller.exponents.tolist(),
        gains=controller.gains.tolist(),
        member=proof.member.tolist(),
        samples=proof.samples.tolist(),
        transform=None if proof.transform is None else proof.transform.tolist(),
        decrease=proof.decrease.to_dict(),
        limits=proof.limits.to_dict(),
        contains=UNSET if proof.contains is None else proof.contains.to_dict(),
        stretched=proof.stretched or UNSET,
        caps=UNSET if hull is None else hull.caps.tolist(),
        supports=UNSET if hull is None else [samples.tolist() for samples in hull.supports],
    )


def _stored_assumption(assumption: Assumption | None, spec: Spec) -> StoredAssumption | UnsetType:
    if assumption is None:
        return UNSET
    bound, support, system = assumption.bound, assumption.support, assumption.bound.system
    is_moved = not np.array_equal(system.rest, spec.system.equilibrium)
    return StoredAssumption(
        estimated=support is not None,
        statement=str(assumption),
        support=support,
        box=system.box.tolist(),
        lifting=list(map(to_text, system.lifting)),
        terms=bound.terms.astype(int).tolist(),
        weights=bound.weights.tolist(),
        offset=bound.offset.tolist(),
        equilibrium=system.rest.tolist() if is_moved else UNSET,
        memory=UNSET if system.memory is None else system.memory.tolist(),
    )
