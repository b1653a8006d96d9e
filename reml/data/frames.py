"""The columns of a pandas or polars frame, or of a dict of arrays. Neither library is imported."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reml._core.arrays import Array
from reml.data.cells import spell
from reml.data.column import Classes
from reml.errors import DataError


def collected(frame: Any) -> Any:
    """The contents of a lazy frame."""
    return frame.collect() if hasattr(type(frame), "collect") else frame


def _series(frame: Any) -> tuple[list[tuple[Any, Any]], bool]:
    """The name and values of each column, and whether the first is the frame's index."""
    index: list[tuple[Any, Any]] = []
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        index, columns = _index(frame), list(frame.items())
    elif hasattr(frame, "get_columns"):
        columns = [(series.name, series) for series in frame.get_columns()]
    elif isinstance(frame, Mapping):
        columns = list(frame.items())
    else:
        raise DataError(
            f"A {type(frame).__name__} is not a table. Give a path, a data frame or a dict of arrays."
        )
    return index + columns, bool(index)


def frame_columns(frame: Any) -> tuple[list[str], list[Array], bool]:
    """The names and the arrays, and whether the first column is the frame's index."""
    series, indexed = _series(collected(frame))
    names = [str(name).strip() for name, _ in series]
    arrays = [_array(name, values) for name, (_, values) in zip(names, series, strict=True)]
    for name, array in zip(names, arrays, strict=True):
        if len(array) != len(arrays[0]):
            raise DataError(
                f"Column '{name}' has {len(array)} values, but '{names[0]}' has {len(arrays[0])}."
            )
    return names, arrays, indexed


def frame_classes(frame: Any, arrays: list[Array]) -> list[Classes]:
    is_typed = any(array.dtype.kind in "fiu" for array in arrays) or any(map(_holds_numbers, arrays))
    return [_classes(own, array, is_typed) for (_, own), array in zip(_series(frame)[0], arrays, strict=True)]


def _holds_numbers(array: Array) -> bool:
    """As the objects from a list may. NaN is no sign of that, for it also marks missing text."""
    return any(type(cell) in (int, float) and cell == cell for cell in np.ma.compressed(array[:1000]))


def _classes(values: Any, array: Array, is_typed: bool) -> Classes:
    """Categories are classes, and so are digits kept as text in a frame whose other numbers are not."""
    dtype: Any = getattr(values, "dtype", None)
    kind = type(dtype).__name__
    if kind == "Enum" or getattr(dtype, "ordered", False):
        return tuple(dict.fromkeys(spell(level) for level in dtype.categories))
    if kind.startswith("Categorical"):
        return ()
    if is_typed and array.dtype.kind in "OU":
        cells = (cell for cell in np.ma.compressed(array) if cell is not None)
        return () if all(isinstance(cell, str) and cell.isdecimal() for cell in cells) else None
    return None


def _index(frame: Any) -> list[tuple[Any, Any]]:
    """The levels of a pandas index that carry labels, rather than count the rows."""
    index = frame.index
    if index.nlevels == 1 and index.name is None:
        square = len(index) == len(frame.columns) and set(map(str, index)) == set(map(str, frame.columns))
        labels_numbers = index.dtype.kind == "O" and index.is_unique and _is_numeric(frame)
        return [("", index)] if square or labels_numbers else []
    named = [name for name in index.names if name is not None and name not in frame.columns]
    return [(name, index.get_level_values(index.names.index(name))) for name in named]


def _is_numeric(frame: Any) -> bool:
    return all(dtype.kind in "fiu" for dtype in frame.dtypes)


def _array(name: str, values: Any) -> Array:
    """A one-dimensional array, masked where values are missing, in which integers stay integers."""
    if hasattr(values, "isna"):
        return _from_pandas(values)
    if hasattr(values, "is_null"):
        if values.dtype.is_integer() or values.dtype.is_float():
            return np.ma.array(values.fill_null(0).to_numpy(), mask=values.is_null().to_numpy())
        values = values.to_list()
    if isinstance(values, list | tuple | range):
        return np.fromiter(values, object, len(values))
    if (array := np.asanyarray(values)).ndim != 1:
        raise DataError(f"Column '{name}' must be a list or an array of one dimension.")
    return array


def _from_pandas(values: Any) -> Array:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiubM":
        return np.asarray(values)
    missing = np.asarray(values.isna())
    if values.dtype.kind in "fiub" and hasattr(values.dtype, "numpy_dtype"):
        return np.ma.array(values.to_numpy(values.dtype.numpy_dtype, na_value=0), mask=missing)
    return np.ma.array(np.asarray(values.astype(object)), mask=missing)
