"""A short cut for counting the gates of a step that a circuit repeats."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from ppmcsa.garbling.backend import Counter

_P = ParamSpec("_P")
_T = TypeVar("_T")


def counted_once(step: Callable[_P, _T]) -> Callable[_P, _T]:
    """Cache the gate count of a step that has no side effects and takes wires or words last.

    Under the counting back end, wires and words hold nothing but their shapes. So a second call
    with the same shapes and the same other arguments has the first one's gates and result.
    """

    @wraps(step)
    def run(*args: _P.args, **named: _P.kwargs) -> _T:
        counter = None if named else getattr(args[-1], "backend", None)
        if not isinstance(counter, Counter):
            return step(*args, **named)
        key = step, *(arg.labels.shape if hasattr(arg, "labels") else arg for arg in args)
        if key in counter.steps:
            counter.charge(counter.steps[key][0])
        else:
            before = counter.and_gates
            found = step(*args, **named)
            counter.steps[key] = counter.and_gates - before, found
        result: _T = counter.steps[key][1]
        return result

    return run
