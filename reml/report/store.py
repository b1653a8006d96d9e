"""Results to the files of a folder, and back."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from reml.errors import OutputError
from reml.inference.blocks import Block
from reml.report import tables
from reml.report.csv_files import read_csv, write_csv
from reml.report.folder import INDEX, Folder, recover
from reml.report.page import page
from reml.report.results import FORMAT, Results
from reml.report.summary import summary

COMPONENTS = ("term", "parameter", "estimate", "se", "status")
REQUIRED = ("converged", "loglik", "components", "covariances")
ROW_WORK = 300  # operations to write a row


def file_names(table_names: Iterable[str]) -> list[str]:
    return ["summary.txt", "report.html", "components.csv", *(f"{name}.csv" for name in table_names), INDEX]


def save(results: Results, folder: Folder) -> None:
    document: dict[str, Any] = results.document | {
        "files": file_names(results.tables),
        "tables": {name: _described(blocks) for name, blocks in results.tables.items()},
    }
    all_tables = {"components": [tables.block_of(document["components"], COMPONENTS)], **results.tables}
    writers = {f"{name}.csv": partial(write_csv, blocks=blocks) for name, blocks in all_tables.items()}
    writers["summary.txt"] = partial(_write_text, lambda: summary(results))
    writers["report.html"] = partial(_write_text, lambda: page(results))
    writers[INDEX] = partial(_write_text, lambda: as_json(document))
    folder.publish(writers, ROW_WORK * sum(own["rows"] for own in document["tables"].values()))


def _write_text(make: Callable[[], str], path: Path) -> None:
    path.write_text(make(), "utf-8", errors="replace")


def _described(blocks: list[Block]) -> dict[str, Any]:
    return {
        "rows": sum(map(tables.length, blocks)),
        "columns": {name: tables.kind(blocks, name) for name in tables.names(blocks)},
    }


def as_json(document: dict[str, Any]) -> str:
    """Strict JSON, with a line for each key, and for each item of a list of rows."""
    dumps = json.JSONEncoder(allow_nan=False).encode

    def spelt(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            return "[\n    " + ",\n    ".join(map(dumps, value)) + "\n  ]"
        return dumps(value)

    return "{\n" + ",\n".join(f"  {dumps(key)}: {spelt(value)}" for key, value in document.items()) + "\n}\n"


def read_json(path: Path, newest: int, required: Iterable[str]) -> dict[str, Any]:
    """A file of ours, whose `format` this version understands."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise OutputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise OutputError(f"{path} is damaged ({error}). Fit the model again.") from None
    version = document.get("format") if isinstance(document, dict) else None
    if isinstance(version, int) and version > newest:
        raise OutputError(f"{path} has format {version}, and this reml reads up to {newest}. Upgrade reml.")
    if not isinstance(version, int) or version < 1 or any(key not in document for key in required):
        raise OutputError(f"{path} is damaged, or was not written by reml. Fit the model again.")
    return dict(document)


def read_document(path: Path) -> dict[str, Any]:
    """`path` is a folder of results, or its results.json."""
    if not path.is_file():
        recover(path)
        if not (path / INDEX).exists():
            raise OutputError(f"There is no {INDEX} in {path}. Name a folder that a fit has written.")
    return read_json(path if path.is_file() else path / INDEX, FORMAT, REQUIRED)


def read_results(path: Path) -> Results:
    document, folder = read_document(path), path.parent if path.is_file() else path
    if not isinstance(document.get("tables"), dict):
        raise OutputError(f"The {INDEX} of {folder} lists no tables. Fit the model again.")
    return Results(
        document, {name: _read_table(folder / f"{name}.csv", own) for name, own in document["tables"].items()}
    )


def _read_table(path: Path, described: dict[str, Any]) -> list[Block]:
    try:
        block = read_csv(path, described["columns"])
        if block and (rows := tables.length(block)) != described["rows"]:
            raise ValueError(f"it has {rows} rows, not {described['rows']}")
    except OSError as error:
        raise OutputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError) as error:
        raise OutputError(f"{path} is not as the fit wrote it ({error}). Fit the model again.") from None
    if not block:
        return []
    return _by_term(block) if path.stem == "solutions" else [block]


def _by_term(block: Block) -> list[Block]:
    """A block for each term, as a fit gives them."""
    terms = np.asarray(block["term"])
    edges = [0, *np.flatnonzero(terms[1:] != terms[:-1]) + 1, len(terms)]
    return [
        {name: column[start:stop] for name, column in block.items()} | {"term": terms[start]}
        for start, stop in pairwise(edges)
        if stop > start
    ] or [block]
