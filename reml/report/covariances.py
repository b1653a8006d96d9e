"""Covariance matrices, correlations and factor loadings, laid out to be read."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from reml.report.layout import Section, Table, matrix, number, numbers, table
from reml.report.results import Results

MAX_ORDER = 12  # of a matrix that is printed whole
MAX_MATRICES = 12
Covariance = Mapping[str, Any]  # a term's entry under `covariances` in results.json


def matrices(results: Results) -> dict[str, Covariance]:
    """The terms that have a matrix."""
    return {name: own for name, own in results.document["covariances"].items() if len(own["labels"]) > 1}


def _is_long_series(block: Covariance) -> bool:
    """Its few parameters say more than its matrix does."""
    variances = np.diag(np.array(block["matrix"], float))
    return (
        len(variances) > MAX_ORDER and "factors" not in block and np.allclose(variances, variances[0], atol=0)
    )


def covariance_sections(results: Results) -> dict[str, Section]:
    blocks = [(name, block) for name, block in matrices(results).items() if not _is_long_series(block)]
    sections = {name: _section(name, block) for name, block in blocks[:MAX_MATRICES]}
    if len(blocks) > MAX_MATRICES:
        more = f"{len(blocks) - MAX_MATRICES} more matrices are in results.json."
        sections[blocks[MAX_MATRICES - 1][0]].parts.append(more)
    return sections


def _section(name: str, block: Covariance) -> Section:
    size = len(block["labels"])
    shape = f"The matrix is {size} x {size}, of rank {block['rank']}."
    return Section(
        f"Covariances of {name}",
        [shape, *(_whole(block) if size <= MAX_ORDER else _abridged(block)), *_loadings(block)],
    )


def _whole(block: Covariance) -> Iterator[Table | str]:
    labels, size = block["labels"], len(block["labels"])
    correlations = np.array(block["correlations"], float)
    if not np.nan_to_num(np.tril(correlations, -1)).any():
        yield _variances(block)
        yield "The covariances are zero."
        return
    texts = iter(numbers([block["matrix"][i][j] for i in range(size) for j in range(i + 1)]))
    cells = [[next(texts) if j <= i else "" for j in range(size)] for i in range(size)]
    yield matrix(labels, labels, cells, "Variances and covariances")
    errors = np.array(block.get("correlation_se", np.full((size, size), np.nan)), float)
    cells = [
        [*(number(r, 3) for r in correlations[i, :i].tolist()), "1", *map(_bracketed, errors[i, i + 1 :])]
        for i in range(size)
    ]
    yield matrix(labels, labels, cells, "Correlations below the diagonal, and their (SEs) above it")


def _bracketed(error: float) -> str:
    return "" if np.isnan(error) else f"({error:.3f})"


def _variances(block: Covariance) -> Table:
    rows = [
        {
            "level": label,
            "variance": block["matrix"][i][i],
            "se": block["se"][i][i] if "se" in block else None,
        }
        for i, label in enumerate(block["labels"])
    ]
    return table(rows, "Variances")


def _abridged(block: Covariance) -> Iterator[Table | str]:
    correlations = np.array(block["correlations"], float)[np.tril_indices(len(block["labels"]), -1)]
    if (known := correlations[~np.isnan(correlations)]).any():
        low, middle, high = np.quantile(known, [0, 0.5, 1])
        yield (
            f"Correlations run from {low:.3f} to {high:.3f}, with a median of {middle:.3f}. "
            "The whole matrix is in results.json."
        )
    if "factors" not in block:
        yield _variances(block)


def _loadings(block: Covariance) -> Iterator[Table | str]:
    if not (factors := block.get("factors")):
        return
    overall = [f"{100 * (share or 0):.1f}%" for share in factors["explained_overall"]]
    total = 100 * sum(filter(None, factors["explained_overall"]))
    yield (
        f"The factors explain {total:.1f}% of the variance: {', '.join(overall)} in turn."
        if len(overall) > 1
        else f"The factor explains {total:.1f}% of the variance."
    )
    shares = 100 * np.array(factors["explained"], float)
    rows = [
        {
            "level": label,
            **{f"loading {k}": loading for k, loading in enumerate(factors["loadings"][i], 1)},
            "specific": factors["specific"][i],
            "variance": block["matrix"][i][i],
            **{f"% by {k}": _percent(share) for k, share in enumerate(shares[i], 1) if len(overall) > 1},
            "% explained": _percent(shares[i].sum()),
        }
        for i, label in enumerate(block["labels"])
    ]
    yield table(rows, "Rotated loadings, specific variances and the variance explained")


def _percent(share: float) -> int | None:
    return None if np.isnan(share) else round(share)
