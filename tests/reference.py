"""Slow, obvious implementations that the fast ones are checked against."""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist


def clipped_mean(values):
    return np.minimum(values, np.percentile(values, 99, method="lower")).mean()


def graph(
    X,
    n_neighbors=12,
    radius=None,
    weights="inverse",
    heat_t="auto",
    self_weight=0.0,
    density_alpha=0.0,
    metric="euclidean",
):
    if metric == "cosine":
        X = X / np.linalg.norm(X, axis=1, keepdims=True)
    distances = cdist(X, X)
    others = ~np.eye(len(X), dtype=bool)
    if radius is None:
        chosen = others & (distances.argsort(axis=1).argsort(axis=1) <= n_neighbors)
    else:
        chosen = others & (distances <= radius)
    edges = chosen | chosen.T
    if weights == "inverse":
        W = 1 / np.maximum(distances, 0.1 * np.median(distances[chosen]))
    elif weights == "heat":
        t = clipped_mean(distances[edges] ** 2) if heat_t == "auto" else heat_t
        W = np.exp(-(distances**2) / t)
    else:
        W = np.ones_like(distances)
    W = W * edges
    W = W / np.outer(W.sum(axis=1), W.sum(axis=1)) ** density_alpha
    return W / W.max() + self_weight * np.eye(len(X))


def basis(X, centers, sigma, n_active=None, normalize=True, slopes=True):
    Z = []
    for x in X:
        g = np.exp(-((x - centers) ** 2).sum(axis=1) / (2 * sigma**2))
        if n_active is not None:
            g = np.maximum(g - np.sort(g)[-n_active - 1], 0)
        p = g / g.sum() if normalize else g
        blocks = [pk * np.append(x - c, 1) for pk, c in zip(p, centers, strict=True)]
        Z.append(np.concatenate(blocks) if slopes else p)
    return np.array(Z)


def standardized(Y, W):
    degrees = W.sum(axis=1)
    Y = Y / np.sqrt(degrees @ Y**2 / degrees.sum())
    return Y * np.sign(Y[np.abs(Y).argmax(axis=0), np.arange(Y.shape[1])])


def small_problem(W, Z):
    values, vectors = linalg.eigh(Z.T @ W @ Z, Z.T @ np.diag(W.sum(axis=1)) @ Z)
    return 1 - values[::-1], vectors[:, ::-1]


def embedding(W, Z, d, variant):
    if variant == "affine":
        Z = np.column_stack([Z, np.ones(len(Z))])
    values, V = small_problem(W, Z)
    if variant in ("reweighted", "stochastic"):
        Z = Z / (Z @ V[:, :1])
    if variant == "stochastic":
        values, V = small_problem(W, Z)
    return values[1 : d + 1], standardized(Z @ V[:, 1 : d + 1], W)


def eigenmap(W, d):
    return embedding(W, np.eye(len(W)), d, "raw")
