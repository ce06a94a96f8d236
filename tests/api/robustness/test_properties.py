"""Whatever the data and settings: a finite, consistent map, or an error of our own."""

import pickle
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    neighbor_graph,
)
from tests import gallery

shapes = st.tuples(st.integers(3, 40), st.sampled_from([1, 2, 3, 5, 20]))
data = st.one_of(
    arrays(float, shapes, elements=st.integers(-2, 2), fill=st.nothing()),
    arrays(float, shapes, elements=st.floats(-1e6, 1e6)),
    arrays(np.float32, shapes, elements=st.floats(-1e3, 1e3, width=32), fill=st.nothing()),
)
graphs = st.fixed_dictionaries(
    {},
    optional={
        "n_neighbors": st.integers(1, 50),
        "radius": st.sampled_from([0.5, 3.0, np.inf]),
        "weights": st.sampled_from(["heat", "binary"]),
        "density_alpha": st.sampled_from([0.5, 1.0]),
        "self_weight": st.just(1.0),
        "metric": st.just("cosine"),
    },
)
kernel_maps = st.builds(
    KernelEigenmap,
    variant=st.sampled_from(gallery.VARIANTS),
    n_refine=st.sampled_from([0, 5]),
    local_dim=st.sampled_from(["auto", 0, 1]),
    n_active=st.sampled_from(["auto", None, 2]),
    normalize_kernels=st.booleans(),
    ridge=st.sampled_from([0, 0.01]),
    polish=st.sampled_from(["auto", True, False]),
    coordinates=st.sampled_from(["lowest", "independent"]),
)
embedders = (
    kernel_maps
    | st.builds(LaplacianEigenmap)
    | st.builds(LocalityPreservingProjection, variant=st.sampled_from(["raw", "affine"]))
)


def attempt(call, *arguments, **options):
    """The call's result, or None if it refused the data as too poor."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore",
            "The graph is disc|The kernels are too|Number of distinct"
            "|The map is far|Cluster .* has only"
            "|density_alpha=|X is square|Columns? .* of X: .* of the variance",
        )
        try:
            return call(*arguments, **options)
        except ValueError as error:
            if "distinct rows" in str(error) or "exceeds the limit" in str(error):
                return None
            raise


@settings(max_examples=200)
@given(data, embedders, graphs, st.sampled_from(["bridge", "keep"]), st.booleans())
def test_a_fit_gives_a_finite_map_that_survives_pickling(X, model, graph, policy, as_sparse):
    model.set_params(random_state=0, on_disconnected=policy, **graph)
    if attempt(model.fit, sparse.csr_array(X) if as_sparse else X) is not None:
        images = model.transform(X)
        assert np.isfinite([images, model.embedding_, model.transform(1 - 3 * X)]).all()
        assert (model.eigenvalues_ >= -1e-6).all()
        assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X), images)
        if isinstance(model, KernelEigenmap):
            others = model.inverse_transform(images), model.jacobian(X), model.novelty(X)
            assert all(np.isfinite(values).all() for values in others)


@given(data, graphs)
def test_a_bridged_graph_is_symmetric_connected_and_scaled(X, graph):
    W = attempt(neighbor_graph, X, **graph)
    if W is not None:
        assert (W != W.T).nnz == 0
        assert connected_components(W)[0] == 1
        assert_allclose(W.diagonal(), graph.get("self_weight", 0))
        assert_allclose(sparse.triu(W, 1).max(), 1)


@given(data)
def test_clustering_predicts_its_own_labels(X):
    model = attempt(KernelSpectralClustering(2, random_state=0).fit, X.astype(float))
    if model is not None:
        assert_array_equal(model.predict(X.astype(float)), model.labels_)
