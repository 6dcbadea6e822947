"""The outcome of a design, its check, and its stored form."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from koopman_app.conditions.formulation import Plan
from koopman_app.conditions.row_decrease import Assumption
from koopman_app.data.dataset import Dataset
from koopman_app.errors import InputError, ProofFailure
from koopman_app.files import PathLike, write_file
from koopman_app.results.controller import Controller
from koopman_app.results.proof import Proof, check
from koopman_app.results.refusals import Witness, check_refusal, is_evidence
from koopman_app.spec.formulas import to_text
from koopman_app.spec.spec import Spec

FORMAT = 2
FILE_NAME = "result.json"
REFUSALS = ("infeasible", "inconsistent")
MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A design's verdict: "certified", "infeasible", "inconsistent" or "inconclusive".

    A certified result has a `controller` and its `proof`. Any other has a `reason`. "infeasible"
    and "inconsistent" have their exact evidence as the `witness`.
    """

    status: str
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
        return None if self.proof is None or self.proof.rows is None else self.proof.rows.assumption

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
                check(self.spec, data, self.controller, self.proof)
        except MALFORMED as error:
            raise ProofFailure(f"the proof does not fit the spec and the data: {error}") from None

    def save(self, folder: PathLike) -> Path:
        """Write result.json into a folder, atomically, and return its path."""
        lines = (
            f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
            for key, value in stored_form(self).items()
        )
        path = Path(folder, FILE_NAME)
        write_file(path, "{\n" + ",\n".join(lines) + "\n}\n")
        return path

    def __repr__(self) -> str:
        return f"<Result: {self.status}; {self.reason or self.controller}>"


def lacks_evidence(result: Result) -> bool:
    """Whether this is a refusal that cannot be checked, which only format 1 can hold."""
    return result.status in REFUSALS and not is_evidence(result.witness)


def stored_form(result: Result) -> dict[str, object]:
    """The content of result.json."""
    controller, proof = result.controller, result.proof
    stored: dict[str, object] = {
        "format": 1 if lacks_evidence(result) else FORMAT,
        "status": result.status,
        "reason": result.reason,
    }
    if controller is not None:
        stored |= {
            "controller": list(controller.formulas),
            "lyapunov": controller.lyapunov_formula,
            "level": controller.level,
            "contraction": controller.contraction,
            "rho": controller.rho,
            **({"floor": controller.floor} if controller.floor else {}),
        }
    if result.assumption is not None:
        stored["assumption"] = _stored_assumption(result.assumption)
    stored |= {
        "witness": result.witness,
        "notes": list(result.data.notes),
        "solver": result.solver,
        "seconds": round(result.seconds, 3),
        "spec": result.spec.source,
        "data": {name: getattr(result.data, name).tolist() for name in ("x", "u", "x_next")},
    }
    if controller is not None and proof is not None:
        extras = {
            "contains": proof.contains and proof.contains.to_dict(),
            "stretched": proof.stretched and list(proof.stretched),
            "caps": proof.rows and proof.rows.caps.tolist(),
            "supports": proof.rows and [own.tolist() for own in proof.rows.supports],
        }
        stored["proof"] = {
            "plan": _stored_plan(proof.plan),
            **{name: getattr(controller, name).tolist() for name in ("P", "exponents", "gains")},
            "member": proof.member.tolist(),
            "samples": proof.samples.tolist(),
            "transform": None if proof.transform is None else proof.transform.tolist(),
            "decrease": proof.decrease.to_dict(),
            "limits": proof.limits.to_dict(),
            **{key: value for key, value in extras.items() if value is not None},
        }
    return stored


def _stored_plan(plan: Plan) -> dict[str, object]:
    stored = {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(plan).items()}
    unused = () if plan.low or plan.lean else ("low", "lean", "stretch")
    return {key: value for key, value in stored.items() if key not in (*unused, "inputs")}


def _stored_assumption(assumption: Assumption) -> dict[str, object]:
    bound, support = assumption.bound, assumption.support
    return {
        "estimated": support is not None,
        "statement": str(assumption),
        "support": support and support._asdict(),
        "box": bound.system.box.tolist(),
        "lifting": list(map(to_text, bound.system.lifting)),
        "terms": bound.terms.astype(int).tolist(),
        "weights": bound.weights.tolist(),
        "offset": bound.offset.tolist(),
    }
