"""The estimators behind one way of fitting and mapping."""

import numpy as np
import pytest

from kernel_eigenmaps import KernelSpectralClustering, KernelTSNE
from tests import gallery


def clustering(**settings):
    return KernelSpectralClustering(3, **settings)


each_estimator = pytest.mark.parametrize("make", [*gallery.EMBEDDERS, KernelTSNE, clustering])
each_embedder = pytest.mark.parametrize("make", [*gallery.EMBEDDERS, KernelTSNE])


def apply(model, X):
    return model.predict(X) if hasattr(model, "predict") else model.transform(X)


def picture(model, X):
    """The embedding of X, behind the labels in the case of the clustering."""
    if not hasattr(model, "predict"):
        return model.transform(X)
    if hasattr(X, "columns"):
        return np.eye(3)[model.predict(X)]
    return model.eigenmap_.transform(X)
