"""The pedigree and matrices that the random terms refer to."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

from reml._core import threads
from reml._core.arrays import Array, Bools
from reml.errors import ConfigError, at_key, nearest
from reml.genetics.load import load_relationship, read_pedigree
from reml.genetics.pedigree import Lineage
from reml.genetics.relationship import Relationship
from reml.model.description import Description
from reml.model.frame import Frame
from reml.model.observations import Need
from reml.model.random_axes import matrix_name
from reml.model.terms import meeting
from reml.notes import Notes
from reml.spec.config import Config
from reml.spec.formula import Call

Relationships = dict[str | None, Relationship]  # by name in `matrices`; None is the pedigree
INVERSE_WORK = 200  # operations for each animal


def related_needs(description: Description) -> Iterator[tuple[str | None, Need]]:
    """Each use of a column in nrm() or grm(), with the name of its matrix."""
    for need in description.needs:
        if (call := need.use.relationship) and need.in_random:
            with at_key(*need.key):
                name = _checked_matrix_name(call, description.config)
            yield name, need


def reading_pedigree(description: Description) -> AbstractContextManager[Callable[[], Lineage]]:
    """Work out the pedigree while the records are read. It is read once, however many terms use it."""
    is_wanted = any(name is None for name, _ in related_needs(description))
    return threads.meanwhile(partial(read_pedigree, description.config), math.inf if is_wanted else 0)


@contextmanager
def forming_inverses(relationships: Relationships) -> Iterator[None]:
    """A pedigree's inverse is formed on first use, which may as well be during this block."""
    matrices = list(relationships.values())
    work = INVERSE_WORK * sum(len(own.labels) for own in matrices)
    with threads.meanwhile(lambda: [own.precision for own in matrices], work) as finish:
        yield
        finish()


def relationships_of(
    description: Description, frame: Frame, pedigree: Callable[[], Lineage]
) -> Relationships:
    config, notes = description.config, frame.columns.notes
    recorded, found = _recorded(description, frame), {}
    _warn_of_unused(config, set(recorded), notes)
    for name, used in sorted(recorded.items(), key=lambda pair: pair[0] is not None):  # the pedigree first
        with notes.stage("pedigree" if name is None else f"matrix {name}"):
            found[name] = load_relationship(config, name, used, notes, pedigree)
    return found


def _recorded(description: Description, frame: Frame) -> dict[str | None, list[Array]]:
    """For each relationship, the ids in each column that uses it, where that column's terms apply."""
    applies: dict[str | None, dict[str, Bools]] = {}
    for name, need in related_needs(description):
        columns, column = applies.setdefault(name, {}), frame.columns.resolve(need.use.name)
        columns[column] = meeting(need.use.conditions, frame) | columns.get(column, False)
    return {
        name: [frame.take(rows).present(column) for column, rows in columns.items()]
        for name, columns in applies.items()
    }


def _warn_of_unused(config: Config, used: set[str | None], notes: Notes) -> None:
    unused = [f"The matrix '{name}'" for name in config.matrices if name not in used]
    if (
        config.pedigree
        and None not in used
        and not any(own.pedigree is True for own in config.matrices.values())
    ):
        unused.append("The pedigree")
    for what in unused:
        notes.warn(f"{what} is not used: no random term refers to it with nrm() or grm().")


def _checked_matrix_name(call: Call, config: Config) -> str | None:
    name = matrix_name(call, list(config.matrices))
    if name is None and config.pedigree is None:
        raise ConfigError(f"'{call.text}' needs a pedigree. Add the key `pedigree`.")
    if name is not None and name not in config.matrices:
        raise ConfigError(f"There is no '{name}' under `matrices`. {nearest(name, config.matrices)}")
    return name
