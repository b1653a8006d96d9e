"""A first, commented config for a file of records."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

from reml.data.reader import read_table
from reml.model.roles import PARENTS, Guess, Roles, guess_roles
from reml.notes import Notes
from reml.report.layout import printable
from reml.spec.formula import Name
from reml.spec.tables import TableSource
from reml.spec.validation import validate

MAX_LISTED = 60


def first_config(data: Path, pedigree: Path | None, folder: Path) -> str:
    """Its paths start from `folder`."""
    table = read_table(validate(TableSource, {"file": data}), Notes(), True)
    roles = guess_roles(table, pedigree)
    lines = [f"# A first guess at a model for {data.name}, which has {len(table):,} records of:"]
    lines += [f"#   {own.name:<16} {_described(own)}" for own in roles.columns[:MAX_LISTED]]
    if len(roles.columns) > MAX_LISTED:
        lines.append(f"#   and {len(roles.columns) - MAX_LISTED:,} more columns")
    lines += ["", f"title: {_scalar(f'Analysis of {roles.response.name}')}"]
    lines.append(f"data: {_path(data, folder)}  # paths are relative to this file")
    if pedigree:
        lines.append(f"pedigree: {_path(pedigree, folder)}")
    return "\n".join(map(printable, [*lines, *_model(roles)]))


def _model(roles: Roles) -> list[str]:
    return [
        "",
        "# Numeric columns that are classes. Other numbers are covariates; text is always a class.",
        f"factors: [{', '.join(_scalar(own.name) for own in roles.fixed if own.is_numeric)}]",
        "",
        "# The trait to analyse. For several, give a list, and write trait:sex and us(trait):nrm(id).",
        f"response: {_scalar(roles.response.name)}",
        "",
        "# Fixed effects: a + b, a:b for an interaction, a*b for all three.",
        f"fixed: {_scalar(' + '.join(Name(own.name).text for own in roles.fixed) or '1')}",
        "",
        "# Random terms, as name: term. A bare column has independent levels; nrm() follows the pedigree.",
        *(_random(roles.subject, roles.records) if roles.subject else ("# random:", "#   blocks: block")),
    ]


def _random(subject: Guess, records: int) -> Iterator[str]:
    column, is_parent = Name(subject.name).text, subject.is_named(PARENTS)
    yield "random:"
    yield f"  {'parent' if is_parent else 'animal'}: {_scalar(f'nrm({column})')}"
    if is_parent:
        heritability = "4 * parent / (parent + residual)"
    elif records > 1.5 * len(subject.levels):
        yield f"  permanent: {_scalar(f'ide({column})')}  # records are repeated"
        heritability = "animal / (animal + permanent + residual)"
    else:
        heritability = "animal / (animal + residual)"
    yield from ("", "# Functions of the variances, which get standard errors.", "functions:")
    yield f"  h2: {heritability}"


def _described(own: Guess) -> str:
    if own.fault or not len(own.levels):
        return own.fault or "empty"
    if own.is_numeric and own.levels.dtype != object:
        numbers = "whole numbers" if own.is_whole else "numbers"
        kind = f"{numbers} from {own.levels.min():.10g} to {own.levels.max():.10g}"
    else:
        kind = f"labels such as {', '.join(str(level)[:20] for level in own.levels[:3])}"
    missing = f", {own.missing:,} missing" if own.missing else ""
    return f"{kind}; {len(own.levels):,} distinct{missing}"


def _scalar(text: str) -> str:
    """JSON's quoting is YAML's too."""
    is_keyword = text.casefold() in ("null", "true", "false")
    is_plain = re.fullmatch(r"[\w./][\w./+() -]*(?<! )", text) and not is_keyword
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def _path(path: Path, folder: Path) -> str:
    try:
        near = path if path.is_absolute() else Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # another drive
        near = path.absolute()
    return _scalar(near.as_posix())
