"""From the `pedigree` and `matrices` keys to a Relationship."""

from collections.abc import Callable, Sequence

from reml._core.arrays import Array
from reml.errors import ConfigError, at_key
from reml.genetics.pedigree import Lineage, lineage_of
from reml.genetics.relationship import Relationship
from reml.notes import Notes
from reml.spec.config import Config


def read_pedigree(config: Config) -> Lineage:
    """The config's own pedigree, which keeps its notes until it is used."""
    if config.pedigree is None:
        raise ConfigError("This needs a pedigree. Add the key `pedigree`, with a file of id, sire and dam.")
    with at_key("pedigree"):
        return lineage_of(config.pedigree, Notes())


def load_relationship(
    config: Config,
    name: str | None,
    recorded: Sequence[Array],
    notes: Notes,
    pedigree: Callable[[], Lineage] | None = None,
) -> Relationship:
    """The pedigree's relationship, or the matrix of this name.

    `recorded` has the distinct labels of each column that uses it. All are among its labels
    afterwards, except for a 0 that stands for nobody. `pedigree` stands in for `read_pedigree`.
    """

    def own_pedigree() -> Lineage:
        lineage = pedigree() if pedigree else read_pedigree(config)
        notes.absorb(lineage.notes)
        return lineage

    if name is None:
        return own_pedigree().relationship(recorded, notes)
    from reml.genetics.matrices import load_matrix, load_single_step  # a plain pedigree fit needs none of it

    spec, what = config.matrices[name], f"Matrix '{name}'"
    with at_key("matrices", name):
        if spec.pedigree is None:
            return load_matrix(spec, recorded, what, notes)
        lineage = own_pedigree() if spec.pedigree is True else lineage_of(spec.pedigree, notes)
        if spec.sources:
            return load_single_step(lineage, spec, recorded, what, notes)
        return lineage.relationship(recorded, notes)
