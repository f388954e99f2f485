"""An interpreter for expressions, so that one set of compiled kernels serves every curve.

Each instruction works on all lanes, so choosing it costs next to nothing for each data set. The instructions that
do not depend on the dose come first, and are run again only after a parameter has changed. Then comes log(dose), if it
is needed, which a caller that meets the same doses again and again can supply.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.elementary import exp, log
from service.stats.compiled.expression import DOSE, Expression, Op, apply, in_order, symbol
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, Lanes, load, sqrt, store, where

# Columns of an instruction.
_OPERATION, _RESULT, _FIRST, _SECOND = range(4)
# Entries of `lines`: where the next run starts, where the dose's part starts, and where that goes on after log(dose).
_NEXT_RUN, _DOSE_PART, _AFTER_LOG = range(3)


class Machine(NamedTuple):
    """A program with its own registers. Register 0 is the dose, and the parameters follow it."""

    code: Integers  # a row an instruction: operation, result, first argument, second argument
    outputs: Integers
    registers: Floats
    lines: Integers  # places in the code


@dataclass(frozen=True)
class Program:
    code: Integers
    outputs: Integers
    initial: Floats  # the registers before a run: the constants are in place
    places: Mapping[str, int]
    lines: tuple[int, int, int]

    def holding(self, fixed: Mapping[str, float]) -> "Program":
        initial = self.initial.copy()
        for name, value in fixed.items():
            initial[self.places[name]] = value
        return replace(self, initial=initial)

    def machine(self) -> Machine:
        registers = scratch(self.initial.size)
        registers[:] = self.initial[:, None]
        return Machine(code=self.code, outputs=self.outputs, registers=registers, lines=np.array(self.lines))

    def __call__(self, dose: Floats, theta: Floats) -> Floats:
        """The outputs [output, arm, data set] at doses [arm, data set] and θ [parameter, data set]."""
        values = np.empty((self.outputs.size, len(dose), max(dose.shape[1], theta.shape[1])))
        _evaluate(self.machine(), floats(dose), floats(theta), values)
        return values


def assemble(outputs: Sequence[Expression], names: Sequence[str]) -> Program:
    """A program for the outputs, with parameters in the order of `names`. A register is reused after its last use."""
    log_dose = apply(Op.LOG, DOSE)
    parts = sorted(in_order(outputs), key=lambda part: ("dose" in part.symbols, part is not log_dose))
    dose_free = [part for part in parts if part.arguments and "dose" not in part.symbols]
    leaves = dict.fromkeys([DOSE, *map(symbol, names), *(part for part in parts if not part.arguments)])
    place = {leaf: index for index, leaf in enumerate(leaves)}
    last_use = {argument: part for part in parts for argument in part.arguments}
    kept = {*leaves, *outputs, *dose_free}
    size = len(place)
    spare: list[int] = []
    code = []
    for part in parts:
        if not part.arguments:
            continue
        spare += sorted({place[a] for a in part.arguments if last_use[a] is part and a not in kept})
        if spare:
            place[part] = spare.pop()
        else:
            place[part] = size
            size += 1
        code.append((part.op, place[part], place[part.arguments[0]], place[part.arguments[-1]]))
    initial = np.zeros(size)
    initial[: len(leaves)] = [leaf.number for leaf in leaves]
    dose_part = len(dose_free)
    after_log = dose_part + 1 if log_dose in parts else dose_part
    return Program(
        code=np.array(code, dtype=np.int64).reshape(-1, 4),
        outputs=np.array([place[output] for output in outputs], dtype=np.int64),
        initial=initial,
        places={name: index + 1 for index, name in enumerate(names)},
        lines=(0, dose_part, after_log),
    )


@inline
def run(machine: Machine, dose: Lanes) -> None:
    store(machine.registers[0], dose)
    _execute(machine.code, machine.lines[_NEXT_RUN], len(machine.code), machine.registers)
    machine.lines[_NEXT_RUN] = machine.lines[_DOSE_PART]


@inline
def needs_log(machine: Machine) -> bool:
    found: bool = machine.lines[_AFTER_LOG] > machine.lines[_DOSE_PART]
    return found


@inline
def run_with_log(machine: Machine, dose: Lanes, log_dose: Lanes) -> None:
    store(machine.registers[0], dose)
    if machine.lines[_NEXT_RUN] < machine.lines[_DOSE_PART]:
        _execute(machine.code, machine.lines[_NEXT_RUN], machine.lines[_DOSE_PART], machine.registers)
        machine.lines[_NEXT_RUN] = machine.lines[_DOSE_PART]
    if needs_log(machine):
        store(machine.registers[machine.code[machine.lines[_DOSE_PART], _RESULT]], log_dose)
    _execute(machine.code, machine.lines[_AFTER_LOG], len(machine.code), machine.registers)


@inline
def set_parameter(machine: Machine, index: int, value: Lanes) -> None:
    store(machine.registers[index + 1], value)
    machine.lines[_NEXT_RUN] = 0


@inline
def output(machine: Machine, index: int) -> Lanes:
    return load(machine.registers[np.uint64(machine.outputs[np.uint64(index)])])


@inline
def _execute(code: Integers, first: int, end: int, registers: Floats) -> None:
    for line in range(np.uint64(first), np.uint64(end)):
        op = code[line, _OPERATION]
        a = load(registers[np.uint64(code[line, _FIRST])])
        b = load(registers[np.uint64(code[line, _SECOND])])
        if op == Op.MULTIPLY:
            value = a * b
        elif op == Op.DIVIDE:
            value = a / b
        elif op == Op.ADD:
            value = a + b
        elif op == Op.SUBTRACT:
            value = a - b
        elif op == Op.EXP:
            value = exp(a)
        elif op == Op.LOG:
            value = log(a)
        elif op == Op.SQRT:
            value = sqrt(a)
        elif op == Op.STEP:
            value = where(a > 0.0, 1.0, 0.0)
        else:
            value = where(load(registers[0]) > 0.0, b, a)
        store(registers[np.uint64(code[line, _RESULT])], value)


@kernel
def _evaluate(machine: Machine, dose: Floats, theta: Floats, values: Floats) -> None:
    for start in range(0, values.shape[2], WIDTH):
        for j in range(len(theta)):
            set_parameter(machine, j, read(theta[j], start))
        for arm in range(len(dose)):
            run(machine, read(dose[arm], start))
            for index in range(len(values)):
                write(values[index, arm], start, output(machine, index))


class Machines(NamedTuple):
    """Several programs in arrays of one type, so that a kernel can choose among them."""

    code: Integers
    starts: Integers  # [program, and one more]: its first line
    outputs: Integers  # [program, output]
    registers: Floats  # [program, register]
    lines: Integers  # [program, 3]


def machines(programs: Sequence[Program]) -> Machines:
    outputs = np.zeros((len(programs), max(each.outputs.size for each in programs)), dtype=np.int64)
    registers = scratch(len(programs), max(each.initial.size for each in programs))
    for k, each in enumerate(programs):
        outputs[k, : each.outputs.size] = each.outputs
        registers[k, : each.initial.size] = each.initial[:, None]
    return Machines(
        code=np.concatenate([each.code for each in programs]),
        starts=np.cumsum([0, *(len(each.code) for each in programs)]),
        outputs=outputs,
        registers=registers,
        lines=np.array([each.lines for each in programs]),
    )


@inline
def machine_at(several: Machines, k: int) -> Machine:
    return Machine(
        several.code[several.starts[k] : several.starts[k + 1]],
        several.outputs[k],
        several.registers[k],
        several.lines[k],
    )
