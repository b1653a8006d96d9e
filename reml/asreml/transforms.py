"""Transformations, !FILTER and the arithmetic of the model line, as expressions."""

import re
from dataclasses import replace

import numpy as np

from reml._core.arrays import Floats
from reml.asreml.fields import MAX_FIELDS, Step
from reml.asreml.quoting import enclosed
from reml.asreml.records import Records
from reml.asreml.words import NUMBER, Line, plain

MAX_EXPRESSION = 15_000
_COMPARISONS = {"": "==", "==": "==", "<>": "!=", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_TEMPLATES = {
    "+": "{x} + {v}",
    "-": "{x} - {v}",
    "*": "{x} * {v}",
    "ABS": "abs({x})",
    "EXP": "exp({x})",
    "MAX": "max({x}, {v})",
    "MIN": "min({x}, {v})",
    "MOD": "ifelse({x} < 0, -(abs({x}) % abs({v})), {x} % abs({v}))",
    "NA": "ifelse(missing({x}), {v}, {x})",
    "REPLACE": "ifelse({x} == {v}, {w}, {x})",
    "RESCALE": "({x} + {v}) * {w}",
    "ARCSIN": "asin(sqrt({x} / {v}))",
}
_INEQUALITIES = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}
ARITHMETIC = ("log", "sqrt", "sqr", "inv", "pow", "sin", "cos", "abs", *_INEQUALITIES)  # on the model line


def apply_transformations(records: Records) -> None:
    owners: tuple[object, ...] = ()
    target, (repeats, target_step, argument_step) = 0, (1, 1, 0.0)
    for step in records.fields.steps:
        line = step.line
        if step.owners != owners:
            owners, target, repeats = step.owners, step.owners[0].slot, 1
        if step.operator == "TARGET":
            target = _slot(records, step.arguments[0], line)
        elif step.operator in ("DO", "ENDDO"):
            defaults = (str(len(owners)) if step.operator == "DO" else "1", "1", "0")
            first, second, third = (*step.arguments, *defaults[len(step.arguments) :])
            repeats, target_step = line.whole(first, 1, MAX_FIELDS), line.whole(second)
            argument_step = line.real(third)
        elif step.operator == "RESCALE" and target == step.owners[0].slot:
            for member in step.owners:
                _apply(records, step, member.slot)
        else:
            for i in range(repeats):
                _apply(records, _advanced(records, step, i * argument_step), target + i * target_step)
    _filter(records)


def _slot(records: Records, word: str, line: Line) -> int:
    return int(word[1:]) if re.fullmatch(r"V[0-9]{1,4}", word) else records.find(word, line).slot


def _advanced(records: Records, step: Step, by: float) -> Step:
    if not by or not step.arguments:
        return step
    first, *rest = step.arguments
    if NUMBER.fullmatch(first):
        return replace(step, arguments=(plain(step.line.real(first) + by), *rest))
    return replace(step, arguments=(f"V{_slot(records, first, step.line) + int(by)}", *rest))


def _operand(records: Records, word: str, line: Line) -> str:
    if word == "*":
        return "NA"
    if NUMBER.fullmatch(word):
        return plain(line.real(word))
    if word == "V0":
        return records.stored("record", records.table.records.astype(float))
    return records.value(_slot(records, word, line), line)


def _apply(records: Records, step: Step, target: int) -> None:
    line, operator = step.line, step.operator
    operands = [_operand(records, word, line) for word in step.arguments]
    for operand in operands:
        records.note_codings(operand)
    if operator == "=":
        records.values[target] = operands[0]
        return
    x = enclosed(records.value(target, line))
    records.note_codings(x)
    if found := re.fullmatch(r"(DV|D)([<>=]*)", operator):
        records.keep(_kept(x, found[1], _COMPARISONS[found[2]], operands[0]), line)
        return
    records.values[target] = text = _result(records, step, x, operands)
    if len(text) > MAX_EXPRESSION or text.count("(") > 20:
        records.values[target] = records.stored("computed", records.evaluate(text, line))


def _kept(x: str, operator: str, comparison: str, value: str) -> str:
    """!D also drops a record in which the field is missing, and !DV does not."""
    if value == "NA":
        return f"not missing({x})"
    condition = f"{x} {_OPPOSITES[comparison]} {enclosed(value)}"
    return condition if operator == "D" else f"missing({x}) or {condition}"


def _result(records: Records, step: Step, x: str, operands: list[str]) -> str:
    operator, (v, w, *_) = step.operator, (*map(enclosed, operands), "", "")
    if operator in _TEMPLATES:
        return _TEMPLATES[operator].format(x=x, v=v, w=w)
    if operator in _COMPARISONS:
        return f"{x} {_COMPARISONS[operator]} {v}"
    if operator[0] == "M":
        return x if v == "NA" else f"ifelse({x} {_COMPARISONS[operator[1:]]} {v}, NA, {x})"
    if operator == "/":
        is_safe = NUMBER.fullmatch(operands[0]) and v != "0"
        return f"{x} / {v}" if is_safe else f"ifelse({v} == 0, ifelse({x} == 0, 0, NA), {x} / {v})"
    if operator == "^":
        return _power(x, v)
    if operator in ("COS", "SIN"):
        return _wave(operator.lower(), x, v)
    if operator == "SEQ":
        return records.stored("sequence", _runs(records.evaluate(x, step.line)))
    return recoded(x, operands, inverse=operator == "SUB")


def arithmetic(name: str, x: str, arguments: list[str], line: Line) -> str:
    """A function such as log(v, r) as an expression. `arguments` are those after v."""
    values = [enclosed(plain(line.real(word))) for word in arguments]
    needed = int(name in ("pow", *_INEQUALITIES))
    if not needed <= len(values) <= 1 + (name == "pow"):
        raise line.error(f"{name}() has the wrong number of arguments.")
    if name in _INEQUALITIES:
        return f"{x} {_INEQUALITIES[name]} {values[0]}"
    if name in ("sin", "cos"):
        return _wave(name, x, "".join(values))
    exponent = values.pop(0) if name == "pow" else {"log": "0", "inv": "(-1)"}.get(name, "0.5")
    shifted = " + ".join([x, *values])
    if name == "abs":
        return f"abs({shifted})"
    return _power(shifted if exponent in ("0", "0.5") else enclosed(shifted), exponent)


def _power(x: str, exponent: str) -> str:
    return {"0": f"log({x})", "0.5": f"sqrt({x})"}.get(exponent, f"{x}^{exponent}")


def _wave(function: str, x: str, period: str) -> str:
    return f"{function}(2 * pi * {x} / {period})" if period else f"{function}({x})"


def recoded(x: str, values: list[str], inverse: bool = False) -> str:
    """The codes 1, 2, ... to the values, or the reverse. Anything else becomes 0."""
    pairs = (f"{value}, {code}" if inverse else f"{code}, {value}" for code, value in enumerate(values, 1))
    return f"recode({x}, {', '.join(pairs)}, 0)"


def _runs(values: Floats) -> Floats:
    known, runs = ~np.isnan(values), np.full(len(values), np.nan)
    runs[known] = np.cumsum(np.diff(values[known], prepend=np.nan) != 0)
    return runs


def _filter(records: Records) -> None:
    options = records.job.options
    if qualifier := options.get("FILTER"):
        x = enclosed(records.value(records.find(qualifier.word(), qualifier.line).slot, qualifier.line))
        records.note_codings(x)
        if "SELECT" in options:
            records.keep(f"{x} == {plain(options['SELECT'].real())}", qualifier.line)
        if "EXCLUDE" in options or "SELECT" not in options:
            excluded = plain(options["EXCLUDE"].real()) if "EXCLUDE" in options else "0"
            records.keep(_kept(x, "DV", "==", excluded), qualifier.line)
    elif stray := options.get("SELECT") or options.get("EXCLUDE"):
        raise stray.line.error(f"!{stray.name} needs !FILTER, to name its field.")
