"""The Nyström extension of a graph's eigenmap to new vertices, given their edges."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import TINY, Array, Matrix, entry_rows, row_blocks
from .._core.lazy import cached_property
from .._search import TreeIndex
from .nystrom import extended

_SAME = 1e-9  # signatures that differ by less than this differ only by rounding


def signatures_of(X: Matrix) -> Array:
    """A fingerprint of three numbers for each row, to recognise the row without keeping it."""
    angles = np.square(np.arange(1.0, X.shape[1] + 1))  # no two sums of these sines are equal
    probes = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(angles))])
    blocks = row_blocks(X.shape[0], X.shape[0] if sparse.issparse(X) else 2**20 // X.shape[1])
    sums = np.vstack([X[block] @ probes for block in blocks])
    totals = np.maximum(sums[:, 2:], TINY)
    return np.hstack([sums[:, :2] / totals, np.log(totals)])


@dataclass(frozen=True)
class AffinityMap:
    """Maps a row of similarities by Nyström's formula.

    A training row is recognised by its signature, and gets its fitted coordinates. The formula
    would move it a little, because the row includes its similarity to itself.
    """

    signatures: Array  # (n, 3) of the training rows
    coordinates: Array  # (n, d)
    density: Array  # (n,) each vertex's factor from the density correction
    components: Array  # (n,) the separately embedded component that each vertex belongs to
    eigenvalues: Array  # (components, d)
    turn: Array | None = None  # (d, d) the rotation or reflection for ``align_to``

    @property
    def block_rows(self) -> int:
        return max(2**22 // len(self.components), 64)

    def __call__(self, X: Matrix) -> Array:
        edges = sparse.csr_array(X.astype(np.float64))
        edges.data = edges.data.clip(0)
        components = self.components[np.ravel(edges.argmax(axis=1))]
        joined = self.components[edges.indices] == components[entry_rows(edges)]
        edges.data *= self.density[edges.indices] * joined
        images, reached = extended(
            edges, self.coordinates, self.eigenvalues[components], self._range
        )
        squared, twins = self._training_rows.query(signatures_of(X), 1)
        is_known = (squared < _SAME**2) & reached[:, None]
        images = np.where(is_known, self.coordinates[twins[:, 0]], images)
        return images if self.turn is None else images @ self.turn

    @cached_property
    def _training_rows(self) -> TreeIndex:
        return TreeIndex(self.signatures)

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        return self.coordinates.min(axis=0), self.coordinates.max(axis=0)
