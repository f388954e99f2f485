"""Curves as expressions, with exact derivatives.

Equal expressions are one object, so `is` compares them and a shared part is computed once.
"""

import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from service.stats.arrays import Floats


class Op(IntEnum):
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    EXP = 4
    LOG = 5
    SQRT = 6
    AT_ZERO = 7  # its first argument at dose 0, and its second at every other dose
    STEP = 8  # 1 where its argument is positive, and 0 elsewhere
    NUMBER = 9
    SYMBOL = 10


@dataclass(frozen=True, eq=False)
class Expression:
    op: Op
    arguments: tuple["Expression", ...] = field(repr=False)
    number: float
    symbols: frozenset[str]

    def __add__(self, other: "Term") -> "Expression":
        return apply(Op.ADD, self, other)

    def __radd__(self, other: float) -> "Expression":
        return apply(Op.ADD, other, self)

    def __sub__(self, other: "Term") -> "Expression":
        return apply(Op.SUBTRACT, self, other)

    def __rsub__(self, other: float) -> "Expression":
        return apply(Op.SUBTRACT, other, self)

    def __mul__(self, other: "Term") -> "Expression":
        return apply(Op.MULTIPLY, self, other)

    def __rmul__(self, other: float) -> "Expression":
        return apply(Op.MULTIPLY, other, self)

    def __truediv__(self, other: "Term") -> "Expression":
        return apply(Op.DIVIDE, self, other)

    def __rtruediv__(self, other: float) -> "Expression":
        return apply(Op.DIVIDE, other, self)

    def __neg__(self) -> "Expression":
        return apply(Op.SUBTRACT, 0, self)


Term = Expression | float

_IN_NUMPY: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.SQRT: np.sqrt,
    Op.STEP: lambda value: np.heaviside(value, 0),
}

_known: WeakValueDictionary[object, Expression] = WeakValueDictionary()
_lock = threading.Lock()


def _interned(op: Op, arguments: tuple[Expression, ...], value: float, names: frozenset[str]) -> Expression:
    # The key holds ids, not the arguments: it must not keep them alive.
    key = (op, tuple(map(id, arguments)), repr(value), names)
    with _lock:
        return _known.setdefault(key, Expression(op, arguments, value, names))


def number(value: float) -> Expression:
    return _interned(Op.NUMBER, (), value + 0.0, frozenset())


def symbol(name: str) -> Expression:
    return _interned(Op.SYMBOL, (), math.nan, frozenset([name]))


def symbols(names: str) -> list[Expression]:
    return [symbol(name) for name in names.split()]


DOSE = symbol("dose")
ZERO = number(0)
ONE = number(1)


def apply(op: Op, *terms: Term) -> Expression:
    arguments = tuple(term if isinstance(term, Expression) else number(term) for term in terms)
    names = frozenset[str]().union(*(argument.symbols for argument in arguments))
    if op is Op.AT_ZERO:
        names |= DOSE.symbols
    return _simplified(op, arguments[0], arguments[-1]) or _interned(op, arguments, math.nan, names)


def _simplified(op: Op, a: Expression, b: Expression) -> Expression | None:
    """Drop zeros and ones. Finding the linear parameters rests on a zero derivative being `ZERO`."""
    both_numbers = a.op is b.op is Op.NUMBER
    match op:
        case Op.ADD if both_numbers:
            return number(a.number + b.number)
        case Op.ADD if a is ZERO:
            return b
        case Op.SUBTRACT if both_numbers:
            return number(a.number - b.number)
        case Op.ADD | Op.SUBTRACT if b is ZERO:
            return a
        case Op.SUBTRACT if a is b:
            return ZERO
        case Op.MULTIPLY if ZERO in (a, b):
            return ZERO
        case Op.MULTIPLY if both_numbers:
            return number(a.number * b.number)
        case Op.MULTIPLY if a is ONE:
            return b
        case Op.DIVIDE if b is ZERO:
            return None
        case Op.DIVIDE if both_numbers:
            return number(a.number / b.number)
        case Op.MULTIPLY | Op.DIVIDE if b is ONE:
            return a
        case Op.DIVIDE if a is ZERO:
            return ZERO
        case Op.AT_ZERO if a is b:
            return a
        case Op.EXP | Op.LOG | Op.SQRT | Op.STEP if both_numbers:
            with np.errstate(all="ignore"):
                return number(float(_IN_NUMPY[op](a.number)))
    return None


def exp(term: Term) -> Expression:
    return apply(Op.EXP, term)


def log(term: Term) -> Expression:
    return apply(Op.LOG, term)


def expit(logit: Expression) -> Expression:
    return 1 / (1 + exp(-logit))


def larger(a: Expression, b: Expression) -> Expression:
    step = apply(Op.STEP, a - b)
    return step * a + (1 - step) * b


def at_zero(limit: Term, elsewhere: Term) -> Expression:
    """For an expression that has a limit at dose 0 but no value there."""
    return apply(Op.AT_ZERO, limit, elsewhere)


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Every part of the expressions once, each after its arguments."""
    done: dict[Expression, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [argument for argument in stack[-1].arguments if argument not in done]
        if waiting:
            stack.append(waiting[0])
        else:
            done[stack.pop()] = None
    return list(done)


def substitute(root: Expression, values: dict[str, Expression]) -> Expression:
    new = {symbol(name): value for name, value in values.items()}
    for part in in_order([root]):
        if part not in new:
            new[part] = apply(part.op, *(new[a] for a in part.arguments)) if part.arguments else part
    return new[root]


def sharing_reciprocals(roots: list[Expression]) -> list[Expression]:
    """With a divisor that is used again taken once as a reciprocal. That is faster, and may move the last digit."""
    parts = in_order(roots)
    uses = Counter(part.arguments[1] for part in parts if part.op is Op.DIVIDE)
    new: dict[Expression, Expression] = {}
    for part in parts:
        arguments = [new[each] for each in part.arguments]
        if part.op is Op.DIVIDE and uses[part.arguments[1]] > 1:
            new[part] = arguments[0] * (1 / arguments[1])
        else:
            new[part] = apply(part.op, *arguments) if arguments else part
    return [new[root] for root in roots]


def evaluate(
    root: Expression, values: Mapping[str, Floats], largest_exponent: float = math.inf
) -> dict[Expression, Floats]:
    """Every part's value, in plain NumPy. It is for checking a curve; the kernels do the computing."""
    found = {symbol(name): value for name, value in values.items()}
    with np.errstate(all="ignore"):
        for part in in_order([root]):
            arguments = [found[argument] for argument in part.arguments]
            if part.op is Op.NUMBER:
                found[part] = np.array(part.number)
            elif part.op is Op.AT_ZERO:
                found[part] = np.where(found[DOSE] > 0, arguments[1], arguments[0])
            elif part.op is Op.EXP:
                found[part] = np.exp(np.minimum(arguments[0], largest_exponent))
            elif arguments:
                found[part] = _IN_NUMPY[part.op](*arguments)
    return found


def derivative(root: Expression, name: str) -> Expression:
    slopes: dict[Expression, Expression] = {}
    for part in in_order([root]):
        if name not in part.symbols:
            slopes[part] = ZERO
        elif part.op is Op.SYMBOL:
            slopes[part] = ONE
        else:
            slopes[part] = _chain_rule(part, slopes[part.arguments[0]], slopes[part.arguments[-1]])
    return slopes[root]


def _chain_rule(part: Expression, da: Expression, db: Expression) -> Expression:
    a = part.arguments[0]
    b = part.arguments[-1]
    match part.op:
        case Op.MULTIPLY:
            return da * b + a * db
        case Op.DIVIDE:
            return (da - part * db) / b  # no b², which would overflow long before the answer does
        case Op.EXP:
            return part * da
        case Op.LOG:
            return da / a
        case Op.SQRT:
            return da / (2 * part)
        case Op.STEP:
            return ZERO
        case _:
            return apply(part.op, da, db)
