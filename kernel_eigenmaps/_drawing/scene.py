"""What a picture shows, whichever library draws it: the points, any new ones, and colours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._core.arrays import Array
from .._inputs.mistakes import warn_if_features
from .colors import Coloring
from .subjects import Coordinates, plane


@dataclass(frozen=True)
class Scene:
    points: list[Array]  # (n, 2) or (n, 3): the fitted ones, and any new ones
    axis_names: list[str]
    coloring: Coloring

    @classmethod
    def of(
        cls,
        Y: Any,
        new: Any,
        colors: tuple[Any, Any],
        choose: Callable[[Coordinates], list[int]],
        cmap: Any,
        integers: str = "either",
    ) -> "Scene":
        """``choose`` gives the columns of Y to draw. For ``integers``, see `Coloring.of`."""
        fitted = Coordinates.of(Y, colors[0])
        chosen = choose(fitted)
        points, colored = [fitted.values[:, chosen]], [fitted.color]
        if new is not None:
            others = Coordinates.of(new, colors[1], "new", without=colors[0])
            points.append(others.values[:, _counterparts(chosen, fitted, others, Y)])
            colored.append(others.color)
        integers = "classes" if fitted.are_clusters else integers
        coloring = Coloring.of(colored, [len(values) for values in points], cmap, integers)
        names = [fitted.names[at] for at in chosen] + [""] * (len(chosen) == 1)
        return cls([plane(values) for values in points], names, coloring)


def _counterparts(chosen: list[int], fitted: Coordinates, new: Coordinates, Y: Any) -> list[int]:
    """The columns of the new rows: by name if they share any with the fitted, or by position."""
    labels, own = fitted.columns or fitted.output_names, new.columns or []
    if set(labels) & set(own):
        if missing := [labels[at] for at in chosen if labels[at] not in own]:
            raise ValueError(f"new has no column of numbers named {missing[0]!r}, as Y has.")
        return [own.index(labels[at]) for at in chosen]
    width, new_width = fitted.values.shape[1], new.values.shape[1]
    if new.columns is not None and new_width > width:
        raise ValueError(
            f"new has {new_width} columns of numbers, and none is named as one of the {width} "
            "coordinates. Pass only those, as model.transform(X_new) gives them."
        )
    warn_if_features(new.values, fitted.values, getattr(Y, "n_features_in_", None))
    if new_width <= max(chosen):
        raise ValueError(f"new has no column {max(chosen)}; its shape is {new.values.shape}.")
    return chosen
