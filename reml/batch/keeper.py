"""Where the fits of a batch are kept: each in a folder of its own, or in memory."""

from pathlib import Path
from typing import Any

from reml.batch import folds
from reml.errors import OutputError
from reml.inference.blocks import Block
from reml.report import store
from reml.report.folder import claim
from reml.report.results import Results

ERROR = "error.txt"


class InMemory:
    def __init__(self) -> None:
        self._results: dict[str, Results] = {}

    def finished(self, name: str, fingerprint: str) -> dict[str, Any] | None:
        return None

    def keep(self, name: str, results: Results) -> None:
        self._results[name] = results

    def keep_failure(self, name: str, reason: str) -> None:
        self._results.pop(name, None)

    def results(self, name: str) -> Results:
        return self._results[name]

    def validation(self, name: str) -> Block:
        return self._results[name].tables[folds.TABLE][0]


class InFolders:
    def __init__(self, out: Path, inputs: list[Path]) -> None:
        self._out, self._inputs = out, inputs

    def finished(self, name: str, fingerprint: str) -> dict[str, Any] | None:
        """The results.json of an earlier run of this very fit, if all its files are still there."""
        try:
            document = store.read_document(self._out / name)
        except OutputError:
            return None
        is_same = document.get("batch", {}).get("fingerprint") == fingerprint
        is_whole = is_same and all((self._out / name / file).is_file() for file in document["files"])
        return document if is_whole else None

    def keep(self, name: str, results: Results) -> None:
        with claim(self._out / name, self._inputs) as folder:
            store.save(results, folder)

    def keep_failure(self, name: str, reason: str) -> None:
        """In place of any earlier results, which would pass for this fit's."""
        with claim(self._out / name, self._inputs) as folder:
            folder.publish({ERROR: lambda path: path.write_text(f"{reason}\n", "utf-8", errors="replace")})

    def results(self, name: str) -> Results:
        return store.read_results(self._out / name)

    def validation(self, name: str) -> Block:
        return self.results(name).tables[folds.TABLE][0]


Keeper = InMemory | InFolders
