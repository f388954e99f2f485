"""Text to an expression, by recursive descent.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | power
power   = atom [("^" | "**") signed]
atom    = number | name | function "(" sum ["," sum] ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from service.stats.compiled.expression import (
    ONE,
    ZERO,
    Expression,
    Op,
    apply,
    exp,
    larger,
    log,
    number,
    substitute,
    symbol,
)

LONGEST = 500
DEEPEST = 24
MOST_PARAMETERS = 10
LARGEST_CONSTANT = 1e30

FUNCTIONS: dict[str, Callable[[Expression], Expression]] = {
    "exp": exp,
    "log": log,
    "ln": log,
    "log10": lambda x: log(x) / math.log(10),
    "log2": lambda x: log(x) / math.log(2),
    "sqrt": lambda x: apply(Op.SQRT, x),
    "expit": lambda x: 1 / (1 + exp(-x)),
    "tanh": lambda x: 1 - 2 / (1 + exp(2 * x)),
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
}
# These have a corner, and take two arguments but for `abs`.
CORNERED: dict[str, Callable[..., Expression]] = {
    "max": larger,
    "min": lambda a, b: -larger(-a, -b),
    "abs": lambda x: larger(x, -x),
}

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[A-Za-z][A-Za-z0-9_]*)|(?P<sign>\*\*|[-+*/^(),])"
)


class FormulaError(ValueError):
    """The message is for the formula's author."""


@dataclass(frozen=True)
class Parsed:
    expression: Expression
    parameters: tuple[str, ...]  # in the order of their first appearance


def parse(text: str, fixed: Mapping[str, float] | None = None) -> Parsed:
    """A fixed parameter in an exponent is read as its number, so that a whole one allows a negative base."""
    if len(text) > LONGEST:
        raise FormulaError(f"The limit is {LONGEST} characters. Shorten the formula.")
    parser = _Parser(text, {name: number(value) for name, value in (fixed or {}).items()})
    expression = parser.sum()
    if parser.kind != "end":
        raise parser.error("This `)` closes nothing") if parser.token == ")" else parser.stray()
    return Parsed(expression, tuple(parser.parameters))


class _Parser:
    def __init__(self, text: str, fixed: dict[str, Expression]) -> None:
        self._text = text
        self._fixed = fixed
        self._depth = 0
        self.parameters: dict[str, None] = {}
        self.kind = ""
        self.token = ""
        self.start = 0
        self._advance()

    def error(self, what: str, start: int | None = None) -> FormulaError:
        return FormulaError(f"{what} at position {(self.start if start is None else start) + 1}.")

    def stray(self) -> FormulaError:
        if self.token == ",":
            return self.error("Write decimals with a point. Only `max` and `min` take a comma, and another is")
        return self.error("An operator such as `*` is missing")

    def _advance(self) -> str:
        passed = self.token
        self.start += len(self.token)
        while self._text[self.start : self.start + 1].isspace():
            self.start += 1
        if found := _TOKEN.match(self._text, self.start):
            self.kind = found.lastgroup or ""
            self.token = found[0]
        elif self._text[self.start : self.start + 1] == "=":
            raise self.error("Give only what follows the `=`")
        elif self.start == len(self._text):
            self.kind = "end"
            self.token = ""
        else:
            raise self.error(
                "Only numbers, names, + - * / ^ and round brackets may stand in a formula. Another character is"
            )
        return passed

    def sum(self) -> Expression:
        value = self._product()
        while self.token in ("+", "-"):
            start = self.start
            sign = self._advance()
            other = self._product()
            value = self._checked(value + other if sign == "+" else value - other, start)
        return value

    def _product(self) -> Expression:
        value = self._signed()
        while self.token in ("*", "/"):
            start = self.start
            sign = self._advance()
            other = self._signed()
            if sign == "/" and other is ZERO:
                raise self.error("There is a division by zero", start)
            value = self._checked(value * other if sign == "*" else value / other, start)
        return value

    def _signed(self) -> Expression:
        self._depth += 1
        if self._depth > DEEPEST:
            raise self.error(f"The limit is {DEEPEST} levels of nesting, and it is passed")
        if self.token in ("+", "-"):
            value = self._signed() if self._advance() == "+" else -self._signed()
        else:
            value = self._atom()
            if self.token in ("^", "**"):
                start = self.start
                self._advance()
                exponent = substitute(self._signed(), self._fixed)
                value = self._checked(_power(value, exponent), start)
        self._depth -= 1
        return value

    def _atom(self) -> Expression:
        start = self.start
        kind = self.kind
        if self.token == "(":
            return self._bracketed()
        if kind not in ("number", "name"):
            raise self.error("A number, a name or `(` is missing")
        word = self._advance()
        if kind == "number":
            return self._checked(number(float(word)), start)
        if word in CORNERED and self.token == "(":  # without a bracket, `max` is a parameter's name
            return self._checked(self._cornered(word, start), start)
        if word in FUNCTIONS:
            if self.token != "(":
                raise self.error(f"The function `{word}` needs `(`")
            return self._checked(FUNCTIONS[word](self._bracketed()), start)
        if word == "e" and self.token in ("^", "**"):
            raise self.error("Write exp(…) for the power of e", start)
        if len(word) > 36:
            raise self.error("A name may have 36 characters, and a longer one is", start)
        if self.token == "(":
            raise self.error(
                f"The functions are {', '.join(FUNCTIONS | CORNERED)}. Another, or a name that lacks its `*`, is", start
            )
        if word != "dose":
            self.parameters[word] = None
        if len(self.parameters) > MOST_PARAMETERS:
            raise self.error(f"The limit is {MOST_PARAMETERS} parameters, and it is passed", start)
        return symbol(word)

    def _bracketed(self) -> Expression:
        self._advance()
        value = self.sum()
        if self.token != ")":
            raise self.error("A `)` is missing") if self.kind == "end" else self.stray()
        self._advance()
        return value

    def _cornered(self, word: str, start: int) -> Expression:
        arguments = []
        if word != "abs":
            self._advance()
            arguments.append(self.sum())
            if self.token != ",":
                raise self.error(f"`{word}` takes two arguments, and a comma is missing")
        arguments.append(self._bracketed())
        if free := sorted(set().union(*(each.symbols for each in arguments)) - {"dose", *self._fixed}):
            raise FormulaError(
                f"`{word}` at position {start + 1} would have a corner that moves with `{free[0]}`. The likelihood "
                "then has a corner at every dose, where the search can stall short of the best fit and standard errors "
                f"do not exist. Hold `{free[0]}` with `model.fixed`, or round the corner: for max(a, b), write "
                "`(a + b + sqrt((a - b)^2 + 0.01)) / 2`."
            )
        return CORNERED[word](*(substitute(each, self._fixed) for each in arguments))

    def _checked(self, value: Expression, start: int) -> Expression:
        if value.op is Op.NUMBER and not abs(value.number) <= LARGEST_CONSTANT:
            raise self.error(f"A constant is undefined, or beyond the limit of {LARGEST_CONSTANT:g},", start)
        return value


def _power(base: Expression, exponent: Expression) -> Expression:
    if base.op is exponent.op is Op.NUMBER:
        try:
            return number(math.pow(base.number, exponent.number))
        except (OverflowError, ValueError):
            return number(math.nan)
    if exponent.op is not Op.NUMBER or not exponent.number.is_integer() or abs(exponent.number) > 64:
        return exp(exponent * log(base))
    # By squaring, so that a negative base keeps its sign.
    value = ONE
    count = int(abs(exponent.number))
    while count:
        if count % 2:
            value = value * base
        base = base * base
        count //= 2
    return value if exponent.number >= 0 else 1 / value
