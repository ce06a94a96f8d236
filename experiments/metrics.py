"""Fits under other metrics and on sparse rows, each beside the peer that its users would try."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import faiss
import numpy as np
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.manifold import SpectralEmbedding
from sklearn.neighbors import NearestNeighbors, kneighbors_graph

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap
from kernel_eigenmaps.metrics import embedding_error

from .helpers import data
from .helpers.data import Array
from .helpers.drawing import panels
from .helpers.report import Report, Row, Settings, progress, timed

_COORDINATES, _NEIGHBORS = 10, 12


class Case(NamedTuple):
    name: str
    X: Any
    metric: str
    peer: str


def _binary_index(X: Array) -> Any:
    index = faiss.IndexBinaryFlat(X.shape[1])
    index.add(np.packbits(X, axis=1))
    return index


def _spectral_embedding(X: Any, metric: str) -> Any:
    """After a search of its own, for it builds no neighbour graph from sparse rows."""
    edges = kneighbors_graph(X, _NEIGHBORS, metric=metric, n_jobs=-1)
    model = SpectralEmbedding(_COORDINATES, affinity="precomputed", random_state=0)
    return model.fit((edges + edges.T) / 2)


PEERS: dict[str, Callable[[Any, str], Any]] = {
    "faiss's search": lambda X, _: _binary_index(X).search(np.packbits(X, axis=1), _NEIGHBORS + 1),
    "NearestNeighbors": lambda X, metric: (
        NearestNeighbors(n_neighbors=_NEIGHBORS, metric=metric).fit(X).kneighbors()
    ),
    "our Euclidean fit": lambda X, _: KernelEigenmap(_COORDINATES, random_state=0).fit(X),
    "SpectralEmbedding": _spectral_embedding,
}


def run(settings: Settings) -> Report:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The graph is disconnected|The map is far")
        rows = [_measure(case) for case in progress(_cases(settings.quick), "case")]
    figure, axes = panels(1, 1, 5, 1.4)
    for peer in PEERS:
        own = [row for row in rows if row["peer"] == peer]
        names = [f"{row['data']}, {row['metric']}" for row in own]
        axes[0, 0].scatter([row["peer's time ÷ ours"] for row in own], names, label=peer)
    axes[0, 0].axvline(1, color="0.6")
    axes[0, 0].set(xscale="log", xlabel="the peer's time ÷ that of our whole fit")
    axes[0, 0].invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2)
    return Report({"sets": rows}, figure)


def _cases(quick: bool) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    if quick:
        digits = load_digits().data
        bits, text, tables = {"digits": digits > 7}, sparse.csr_array(digits), {"digits": digits}
    else:
        bits, text = {"molecules": data.molecules()}, data.brown_passages(300)
        bits["Fashion, black or white"] = data.fashion_mnist()[0][:25_000] > 0.5
        tables = {
            "paul15": data.paul15()[0],
            "satellite": data.table("Satellite", "classes")[0],
            "letter": data.table("LetterRecognition", "lettr")[0],
        }
    for name, X in bits.items():
        yield from (Case(name, X, m, "faiss's search") for m in ("jaccard", "hamming"))
    for name, X in tables.items():
        yield from (Case(name, X, m, "NearestNeighbors") for m in ("manhattan", "chebyshev"))
        yield from (Case(name, X, m, "our Euclidean fit") for m in ("correlation", "mahalanobis"))
    places = rng.uniform([0.5, -2.1], [0.85, -1.2], (1000 if quick else 100_000, 2))
    yield Case("random places", places, "haversine", "our Euclidean fit")
    yield Case("digits" if quick else "Brown corpus", text, "cosine", "SpectralEmbedding")


def _measure(case: Case) -> Row:
    X = case.X[np.random.default_rng(0).permutation(case.X.shape[0])]
    n_train = 4 * X.shape[0] // 5
    train, test = X[:n_train], X[n_train:]
    keywords: dict[str, Any] = {"metric": case.metric, "random_state": 0}
    model, seconds = timed(lambda: KernelEigenmap(_COORDINATES, **keywords).fit(train), 3, 4)
    peer_seconds = timed(lambda: PEERS[case.peer](train, case.metric), 3, 4)[1]
    row = test[:1]
    one_row = timed(lambda: model.transform(row), 500, 0.5)[1]
    refit = LaplacianEigenmap(_COORDINATES, **keywords).fit_transform(X)[n_train:]
    nystrom = LaplacianEigenmap(_COORDINATES, **keywords).fit(train)
    error, least = (embedding_error(fitted.transform(test), refit) for fitted in (model, nystrom))
    figures = {
        "data": case.name,
        "rows": n_train,
        "metric": case.metric,
        "fit (s)": seconds,
        "peer": case.peer,
        "peer's time ÷ ours": peer_seconds / seconds,
        "one row (µs)": 1e6 * one_row,
        "error": error,
        "÷ Nyström": error / least,
    }
    if case.peer == "faiss's search":
        index, packed = _binary_index(train), np.packbits(row, axis=1)
        figures["faiss's row (µs)"] = 1e6 * timed(lambda: index.search(packed, _NEIGHBORS), 500)[1]
    return figures
