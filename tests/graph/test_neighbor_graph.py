import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from kernel_eigenmaps import neighbor_graph
from kernel_eigenmaps._search import PostingsIndex, ScreenIndex, TreeIndex
from tests import gallery, reference

OPTIONS = [
    {},
    {"n_neighbors": 5, "weights": "binary"},
    {"weights": "heat"},
    {"weights": "heat", "heat_t": 3.0},
    {"weights": "heat", "heat_t": np.inf},
    {"radius": 2.5},
    {"radius": np.inf, "weights": "heat"},
    {"density_alpha": 1.0, "self_weight": 1.0},
    {"density_alpha": 0.5, "metric": "cosine"},
]


SHAPES = {
    "narrow": gallery.roll(300),
    "middling": gallery.sheet(300),
    "wide": gallery.sheet(300, 300),
}


@pytest.mark.parametrize(
    ("shape", "form", "search"),
    [
        ("narrow", np.asarray, TreeIndex),
        ("wide", np.asarray, ScreenIndex),
        ("wide", sparse.csr_array, PostingsIndex),
    ],
)
def test_the_shapes_below_reach_every_euclidean_search(shape, form, search, spy_on):
    calls = spy_on(search, "query_own" if search is TreeIndex else "query")
    neighbor_graph(form(SHAPES[shape]))
    assert calls


@pytest.mark.filterwarnings("ignore:density_alpha=")
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("X", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_graph_matches_its_definition(form, X, options):
    W = neighbor_graph(form(X), **options)
    assert isinstance(W, sparse.csr_array)
    assert (W != W.T).nnz == 0
    assert_allclose(W.toarray(), reference.graph(X, **options), atol=1e-9)


def test_tree_order_is_undone():
    X = gallery.roll(2100)
    assert_allclose(neighbor_graph(X).toarray(), reference.graph(X))


def test_a_radius_includes_its_rim():
    assert neighbor_graph(gallery.line(20), radius=1.0).nnz == 2 * 19
    assert neighbor_graph(np.eye(30), radius=np.sqrt(2)).nnz == 30 * 29


def test_copies_hang_from_the_first_and_weigh_as_its_lightest_edge():
    X = gallery.roll(200)
    expected = reference.graph(X)
    W = neighbor_graph(np.vstack([X, X[[7] * 4]])).toarray()
    assert_allclose(W[:200, :200], expected)
    assert_allclose(W[200:, 7], expected[7][expected[7] > 0].min() / 4)
    assert np.count_nonzero(W[200:]) == 4


def test_cosine_counts_multiples_as_copies_and_keeps_a_zero_row():
    X = gallery.sheet(100)
    W = neighbor_graph(np.vstack([X, 3 * X[:1], 0 * X[:1]]), metric="cosine")
    assert_array_equal(W[[100]].indices, [0])
    assert_allclose(W[[101]].data, W[[101]].data[0])


def test_n_neighbors_is_capped_silently():
    assert neighbor_graph(gallery.roll(5), n_neighbors=50).nnz == 20


@pytest.mark.parametrize("n_features", [2, 20])
def test_bridges_are_a_spanning_tree_of_short_edges(n_features):
    X, labels = gallery.islands(6, n_features=n_features)
    kept = neighbor_graph(X, on_disconnected="keep")
    with pytest.warns(UserWarning, match=r"6 connected components \(sizes 30, .*n_neighbors") as w:
        bridged = neighbor_graph(X)
    assert [warning.filename for warning in w] == [__file__]
    assert connected_components(kept)[0] == 6
    assert connected_components(bridged)[0] == 1
    bridges = np.argwhere(np.triu((bridged.toarray() > 0) & (kept.toarray() == 0)))
    assert len(bridges) == 5
    for i, j in bridges:
        closest = cdist(X[labels == labels[i]], X[labels == labels[j]]).min()
        assert np.linalg.norm(X[i] - X[j]) == pytest.approx(closest, rel=1e-4)


def test_raise_names_the_components():
    with pytest.raises(ValueError, match="3 connected components"):
        neighbor_graph(gallery.islands(3)[0], on_disconnected="raise")
