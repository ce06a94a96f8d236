"""Belkin and Niyogi's figures 4 and 5: common words, by their neighbours in the Brown corpus."""

import re
import zipfile
from collections import Counter
from typing import Any

import numpy as np

from ..helpers.data import Array, fetch
from ..helpers.drawing import bare, legend_below, name_points, panels
from ..helpers.report import Report, Row, Settings, claim
from ..helpers.three_ways import (
    BINARY,
    KERNEL,
    class_colors,
    draw_classes,
    held_out,
    purity,
    three_ways,
    unseen_accuracy,
)

N_WORDS, N_NAMED = 300, 12
CLASSES = {"vb": "infinitives", "in": "prepositions", "md": "modals"}  # by the corpus's tags


def run(settings: Settings) -> Report:
    words, tags = _tokens(50 if settings.quick else 500)
    common = Counter(word for word in words if word[0].isalpha()).most_common(N_WORDS)
    rank = {word: at for at, (word, _) in enumerate(common)}
    text = np.array([rank.get(word, -1) for word in words])
    usual = np.array([Counter(tags[text == at]).most_common(1)[0][0] for at in range(N_WORDS)])
    labels, unseen = np.array([CLASSES.get(tag, "other") for tag in usual]), held_out(N_WORDS)

    rows: list[Row] = []
    for window in (1, 2):
        maps = three_ways(_contexts(text, window), unseen, **BINARY)
        for name, Y in maps.items():
            pure = purity(Y, labels)
            row = {kind: pure[labels == kind].mean() for kind in CLASSES.values()}
            row["tag accuracy, unseen words"] = unseen_accuracy(Y, unseen, usual)
            rows.append({"window": window, "method": name} | row)
        if window == 1:
            figure = _figure(maps, unseen, labels, np.array(list(rank)))
    claims = []
    for kind in CLASSES.values():
        chance = (np.sum(labels == kind) - 1) / (N_WORDS - 1)
        exact, kernel = rows[0][kind], rows[1][kind]
        measured = f"purity {exact:.2f} exact, {kernel:.2f} kernel; chance {chance:.2f}"
        claims.append(
            claim(f"{kind} gather (3 times chance)", measured, min(exact, kernel) > 3 * chance)
        )
    return Report({"purity": rows, "claims": claims}, figure)


def _figure(maps: dict[str, Array], unseen: Array, labels: Array, words: Array) -> Any:
    """Above, the whole maps. Below, the kernel map where each class is thickest."""
    figure, axes = panels(2, 3, 3.5, 1.05)
    for ax, (name, Y) in zip(axes[0], maps.items(), strict=True):
        draw_classes(ax, Y, unseen, labels, name)
    legend_below(figure, axes[0, 0])

    Y, colors, regions = maps[KERNEL], class_colors(labels) | {"other": "0.45"}, []
    around = np.linalg.norm(Y[:, None] - Y, axis=2).argsort(axis=1)[:, :N_NAMED]
    for ax, kind in zip(axes[1], CLASSES.values(), strict=True):
        near = around[(labels[around] == kind).sum(axis=1).argmax()]
        ax.scatter(*Y[near].T, c=[colors[label] for label in labels[near]], s=14)
        ax.margins(0.2)
        bare(ax, f"close up, where {kind} gather")
        regions.append(near)
    for ax, near in zip(axes[1], regions, strict=True):
        name_points(ax, Y[near], words[near], [colors[label] for label in labels[near]])
    return figure


def _tokens(n_texts: int) -> tuple[list[str], Array]:
    with zipfile.ZipFile(fetch("brown.zip")) as corpus:
        names = sorted(
            name for name in corpus.namelist() if re.fullmatch(r"brown/c[a-r]\d\d", name)
        )
        texts = [corpus.read(name).decode() for name in names[:: len(names) // n_texts]]
    pairs = [
        token.lower().rpartition("/")
        for text in texts
        for token in text.split()
        if "/" in token[1:]
    ]
    return [pair[0] for pair in pairs], np.array([pair[2].split("-")[0] for pair in pairs])


def _contexts(text: Array, window: int) -> Array:
    """How often each word has each other within ``window`` places to its left, then its right."""
    follows = np.zeros((N_WORDS, N_WORDS))
    for gap in range(1, window + 1):
        left, right = text[:-gap], text[gap:]
        both = (left >= 0) & (right >= 0)
        np.add.at(follows, (left[both], right[both]), 1)
    return np.hstack([follows.T, follows])
