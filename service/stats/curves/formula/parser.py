"""Text to an expression, by recursive descent.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | power
power   = atom [("^" | "**") signed]
atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from service.stats.compiled.expression import ONE, ZERO, Expression, Op, apply, exp, log, number, substitute, symbol

LONGEST, DEEPEST, MOST_PARAMETERS, LARGEST_CONSTANT = 500, 24, 10, 1e30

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

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[A-Za-z][A-Za-z0-9_]*)|(?P<sign>\*\*|[-+*/^()])"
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
        raise parser.error("This `)` closes nothing" if parser.token == ")" else "An operator such as `*` is missing")
    return Parsed(expression, tuple(parser.parameters))


class _Parser:
    def __init__(self, text: str, fixed: dict[str, Expression]) -> None:
        self._text, self._fixed, self._depth = text, fixed, 0
        self.parameters: dict[str, None] = {}
        self.kind, self.token, self.start = "", "", 0
        self._advance()

    def error(self, what: str, start: int | None = None) -> FormulaError:
        return FormulaError(f"{what} at position {(self.start if start is None else start) + 1}.")

    def _advance(self) -> str:
        passed, self.start = self.token, self.start + len(self.token)
        while self._text[self.start : self.start + 1].isspace():
            self.start += 1
        if found := _TOKEN.match(self._text, self.start):
            self.kind, self.token = found.lastgroup or "", found[0]
        elif self._text[self.start : self.start + 1] == "=":
            raise self.error("Give only what follows the `=`")
        elif self.start == len(self._text):
            self.kind, self.token = "end", ""
        else:
            raise self.error(
                "Only numbers, names, + - * / ^ and round brackets may stand in a formula. Another character is"
            )
        return passed

    def sum(self) -> Expression:
        value = self._product()
        while self.token in ("+", "-"):
            start = self.start
            value = self._checked(value + self._product() if self._advance() == "+" else value - self._product(), start)
        return value

    def _product(self) -> Expression:
        value = self._signed()
        while self.token in ("*", "/"):
            start, sign, other = self.start, self._advance(), self._signed()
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
                start, _ = self.start, self._advance()
                value = self._checked(_power(value, substitute(self._signed(), self._fixed)), start)
        self._depth -= 1
        return value

    def _atom(self) -> Expression:
        start, kind = self.start, self.kind
        if self.token == "(":
            return self._bracketed()
        if kind not in ("number", "name"):
            raise self.error("A number, a name or `(` is missing")
        word = self._advance()
        if kind == "number":
            return self._checked(number(float(word)), start)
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
                f"The functions are {', '.join(FUNCTIONS)}. Another, or a name that lacks its `*`, is", start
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
            raise self.error("A `)` is missing" if self.kind == "end" else "An operator such as `*` is missing")
        self._advance()
        return value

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
    value, count = ONE, int(abs(exponent.number))  # by squaring, so that a negative base keeps its sign
    while count:
        value, base, count = value * base if count % 2 else value, base * base, count // 2
    return value if exponent.number >= 0 else 1 / value
