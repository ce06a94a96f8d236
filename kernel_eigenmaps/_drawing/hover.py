"""Users' text for Plotly, which would read tags, entities, templates and mathematics in it."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._inputs.labels import Column
from .._inputs.rows import column_names

_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;"})
_WIDTH, _MOST_LINES = 80, 10  # Plotly hides a label that is larger than the figure


def escaped(text: Any) -> str:
    return str(text).translate(_ENTITIES).replace("%{", "&#37;{")


@dataclass(frozen=True)
class Hover:
    template: str
    texts: Array  # (n, columns)

    @classmethod
    def of(cls, given: Any, name: str, n_rows: int, drawn: Array) -> "Hover":
        """For the rows that are ``drawn``. If nothing is given, they show their numbers."""
        if given is None:
            return cls("row %{customdata[0]}", drawn[:, None].astype(np.int32))
        labels = column_names(given)
        if labels is None:
            headings, columns = [""], [given]
        else:
            headings = [f"<b>{escaped(label)}</b>: " for label in labels]
            is_pandas = hasattr(given, "iloc")  # whose labels may repeat
            columns = [given.iloc[:, at] if is_pandas else given[c] for at, c in enumerate(labels)]
        texts = np.empty((len(drawn), len(columns)), object)
        for at, column in enumerate(columns):
            # A frame's integers with gaps would reach NumPy as floats, and lose their last digits.
            is_whole = hasattr(column, "to_list") and "Int" in str(column.dtype)
            texts[:, at] = _texts(
                Column.of(column.to_list() if is_whole else column, name, n_rows), drawn
            )
        lines = [f"{heading}%{{customdata[{at}]}}" for at, heading in enumerate(headings)]
        return cls("<br>".join(lines), texts)


def _texts(column: Column, drawn: Array) -> list[str]:
    values, missing = column.values[drawn], column.missing[drawn]
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values, "auto")
    return [
        "" if is_missing else _wrapped(str(value))
        for value, is_missing in zip(values, missing, strict=True)
    ]


def _wrapped(text: str) -> str:
    if len(text) <= _WIDTH:
        return escaped(text)
    lines = textwrap.wrap(text[: 2 * _WIDTH * _MOST_LINES], _WIDTH, max_lines=_MOST_LINES)
    return "<br>".join(map(escaped, lines))
