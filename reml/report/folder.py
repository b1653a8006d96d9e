"""A folder in which the files of a run appear together or not at all.

They are written to a hidden folder, which one rename marks as ready. Then the earlier run's files move out,
results.json first, and the new ones move in, results.json last. Whoever next opens the folder finishes a
move that was cut short.
"""

import json
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from reml._core import threads
from reml.errors import OutputError, examples

INDEX = "results.json"
MANIFEST = ".reml-files"  # the names of the files that are ours
WRITING, READY = ".reml-writing", ".reml-ready"
OUTGOING = ".outgoing"  # inside READY: the earlier run's files that have yet to move out

Writers = Mapping[str, Callable[[Path], object]]


class Folder:
    """Use inside `claim`."""

    def __init__(self, path: Path, inputs: Collection[Path]) -> None:
        self.path, self.inputs = path, inputs

    def check(self, names: Iterable[str]) -> None:
        """Refuse names that would replace an input, or any other file that is not ours."""
        names, ours = list(names), self._ours()
        if odd := [name for name in names if not _is_file_name(name)]:
            raise OutputError(
                f"'{odd[0]}' cannot be the name of a result file. Give the table a plainer name."
            )
        present = [name for name in sorted({*names, *ours}) if os.path.lexists(self.path / name)]
        for name in present:
            if any(_is_same(self.path / name, source) for source in self.inputs):
                raise OutputError(
                    f"Results in {self.path} would replace {name}, an input. Choose another folder."
                )
        if foreign := [name for name in present if name not in ours or (self.path / name).is_dir()]:
            raise OutputError(
                f"Results in {self.path} would replace {examples(foreign)}, which reml did not write. "
                "Move what is in the way, or choose another folder."
            )

    def publish(self, writers: Writers, work: float = 0.0) -> None:
        """Each writer is given the path at which to write its file. `work` counts the operations of all."""
        self.check(writers)
        scratch = self.path / WRITING
        try:
            with writing_to(self.path):
                scratch.mkdir()
                threads.run_each(lambda name, write: write(scratch / name), list(writers.items()), work)
                (scratch / MANIFEST).write_text(json.dumps({"files": list(writers)}), "utf-8")
                (scratch / OUTGOING).write_text(json.dumps({"files": sorted(self._ours())}), "utf-8")
                scratch.rename(self.path / READY)
                _move_in(self.path)
        finally:
            with writing_to(self.path):
                _tidy(self.path)

    def _ours(self) -> set[str]:
        """A copy of the folder may lack the hidden list, and a user may have deleted results.json."""
        return _listed(self.path / MANIFEST) | _listed(self.path / INDEX)


@contextmanager
def claim(path: Path, inputs: Collection[Path] = ()) -> Iterator[Folder]:
    """Make the folder, prove that it can be written, and keep other runs out of it."""
    with writing_to(path):
        made = [own for own in (path, *path.parents) if not own.exists()]
        if not made and not path.is_dir():
            raise OutputError(f"Cannot write results to {path}: it is a file. Choose a folder.")
        path.mkdir(parents=True, exist_ok=True)
    with _locked(path):
        try:
            with writing_to(path):
                _tidy(path)
                (path / WRITING).mkdir()
                try:
                    (path / WRITING / MANIFEST).write_bytes(b"{}")
                finally:
                    _tidy(path)
            yield Folder(path, inputs)
        finally:
            with suppress(OSError):  # only an empty folder can be removed
                for own in made:
                    own.rmdir()


def recover(path: Path) -> None:
    """Before reading: finish a move that a kill cut short."""
    if (path / READY).exists():
        with _locked(path), writing_to(path):
            _tidy(path)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"Cannot write to {path}: {error.strerror or error}. Make room there, or choose another folder."
        ) from None


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system drops the lock when its process dies, so none is ever stale."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with writing_to(path):
        descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OutputError(f"Another run is writing to {path}. Wait, or choose another folder.") from None
        except OSError:
            pass  # a network file system without locks
        yield
    finally:
        os.close(descriptor)


def _tidy(path: Path) -> None:
    if (path / READY).exists():
        _move_in(path)
    shutil.rmtree(path / WRITING, ignore_errors=True)


def _move_in(path: Path) -> None:
    """Safe to repeat from any point. Old files are deleted last, because that is the slow part."""
    ready = path / READY
    incoming = sorted(_listed(ready / MANIFEST), key=lambda name: name == INDEX)
    for number, name in enumerate(sorted(_listed(ready / OUTGOING), key=lambda name: name != INDEX)):
        with suppress(FileNotFoundError):
            if not (path / name).is_dir():
                os.replace(path / name, ready / f".old-{number}")
    (ready / OUTGOING).unlink(missing_ok=True)
    for name in [*incoming, MANIFEST]:
        with suppress(FileNotFoundError):
            os.replace(ready / name, path / name)
    shutil.rmtree(ready)


def _listed(path: Path) -> set[str]:
    try:
        document = json.loads(path.read_bytes())
        is_ours = path.name != INDEX or {"format", "loglik", "components"} <= document.keys()
        return set(filter(_is_file_name, document["files"])) if is_ours else set()
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return set()


def _is_file_name(name: str) -> bool:
    return 0 < len(name.encode()) < 250 and not name.startswith(".") and not set(name) & set("/\\\0")


def _is_same(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)
