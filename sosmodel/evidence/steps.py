"""A proof as a flat list of its steps. Pickle, copy and JSON recurse, and a proof may be deep."""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from sosmodel import check

_Step = TypeVar("_Step", check.Proof, check.Argument)
_INNER = ("negative", "otherwise", "then", "fails", "holds", "leaves")  # fields that hold a step


class Steps(NamedTuple, Generic[_Step]):
    """Each step comes after its inner steps, and has their places in the list instead of them."""

    steps: list[_Step]


def listed(proof: _Step) -> Steps[_Step]:
    """Flatten a proof or an argument."""
    pending, outer_first = [proof], []
    while pending:
        step, before = pending.pop(), len(pending)
        _with_inner(step, pending.append)
        outer_first.append((step, len(pending) - before))
    steps: list[_Step] = []
    unused: list[int] = []
    for step, count in reversed(outer_first):
        places = [unused.pop() for _ in range(count)]
        steps.append(_with_inner(step, partial(_last_of, places)))
        unused.append(len(steps) - 1)
    return Steps(steps)


def linked(flat: Steps[_Step]) -> _Step:
    """Nest the steps again, as the checker takes them."""
    nested: list[_Step] = []
    for step in flat.steps:
        nested.append(_with_inner(step, nested.__getitem__))
    return nested[-1]


def _last_of(places: list[int], _inner: object) -> int:
    return places.pop()


def _with_inner(step: _Step, change: Callable[..., object]) -> _Step:
    """The step with each of its inner steps changed, in the order of its fields."""
    if isinstance(step, check.Cases):
        return step._replace(proofs=list(map(change, step.proofs)))  # type: ignore[arg-type]
    inner = {name: change(getattr(step, name)) for name in step._fields if name in _INNER}
    return step._replace(**inner)  # type: ignore[arg-type]
