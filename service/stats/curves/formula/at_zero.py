"""The limit of an expression as the dose falls to 0, where plain arithmetic gives 0/0 or 0·∞.

Limits are expressions in the parameters, so their derivatives are exact too. Signs are read off sample values.
"""

import math
from collections.abc import Mapping

import numpy as np

from service.stats.arrays import Floats
from service.stats.compiled.expression import (
    DOSE,
    ZERO,
    Expression,
    Op,
    apply,
    at_zero,
    derivative,
    evaluate,
    in_order,
    number,
    substitute,
    symbol,
)

_MINUS_INFINITY = number(-math.inf)
_INFINITE = (number(math.inf), _MINUS_INFINITY)
_STAND_INS = {name: symbol(name) for name in "ab"}


class _NoLimitError(Exception):
    pass


def with_limit(expression: Expression, samples: Mapping[str, Floats], top: float) -> Expression:
    """The same function, defined at dose 0 if it has a limit there for all the sampled parameter values."""
    finder = _Finder(samples, top)
    try:
        limit = finder.limit(expression, 0)
    except _NoLimitError:
        return expression
    if limit in _INFINITE or not finder.singular:
        return expression
    logged = [part.arguments[0] for part in in_order([expression]) if part.op in (Op.LOG, Op.SQRT)]
    if finder.order or any(not finder.at(argument, 1e-30 * top).all() for argument in logged):
        # Just above 0, a quotient such as (1 − exp(−x))/x is all rounding error, and a log is of 0. Stay clear.
        floor = top * (10 ** (-16 / (finder.order + 1)) if finder.order else 1e-10)
        expression = substitute(expression, {"dose": apply(Op.SQRT, DOSE * DOSE + floor**2)})
    return at_zero(limit, expression)


class _Finder:
    def __init__(self, samples: Mapping[str, Floats], top: float) -> None:
        self._samples = samples
        self._top = top
        self.singular = False  # whether plain arithmetic fails at 0, in the value or a derivative
        self.order = 0  # of the deepest use of l'Hôpital's rule

    def limit(self, root: Expression, depth: int) -> Expression:
        found: dict[Expression, Expression] = {}
        for part in in_order([root]):
            if "dose" not in part.symbols or part is DOSE:
                found[part] = ZERO if part is DOSE else part
                continue
            value = self._combine(part, found[part.arguments[0]], found[part.arguments[-1]], depth)
            found[part] = ZERO if not np.any(self.at(value, 0.0)) else value
            self.singular |= value in _INFINITE or (part.op is Op.SQRT and found[part] is ZERO)
        return found[root]

    def at(self, expression: Expression, dose: float) -> Floats:
        return evaluate(expression, {**self._samples, "dose": np.array(dose)})[expression]

    def _combine(self, part: Expression, a: Expression, b: Expression, depth: int) -> Expression:
        infinite = a in _INFINITE, b in _INFINITE
        if part.op is Op.DIVIDE and a is b is ZERO:
            self.singular = True
            return self._hopital(part, depth) or self._observed(part)
        if part.op is Op.DIVIDE and infinite == (False, True):
            return ZERO
        if part.op is Op.EXP and a is _MINUS_INFINITY:
            return ZERO
        if (all(infinite) and part.op in (Op.ADD, Op.SUBTRACT, Op.DIVIDE)) or (
            any(infinite) and part.op is Op.MULTIPLY and ZERO in (a, b)
        ):
            return self._observed(part)
        if any(infinite) or (b is ZERO and part.op in (Op.DIVIDE, Op.LOG)):
            return self._infinity(part, a, b)
        return apply(part.op, *(a, b)[: len(part.arguments)])

    def _infinity(self, part: Expression, a: Expression, b: Expression) -> Expression:
        """Its sign must be the same for every sample."""
        zero = np.copysign(0.0, self.at(part.arguments[-1], 1e-9 * self._top))
        values = [self.at(a, 0.0), zero if b is ZERO else self.at(b, 0.0)][-len(part.arguments) :]
        stand_ins = {name: np.asarray(value) for name, value in zip("ab", values, strict=False)}
        shape = apply(part.op, *(_STAND_INS[name] for name in stand_ins))
        result = evaluate(shape, stand_ins)[shape]
        for infinity in _INFINITE:
            if np.all(result == infinity.number):
                return infinity
        raise _NoLimitError

    def _hopital(self, part: Expression, depth: int) -> Expression | None:
        if depth >= 3:
            return None
        above, below = (derivative(each, "dose") for each in part.arguments)
        try:
            if any(self.limit(each, 3) in _INFINITE for each in (above, below)):
                return None
            value = self.limit(above / below, depth + 1)
        except _NoLimitError:
            return None
        self.order = max(self.order, depth + 1)
        return value

    def _observed(self, part: Expression) -> Expression:
        """For powers and logs: follow the values down to the smallest doses at which they can be computed."""
        values = np.array([self.at(part, self._top * 10.0**-digits).ravel() for digits in (4, 8, 16, 32, 64, 128, 256)])
        last = np.isfinite(values).cumprod(axis=0).sum(axis=0) - 1
        if (last < 1).any():
            raise _NoLimitError
        near, nearer = (np.take_along_axis(values, index[None], axis=0)[0] for index in (last - 1, last))
        if (np.abs(nearer) <= 1e-6 * np.abs(values[0])).all():
            return ZERO
        if np.allclose(nearer, nearer[0], rtol=1e-9, atol=0) and np.allclose(near, nearer, rtol=1e-4, atol=0):
            return number(float(f"{nearer[0]:.12g}"))
        if (np.abs(nearer) > 1.5 * np.abs(near)).all() and np.ptp(np.sign(nearer)) == 0:
            return number(math.copysign(math.inf, nearer[0]))
        raise _NoLimitError
