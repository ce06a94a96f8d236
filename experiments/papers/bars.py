"""Belkin and Niyogi's figure 3: images of one horizontal or vertical bar."""

import numpy as np

from ..helpers.data import Array
from ..helpers.drawing import bare, legend_below, panels
from ..helpers.report import Report, Settings, claim
from ..helpers.three_ways import (
    BINARY,
    count_components,
    draw_classes,
    held_out,
    three_ways,
    unseen_accuracy,
)

SIDE, LENGTH, WIDTH = 40, 16, 4  # the paper does not give the bar's size


def run(settings: Settings) -> Report:
    X, labels = _images(1000 if settings.quick else 1250, np.random.default_rng(0))
    unseen = held_out(len(X))  # leaves the paper's 1,000 to fit
    maps = three_ways(X, unseen, **BINARY)
    scores = {name: unseen_accuracy(Y, unseen, labels) for name, Y in maps.items()}
    figure, axes = panels(1, 4, 2.8)
    axes[0, 0].imshow(
        np.pad(X[:2].reshape(2, SIDE, SIDE), ((0, 0), (1, 1), (1, 1)), constant_values=0.3).reshape(
            -1, SIDE + 2
        ),
        cmap="gray_r",
    )
    bare(axes[0, 0], "two of the pictures")
    for ax, (name, Y) in zip(axes[0, 1:], maps.items(), strict=True):
        draw_classes(ax, Y, unseen, labels, name)
    legend_below(figure, axes[0, 1])
    pca, parts = scores.pop("PCA"), count_components(X[~unseen], **BINARY)
    claims = [
        claim(
            f"the two kinds come apart (above 0.95), unlike in PCA: {name}",
            f"accuracy on unseen pictures {score:.3f}; PCA {pca:.3f}",
            score > 0.95 > pca,
        )
        for name, score in scores.items()
    ]
    claims.append(claim("the graph is connected all the same", f"components: {parts}", parts == 1))
    return Report({"claims": claims}, figure)


def _images(n_images: int, rng: np.random.Generator) -> tuple[Array, Array]:
    images = np.zeros((n_images, SIDE, SIDE))
    for at, image in enumerate(images):
        along, across = rng.integers([SIDE - LENGTH + 1, SIDE - WIDTH + 1])
        (image.T if at % 2 else image)[across : across + WIDTH, along : along + LENGTH] = 1
    return images.reshape(n_images, -1), np.resize(["horizontal", "vertical"], n_images)
