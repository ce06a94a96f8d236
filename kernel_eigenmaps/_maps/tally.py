"""What a map remembers of the batches that it was fitted to."""

from dataclasses import dataclass, replace

from .._core.arrays import Array


@dataclass(frozen=True)
class Tally:
    """For each kernel, how many rows were nearest to it."""

    counts: Array  # (K,) of the rows that have shaped the map
    unheeded: Array  # (K,) of the rows that could not, being too few or no random sample
    size: float  # the map weighs as much as one part of this many rows

    def share_of(self, n_rows: int) -> float:
        """The weight of a further part, against the map's and its own together.

        It goes by the cube of the size. A part with few rows is not only noisy: its graph joins
        rows that are far apart, and every such part errs in the same way.
        """
        return float((n_rows / self._size_with(n_rows)) ** 3)

    def with_part(self, counts: Array, n_rows: int) -> "Tally":
        return replace(self, counts=self.counts + counts, size=self._size_with(n_rows))

    def with_unheeded(self, counts: Array) -> "Tally":
        return replace(self, unheeded=self.unheeded + counts)

    def _size_with(self, n_rows: int) -> float:
        return float((self.size**3 + n_rows**3) ** (1 / 3))
