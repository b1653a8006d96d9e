"""The inputs of a batch: read once by the client, and sent once to each worker.

Pedigrees and matrices travel inverted. Tables travel as their files' bytes, since each fit has its own
`derive`, `filter` and warnings, and must name the same lines as it would alone.
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from reml._core.arrays import Array
from reml.analysis import under
from reml.batch.fingerprint import Fingerprints
from reml.data.files import read_bytes
from reml.data.labels import match
from reml.data.records import evaluate, load_records
from reml.errors import RemlError, at_key
from reml.genetics.labels import are_unknown
from reml.genetics.load import load_relationship
from reml.genetics.pedigree import Pedigree, lineage_of
from reml.model.description import Description
from reml.model.relationships import related_needs
from reml.notes import Notes
from reml.spec.config import Config
from reml.spec.genetics import MatrixSpec, PedigreeSpec
from reml.spec.load import LoadedConfig


@dataclass(frozen=True)
class Ref:
    """Stands in a config for a shared input."""

    key: str


@dataclass(frozen=True)
class File:
    name: str
    content: bytes


@dataclass
class Shared:
    """What every worker holds, each with the notes from reading it."""

    parts: dict[Ref, tuple[Any, Notes]] = field(default_factory=dict)

    def take(self, ref: Ref, notes: Notes) -> Any:
        value, own = self.parts[ref]
        notes.absorb(own)
        return value

    @contextmanager
    def opened(self, config: Config, keys: Sequence[str], notes: Notes) -> Iterator[Config]:
        """The config with the inputs under these keys in place. Files last until the block ends."""
        with tempfile.TemporaryDirectory(prefix="reml-") as folder:

            def restored(ref: Ref | None) -> Any:
                value = ref and self.take(ref, notes)
                if not isinstance(value, File):
                    return value
                path = Path(tempfile.mkdtemp(dir=folder), value.name)
                path.write_bytes(value.content)
                return path

            yield config.model_copy(update={key: _with_files(getattr(config, key), restored) for key in keys})


def _with_files(sources: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of a source, or of a tuple or dict of them, with each `file` changed."""
    if isinstance(sources, dict):
        return {name: _with_files(source, change) for name, source in sources.items()}
    if isinstance(sources, tuple):
        return tuple(_with_files(source, change) for source in sources)
    if sources is None:
        return None
    file = sources.file
    changed = [change(own) for own in file] if isinstance(file, list | tuple) else change(file)
    return sources.model_copy(update={"file": changed})


class Packer:
    """Reads what configs need. Equal inputs are read once, and so is one that cannot be read."""

    def __init__(self, fingerprints: Fingerprints, progress: Notes) -> None:
        self.shared, self._fingerprints, self._progress = Shared(), fingerprints, progress
        self._faults: dict[Ref, RemlError] = {}

    def pack(self, loaded: LoadedConfig) -> LoadedConfig:
        """The same config, with a Ref for each input that it uses and nothing for the others."""
        config = loaded.config
        with under(loaded):
            description = Description(config)
            columns = _related_columns(description)
            update = {
                key: _with_files(getattr(config, key), self._table) for key in ("data", "merge", "bases")
            }
            update["matrices"] = {
                name: MatrixSpec.model_construct(
                    file=self._matrix(description, name, columns[name]) if name in columns else None
                )
                for name in config.matrices
            }
            if config.pedigree and None in columns:
                with at_key("pedigree"):
                    update["pedigree"] = PedigreeSpec.model_construct(file=self._pedigree(config.pedigree))
            elif config.pedigree:
                is_in_matrix = any(spec.pedigree is True for spec in config.matrices.values())
                update["pedigree"] = None if is_in_matrix else PedigreeSpec.model_construct(file=None)
        return replace(loaded, config=config.model_copy(update=update))

    def add(self, identity: Any, read: Callable[[Notes], Any]) -> Ref:
        ref, notes = Ref(self._fingerprints.of(identity)), Notes()
        if ref in self._faults:
            raise self._faults[ref]
        if ref not in self.shared.parts:
            try:
                self.shared.parts[ref] = read(notes), notes
            except RemlError as fault:
                self._faults[ref] = fault
                raise
        return ref

    def _table(self, file: Any) -> Ref:
        return self.add(file, lambda _: File(file.name, read_bytes(file)) if isinstance(file, Path) else file)

    def _pedigree(self, spec: PedigreeSpec) -> Ref:
        def read(notes: Notes) -> Pedigree:
            with self._progress.stage("pedigree"):
                return Pedigree(lineage_of(spec, notes))

        return self.add(["pedigree", spec], read)

    def _matrix(self, description: Description, name: str, columns: list[str]) -> Ref:
        """With a pedigree, it depends on the records too: their animals that it lacks become founders."""
        config, recorded, founders = description.config, [], []
        spec = config.matrices[name]
        source = config.pedigree if spec.pedigree is True else spec.pedigree
        if source:
            with at_key(*(("pedigree",) if spec.pedigree is True else ("matrices", name))):
                pedigree = self.shared.take(self._pedigree(source), Notes())
            recorded = _recorded(description, columns)
            absent = (
                ids[match(ids, pedigree.labels, Notes(), "The data and the pedigree") < 0] for ids in recorded
            )
            founders = [
                [len(ids), *own.tolist()] for ids, own in zip(recorded, absent, strict=True) if len(own)
            ]
            own = spec.model_copy(update={"pedigree": PedigreeSpec.model_construct(file=pedigree)})
            config = config.model_copy(update={"matrices": {name: own}})

        def read(notes: Notes) -> Any:
            with self._progress.stage(f"matrix {name}"):
                return load_relationship(config, name, recorded, notes)

        return self.add([name, spec, source, founders], read)


def _related_columns(description: Description) -> dict[str | None, list[str]]:
    """The columns of animals, by matrix. None is the pedigree."""
    found: dict[str | None, list[str]] = {}
    for name, need in related_needs(description):
        found[name] = list(dict.fromkeys([*found.get(name, ()), need.use.name]))
    return found


def _recorded(description: Description, columns: list[str]) -> list[Array]:
    """The animals of each column, in the records that have a response."""
    table = load_records(description.config, Notes(), description.column_names())
    with at_key("response"):
        lacking = np.all([evaluate(table, text).missing() for text in description.config.response], axis=0)
    with at_key("random"):
        levels = [evaluate(table.take(~lacking), column).labels().levels for column in columns]
    return [ids[~are_unknown(ids)] for ids in levels]
