"""A table of predictions as a pandas frame, with what goes with it."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from reml.inference.blocks import Block
from reml.report import tables


class PredictionFrame(pd.DataFrame):
    """A frame made from this one is a plain frame. The comparisons are None unless they were asked for."""

    _metadata = ["mean_sed", "sed", "pairwise", "covariance", "details", "warnings"]
    mean_sed: float
    sed: pd.DataFrame | None
    pairwise: pd.DataFrame | None
    covariance: pd.DataFrame | None
    details: dict[str, Any]  # what was held, averaged and left out
    warnings: list[str]


def prediction_frame(
    by_suffix: Mapping[str, list[Block]], details: Mapping[str, Any], warnings: Sequence[str]
) -> PredictionFrame:
    frames = {suffix: tables.frame(blocks) for suffix, blocks in by_suffix.items()}
    # A covariate or a level may be called `level` or `term`, which other tables keep as text.
    main = PredictionFrame(frames[""].astype(dict.fromkeys(details["numeric"], float)))
    extras = {
        "mean_sed": tables.as_float(details["mean_sed"]),
        "sed": _square(frames.get("_sed")),
        "pairwise": frames.get("_pairwise"),
        "covariance": _square(frames.get("_covariance")),
        "details": dict(details),
        "warnings": list(warnings),
    }
    for name, value in extras.items():
        object.__setattr__(main, name, value)  # pandas would overwrite a column of the same name
    return main


def _square(frame: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if frame is None else frame.set_index(frame.columns[0]).astype(float)
