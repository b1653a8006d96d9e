"""From the `pedigree` and `matrices` keys to a Relationship."""

from collections.abc import Sequence

from reml._core.arrays import Array
from reml.errors import ConfigError, at_key, nearest
from reml.genetics.pedigree import Lineage, lineage_of
from reml.genetics.relationship import Relationship
from reml.notes import Notes
from reml.spec.config import Config


def load_relationship(
    config: Config, name: str | None, recorded: Sequence[Array], notes: Notes
) -> Relationship:
    """The pedigree's relationship, or the matrix of this name.

    `recorded` has the distinct labels of each column that uses it. All are among its labels
    afterwards, except for a 0 that stands for nobody.
    """
    if name is None:
        return _own_pedigree(config, notes).relationship(recorded, notes)
    if name not in config.matrices:
        raise ConfigError(f"There is no '{name}' in `matrices`. {nearest(name, config.matrices)}".strip())
    from reml.genetics.matrices import load_matrix, load_single_step  # a plain pedigree fit needs none of it

    spec, what = config.matrices[name], f"Matrix '{name}'"
    with at_key("matrices", name):
        if spec.pedigree is None:
            return load_matrix(spec, recorded, what, notes)
        lineage = _own_pedigree(config, notes) if spec.pedigree is True else lineage_of(spec.pedigree, notes)
        if spec.sources:
            return load_single_step(lineage, spec, recorded, what, notes)
        return lineage.relationship(recorded, notes)


def _own_pedigree(config: Config, notes: Notes) -> Lineage:
    if config.pedigree is None:
        raise ConfigError("This needs a pedigree. Add the key `pedigree`, with a file of id, sire and dam.")
    with at_key("pedigree"):
        return lineage_of(config.pedigree, notes)
