"""The parameters of a running fit, saved after each iteration so that it can go on after a kill."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from reml.engine.optimiser import Iteration
from reml.errors import OutputError, examples
from reml.model.build import Model
from reml.report.folder import writing_to
from reml.report.results import plain
from reml.report.store import as_json, read_json

FORMAT = 1
NAME = "reml-restart.json"
FREE_TO_CHANGE = ("title", "functions", "predict", "tabulate", "options")
SECONDS_WORTH_SYNCING = 1.0


class Restart:
    """`config` is as resolved, and `inputs` has the digest of each of its files."""

    def __init__(self, folder: Path, config: Mapping[str, Any], inputs: Mapping[str, str | None]) -> None:
        self.path, self._partial = folder / NAME, folder / f".{NAME}"
        self._model = {
            key: _by_content(own, inputs) for key, own in config.items() if key not in FREE_TO_CHANGE
        }
        self.done = 0  # iterations before this run

    def write(self, model: Model, iteration: Iteration) -> None:
        values = zip(model.parameter_names(), iteration.theta, strict=True)
        document = {
            "format": FORMAT,
            "iteration": self.done + iteration.number,
            "loglik": iteration.loglik,
            "model": self._model,
            "components": [{"term": term, "parameter": name, "estimate": x} for (term, name), x in values],
        }
        with writing_to(self.path.parent):
            try:
                with self._partial.open("w", encoding="utf-8") as file:
                    file.write(as_json(plain(document)))
                    if iteration.seconds > SECONDS_WORTH_SYNCING:  # so that it outlives a power cut
                        file.flush()
                        os.fsync(file.fileno())
                os.replace(self._partial, self.path)
            finally:
                self._partial.unlink(missing_ok=True)

    def read(self) -> dict[str, Any] | None:
        """The saved parameters in the form of starting values; None if there are none."""
        if not self.path.exists():
            return None
        saved = read_json(self.path, FORMAT, ("iteration", "model", "components"))
        if [type(saved[key]) for key in ("iteration", "model", "components")] != [int, dict, list]:
            raise OutputError(f"{self.path} is damaged. Start afresh without `resume`.")
        old, new = saved["model"], self._model
        if changed := [key for key in {**old, **new} if old.get(key) != new.get(key)]:
            raise OutputError(
                f"{self.path} was saved by a different model: {examples(changed, 12)} changed since. "
                "Undo the change, or start afresh without `resume`."
            )
        self.done = saved["iteration"] - 1  # the saved point is evaluated once more
        return {"components": saved["components"], "covariances": {}}

    def remove(self) -> None:
        with writing_to(self.path.parent):
            self.path.unlink(missing_ok=True)


def _by_content(value: Any, inputs: Mapping[str, str | None]) -> Any:
    """Digests in place of paths: a file may move, but not change."""
    if isinstance(value, dict):
        return {key: _by_content(item, inputs) for key, item in value.items()}
    if isinstance(value, list):
        return [_by_content(item, inputs) for item in value]
    return inputs.get(value, value) if isinstance(value, str) else value
