"""Everything that a fit reports, as plain data: the contents of results.json, and the tables."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from reml.inference.blocks import Block

FORMAT = 1


@dataclass
class Results:
    document: dict[str, Any]  # results.json
    tables: dict[str, list[Block]]  # by file name, without .csv


def plain(value: Any) -> Any:
    """Python's own types, with None for a missing number."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
