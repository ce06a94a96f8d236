"""A column of labels as plain classes that can be saved, and back in the column's own type."""

from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, plain
from .._inputs.labels import in_order, read_classes
from .model import LabelShares


class ReadLabel(NamedTuple):
    classes: list[Any]  # numbers, or else text
    codes: Array  # each cell's place among them; negative if it has none
    dtype: str | None  # the classes' own type, if their text stands for dates, periods or intervals
    is_ordered: bool


def read_label(reference: Any, name: str) -> ReadLabel:
    if name not in reference.obs:
        raise ValueError(
            f"labels names {name!r}, which is no column of the reference's obs. That has "
            f"{list(reference.obs)}."
        )
    given = reference.obs[name]
    read_classes(given, f"obs[{name!r}]", reference.n_obs)  # refuses fractions, and no label at all
    column = given.astype("category").cat
    if given.dtype != "category" and column.categories.inferred_type == "string":
        column = column.reorder_categories(in_order(set(column.categories))).cat
    categories = column.categories
    classes = [plain(one) for one in categories.tolist()]
    dtype = "date" if categories.inferred_type == "date" else str(categories.dtype)
    texts = [one if isinstance(one, int | float) else str(one) for one in classes]
    try:
        is_restored = texts != classes and _typed(texts, dtype).equals(categories)
    except ValueError:  # other objects stay text
        is_restored = False
    codes = column.codes.to_numpy(np.intp)
    return ReadLabel(texts, codes, dtype if is_restored else None, bool(column.ordered))


def label_column(label: LabelShares, codes: Array) -> Any:
    """A categorical of these classes."""
    import pandas as pd  # which anndata needs too

    categories = label.classes if label.dtype is None else _typed(label.classes, label.dtype)
    return pd.Categorical.from_codes(codes, categories, ordered=label.is_ordered)


def with_unknown(column: Any, unknown: Any, is_novel: Array) -> Any:
    """A copy of the categorical, in which the novel cells have the label that ``unknown`` says."""
    column = column.copy()
    if unknown is None:
        return column
    if unknown == "auto":
        unknown = np.nan
    elif unknown not in column.categories.tolist():
        column = column.add_categories([unknown])
        if column.categories.dtype == object:  # h5ad cannot hold classes of several types
            texts, unknown = column.categories.astype(str), str(unknown)
            column = column.set_categories(column.categories[~texts.duplicated()])
            column = column.rename_categories(texts.unique())
    column[is_novel] = unknown
    return column


def _typed(texts: list[Any], dtype: str) -> Any:
    import pandas as pd

    try:
        if dtype == "date":
            return pd.Index(pd.DatetimeIndex(texts).date)
        if dtype.startswith("interval"):
            kind = pd.api.types.pandas_dtype(dtype)
            ends = zip(*(text[1:-1].split(", ") for text in texts), strict=True)
            left, right = (pd.Index(end).astype(kind.subtype) for end in ends)
            return pd.IntervalIndex.from_arrays(left, right, kind.closed)
        return pd.Index(texts, dtype=dtype)
    except (AttributeError, OverflowError, TypeError) as error:
        raise ValueError(f"The classes {texts[:3]} are not of the type {dtype!r}.") from error
