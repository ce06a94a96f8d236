"""What an estimator can do once it holds a kernel map, however that was fitted."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.arrays import Array, Matrix
from .._core.metric import Metric
from .._inputs.metrics import require_all_distances
from .._inputs.rows import is_dask, read_finite
from .._maps import KernelMap
from .._saving import output_container
from .base import Transformer


class KernelMapper(Transformer):
    _model: KernelMap

    def transform(self, X: Any) -> Any:
        """Place rows in the embedding. A row's place does not depend on the other rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            A memory map is read block by block. A Dask array gives a lazy Dask array, or after
            ``set_output`` the frame that was asked for, computed.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            float32 for float32 input, and float64 otherwise.
        """
        if is_dask(X):
            from .._inputs.dask_arrays import read_array
            from .dask_transform import transform_lazily

            check_is_fitted(self)
            X = read_array(X)
            self._check_features(np.empty((1, X.shape[1])))
            images = transform_lazily(X, self._model, self._runner().n_jobs)
            return images if output_container(self) == "default" else images.compute()
        data, model = self._read_query(X), self._model
        if data.shape[0] == 1 and (image := model.image_of_one(data)) is not None:
            return image
        shape = (model.coefficients.n_components,)
        return self._map_rows(model, data, shape, model.basis.block_rows, self._runner())

    def inverse_transform(self, Y: Any) -> Array:
        """Find points that map to about Y.

        They lie on the surface that the kernels describe, so what the embedding left out is
        not restored. With ``metric="cosine"`` they have about unit length. Under other
        metrics each is the centre whose coordinates are nearest.

        Parameters
        ----------
        Y : array-like of shape (n_samples, n_components)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        check_is_fitted(self)
        model, images = self._model, read_finite(Y, "Y")
        inverse = model.inverse
        if inverse is None:
            raise ValueError("With metric='precomputed' there are no features to map back to.")
        if images.shape[1] != model.coefficients.n_components:
            raise ValueError(
                f"Y has {images.shape[1]} columns, but the embedding has "
                f"{model.coefficients.n_components} coordinates."
            )
        return self._map_rows(
            model.rows_at,
            images,
            (self.n_features_in_,),
            inverse.block_rows(model.basis),
            self._runner(),
        )

    def jacobian(self, X: Any) -> Array:
        """The derivative of `transform` at each row, under the Euclidean or cosine metric.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_components, n_features)
        """
        data, model = self._read_query(X), self._model
        if model.basis.metric is not None:
            raise ValueError(
                f"jacobian needs the derivative of the distance, which {model.basis.metric.label} "
                "does not give. Only 'euclidean' and 'cosine' do."
            )
        shape = model.coefficients.n_components, data.shape[1]
        return self._map_rows(
            model.jacobian, data, shape, model.jacobian_block_rows, self._runner()
        )

    def novelty(self, X: Any) -> Array:
        """How unlike the training data each row is: its distance from the nearest kernel.

        It is scaled so that about 1 in 100 rows like the training data exceeds 1. Well above
        that, `transform` is extrapolating. Outliers are flagged even if they were fitted.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        data, model = self._read_query(X), self._model
        return self._map_rows(model.novelty, data, (), model.basis.block_rows, self._runner())

    def score_samples(self, X: Any) -> Array:
        """Minus `novelty`, so that lower is stranger. A pipeline passes this method on.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return -self.novelty(X)

    @property
    def centers_(self) -> Array:
        check_is_fitted(self)
        return self._model.basis.centers.in_input_space()

    @property
    def bandwidth_(self) -> float:
        check_is_fitted(self)
        return self._model.basis.bandwidth

    @property
    def _n_features_out(self) -> int:
        return self._model.coefficients.n_components

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = not tags.input_tags.pairwise
        return tags

    def _fitted_metric(self) -> Metric | None:
        return self._model.basis.metric

    def _metric_of_fit(self) -> Metric:
        return self._model.basis.subspace.space.input_metric

    def _read_query(self, X: Any) -> Matrix:
        data = super()._read_query(X)
        if self._model.basis.is_pairwise:
            require_all_distances(data, Metric("precomputed"))
        return data
