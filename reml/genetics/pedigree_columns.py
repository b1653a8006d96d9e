"""Find the animals, sires and dams among the columns of a pedigree file."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from reml._core.arrays import Array
from reml.data import Column, Table, match
from reml.errors import ConfigError, DataError, examples
from reml.genetics.sources import read_source
from reml.notes import Notes
from reml.spec.genetics import PedigreeSpec

ROLES = ("id", "sire", "dam")
# The likeliest name comes first. Case, punctuation and "id" before or after a name are ignored.
NAMES = {
    "id": "id animal individual indiv ind iid self progeny offspring calf tree genotype entry name tier",
    "sire": "sire father dad male maleparent pollenparent pat bull ram boar vater pere padre parent1",
    "dam": "dam mother mum mom female femaleparent seedparent mat ewe sow mutter mere madre parent2",
    "mgs": "mgs maternalgrandsire damsire sireofdam mgsire",
}
NUMBERED = {"sire": "sire|father", "dam": "dam|mother", "mgs": "mgs"}
NO_PARENT = re.compile("sex|gen|year|group|herd|fam", re.IGNORECASE)
HEADER_WORDS = ("id", "animal", "sire", "dam", "father", "mother", "mgs")


def read_pedigree_table(spec: PedigreeSpec, notes: Notes) -> tuple[Table, dict[str, Column]]:
    """The table, and its column for each role. A pedigree of one parent lacks the other's."""
    given = list(spec.columns.values() if isinstance(spec.columns, dict) else spec.columns or ())
    extra = [name for name in (spec.selfing, spec.x_linked) if isinstance(name, str)]
    expected = [name for name in (*HEADER_WORDS, *given, *extra) if not name.isdecimal()]
    # Codes given by column refer to the new names, so they wait until the columns have them.
    missing = [] if isinstance(spec.missing, dict) else spec.missing
    plain = spec.model_copy(update={"columns": None, "missing": missing})
    table = read_source(plain, spec.file, notes, expected=expected)
    if _header_is_an_animal(table, spec):
        table = read_source(plain, spec.file, notes, header=False)
    elif header := _overlooked_header(table):
        table = read_source(plain, spec.file, notes, header=True, expected=header)
    if len(table.names) < 2:
        raise DataError(
            f"{table.source} has one column, but a pedigree has an animal, its sire and its dam on each "
            "line. If they are there, give the `delimiter`."
        )
    table, candidates = _apply_names(table, given) if isinstance(spec.columns, tuple) else (table, None)
    if isinstance(spec.missing, dict):
        for name, codes in spec.missing.items():
            table = table.with_column(replace(table.column(name), missing_codes=codes))
    if isinstance(spec.columns, dict):
        return table, _as_told(table, {str(role): name for role, name in spec.columns.items()})
    first = 1 if table.has_row_names and len(table.names) > 3 else 0
    candidates = candidates or list(table.columns[first:])
    spoken_for = [column_at(table, name).name for name in extra]
    candidates = [table.column(c.name) if isinstance(spec.missing, dict) else c for c in candidates]
    return table, _roles(table, [c for c in candidates if c.name not in spoken_for], spec.third, notes)


def column_at(table: Table, name: str) -> Column:
    """The column with this name, or else with this number."""
    if name not in table and name.isdecimal() and 1 <= int(name) <= len(table.names):
        return table.columns[int(name) - 1]
    return table.column(name)


def warn_of_other_ids(table: Table, roles: dict[str, Column], unlisted: Array, notes: Notes) -> None:
    """Parents that the ids lack but a spare column has show that the wrong column was taken as the ids."""
    used = {column.name for column in roles.values()}
    for column in (column for column in table.columns if column.name not in used):
        with suppress(DataError):  # a spare column need not hold labels
            levels = column.labels().levels
            found = match(unlisted, levels, Notes(), table.source) >= 0
            if len(levels) >= 0.9 * len(table) and found.mean() > 0.5:
                notes.warn(
                    f"{table.source}: most parents are in '{column.name}' and not in '{roles['id'].name}', "
                    "which was taken as the id, so their own parents are lost. Name the id in `columns`."
                )


def _header_is_an_animal(table: Table, spec: PedigreeSpec) -> bool:
    """A first line such as `Bess,0,0` can pass for a header."""
    if not table.has_header or not hasattr(spec.file, "read_bytes"):
        return False
    return any(name in ("0", "NA", "*", ".") for name in table.names[1:3]) and table.names[1:3] != ["0", "1"]


def _overlooked_header(table: Table) -> list[str]:
    """Above ids that are words, `Tier,Vater,Mutter` looks like an animal. Unlike one, it has no relatives."""
    if table.has_header:
        return []
    first = [str(column.texts()[0]) for column in table.take(np.array([0])).columns]
    roles = _named([replace(column, name=name) for column, name in zip(table.columns, first, strict=True)])
    names = [column.name for column in roles.values()]
    if len(names) < 2 or sum(name in own.all_levels for name in names for own in table.columns) > len(names):
        return []
    return names


def _apply_names(table: Table, names: list[str]) -> tuple[Table, list[Column]]:
    """A list picks columns that the header has, and otherwise names the first ones."""
    if names and all(name in table for name in names):
        return table, [table.column(name) for name in names]
    if not 2 <= len(names) <= len(table.names):
        raise ConfigError(
            f"`columns` gives {len(names)} names, but {table.source} has {len(table.names)} columns."
        )
    if table.has_header and len(names) < len(table.names) and any(name in table for name in names):
        table.column(next(name for name in names if name not in table))  # raises, with the nearest name
    named = [replace(column, name=name) for column, name in zip(table.columns, names, strict=False)]
    return replace(table, columns=[*named, *table.columns[len(names) :]]), named


def _as_told(table: Table, names: dict[str, str]) -> dict[str, Column]:
    roles = {role: column_at(table, name) for role, name in names.items()}
    if "id" not in roles or len(roles) < 2 or len({id(column) for column in roles.values()}) < len(roles):
        raise ConfigError("`columns` needs different columns for `id` and for `sire`, `dam` or both.")
    return roles


def _key(column: Column) -> str:
    return re.sub(r"[\W_]", "", column.name.casefold())


def _named(columns: list[Column]) -> dict[str, Column]:
    """The column of each role in NAMES that has one."""
    keys, found = [_key(column) for column in columns], {}
    for role, names in NAMES.items():
        spellings = (spelling for name in names.split() for spelling in (name, f"{name}id", f"id{name}"))
        if spelling := next((spelling for spelling in spellings if spelling in keys), None):
            found[role] = columns[keys.index(spelling)]
    # A name such as `sire_no` is trusted only beside one for the other parent, and never in the first column.
    numbered = {
        role: column
        for role, pattern in NUMBERED.items()
        for column in reversed(columns[1:])
        if re.fullmatch(f"({pattern})(no|nr|num|number|code|tag|reg)", _key(column))
    } | found
    return numbered if "sire" in numbered and numbered.keys() & {"dam", "mgs"} else found


def _roles(table: Table, columns: list[Column], third: str, notes: Notes) -> dict[str, Column]:
    roles = _named(columns)
    if (grandsires := roles.pop("mgs", None)) is not None:
        if third == "mgs":
            roles["dam"] = grandsires
        elif "dam" not in roles:
            raise ConfigError(
                f"{table.source} has '{grandsires.name}' in place of the dam. Add `third: mgs`."
            )
    is_doubtful = False
    spare = [column for column in columns if column not in roles.values()]
    if len(columns) < 2 or not (spare or "id" in roles):
        raise ConfigError(
            f"{table.source} needs a column of animals and one of parents. Name them in `columns`."
        )
    if roles.keys() <= {"id"}:
        if roles and roles["id"] is not columns[0] and len(columns) == 3:
            roles, spare = {}, columns  # such as `hybrid, tester, name`: the order says more than one name
        places = [role for role in (ROLES if len(columns) > 2 else ("id", "dam")) if role not in roles]
        roles |= dict(zip(places, spare, strict=False))
        is_doubtful = len(columns) > 3 or any(NO_PARENT.match(column.name) for column in columns[1:])
    elif "id" not in roles:
        roles["id"] = spare.pop(0)
    for role in {"sire", "dam"} - roles.keys():
        _fill_lone_parent(
            table, roles, role, [column for column in spare if column not in roles.values()], notes
        )
    if table.has_header and any(column.name.casefold() != role for role, column in roles.items()):
        taken = ", ".join(f"'{roles[role].name}' as the {role}" for role in ROLES if role in roles)
        said = f"{table.source}: took {taken.replace('the dam', f'the {third}')}"
        if is_doubtful:
            notes.warn(f"{said}, by their order alone. Confirm or correct that with `columns`.")
        else:
            notes.remark(f"{said}.")
    return roles


def _fill_lone_parent(
    table: Table, roles: dict[str, Column], role: str, spare: list[Column], notes: Notes
) -> None:
    """Only one parent's column has a telling name. The other's is the one that holds animals, if any does."""
    if len(spare) == 1 and not NO_PARENT.match(spare[0].name):
        levels = spare[0].labels().levels
        if 2 * (match(levels, roles["id"].labels().levels, Notes(), table.source) >= 0).sum() >= len(levels):
            roles[role] = spare[0]
            return
    if spare:
        notes.warn(
            f"{table.source} has no column named '{role}', so every {role} was taken as unknown. "
            f"If they are in {examples(repr(column.name) for column in spare)}, say so in `columns`."
        )
