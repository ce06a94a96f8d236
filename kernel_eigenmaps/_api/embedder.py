"""The estimators that embed rows by way of their graph."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._core.arrays import Array, Matrix, output_dtype, row_blocks, saturated
from .._core.rows import Rows, require_rows
from .._core.runner import Runner
from .._fit.alignment import OldPicture, turned
from .._fit.options import Fit
from .._graph import GraphOptions
from .._inputs.parameters import graph_options
from .._inputs.training import read_training
from .._maps import KernelMap
from .._solve import residuals_from
from .base import Transformer
from .old_model import old_picture, read_old_model


class Embedder(Transformer):
    """An estimator that embeds the rows of X by way of their graph."""

    _embeds_graph_alone: ClassVar[bool] = False  # whether a given graph can tell equal rows apart
    # Each training row's connected component, if a clustering may ask and there are several.
    _row_components: Array | None = None

    n_components: int

    def _read_training(self, X: Any, y: Any, graph: Any, run: Runner) -> tuple[Rows, Matrix | None]:
        with run.stage("reading rows"):
            rows, given = read_training(X, y, graph, self._metric(), run)
            require_rows(rows, self.n_components, copies_count=self._embeds_graph_alone)
        return rows, given

    def _old_picture(self, align_to: Any, X: Any, data: Matrix) -> OldPicture | None:
        """``data`` holds the rows of X as they were read, or a sample of them."""
        if align_to is None:
            return None
        named = X if hasattr(X, "columns") else data
        return old_picture(read_old_model(align_to, named, self._metric(), self.n_components), data)

    def _aligned(self, fit: Fit[Any], old: OldPicture, places: Array) -> tuple[Fit[Any], Array]:
        """Bring the fit, and the ``places`` that it gives the old rows, near to the old picture."""
        return fit, places

    def _commit_fit(
        self,
        fit: Fit[Any],
        rows: Rows | None,
        described: dict[str, Any],
        old: OldPicture | None = None,
    ) -> None:
        drift = None
        if old is not None:
            if fit.embedding is not None and rows is not None:
                places = fit.embedding[rows.vertex]
            else:
                blocks = row_blocks(len(old.places), fit.model.basis.block_rows)
                places = np.vstack([fit.model(old.data[block]) for block in blocks])
            fit, places = self._aligned(fit, old, places)
            drift = old.drift(places)
        products = fit.residual_products
        fitted = {
            "eigenvalues_": fit.eigenvalues,
            "residuals_": fit.residuals if products is None else residuals_from(products),
            "affinity_matrix_": fit.weights,
            "kl_divergence_": fit.kl_divergence,
            "drift_": drift,
        }
        fitted = {name: value for name, value in fitted.items() if value is not None}
        if fit.embedding is not None and rows is not None:
            by_row = fit.embedding.take(rows.vertex, axis=0)
            if isinstance(fit.model, KernelMap):
                by_row = fit.model.with_empty_rows_placed(by_row, rows.data)
            fitted["embedding_"] = saturated(by_row, output_dtype(rows.data))
        components = fit.components if getattr(self, "min_group_share", 0) else None
        if components is not None and components.any() and rows is not None:
            fitted["_row_components"] = components[rows.vertex]
        self._commit(_model=fit.model, **fitted, **described)


class SpectralEmbedder(Embedder):
    """An embedder whose coordinates stand for the graph's eigenvectors."""

    on_disconnected: str
    min_group_share: float

    @property
    def _n_features_out(self) -> int:
        return len(self.eigenvalues_)

    def _aligned(self, fit: Fit[Any], old: OldPicture, places: Array) -> tuple[Fit[Any], Array]:
        turn = old.nearest_turn(places)
        return turned(fit, turn), places @ turn

    def _graph_options(self) -> GraphOptions:
        options = graph_options(vars(self), self._metric())
        share = float(self.min_group_share)
        may_cut = share > 0 and self.on_disconnected == "keep"
        return replace(options, tiny_share=share, most_gaps=int(self.n_components) * may_cut)
