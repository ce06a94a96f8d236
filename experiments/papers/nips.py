"""Brand's figure 7: words of the NIPS papers, by the documents that use them."""

from typing import Any

import numpy as np
from sklearn.decomposition import TruncatedSVD

from kernel_eigenmaps import KernelEigenmap

from ..helpers.data import Array, read_r
from ..helpers.drawing import legend_below, name_points, panels
from ..helpers.report import Report, Row, Settings, claim, progress
from ..helpers.three_ways import class_colors, draw_classes, embed, held_out, purity

# Model-labelled, from the vocabulary alone and before any embedding was seen.
FIELDS = {
    "neuroscience": "neuron cell cortex cortical synaptic synapse stimulus stimuli receptive brain "
    "sensory auditory dendritic excitatory inhibitory firing colliculus biological msec motor",
    "hardware": "chip circuit analog voltage vlsi hardware digital processor wire simd array "
    "electrical instruction dataflow bit",
    "statistics": "bayesian likelihood posterior prior gaussian mixture density covariance "
    "probabilistic inference variance regression estimation multivariate",
    "learning theory": "theorem bound proof margin boosting adaboost hypothesis risk asymptotic "
    "convex loss",
    "control": "reinforcement policy reward agent mdp action sutton robot exploration cart",
    "recognition": "speech speaker phoneme hmm acoustic recognition tdnn phone word "
    "character letter",
}
N_NAMED = 4  # of each field, in the picture
GRAPH: dict[str, Any] = {"metric": "cosine", "n_neighbors": 30}
RANDOM: dict[str, Any] = {"n_kernels": 4, "n_refine": 0, "polish": False, **GRAPH}


def run(settings: Settings) -> Report:
    X, labels, words = _words()
    unseen, technical = held_out(len(X)), labels != "other"
    methods = {
        "4 kernels, 3-D frames": lambda s: KernelEigenmap(local_dim=3, random_state=s, **RANDOM),
        "4 kernels, full frames": lambda s: KernelEigenmap(
            local_dim=X.shape[1], random_state=s, **RANDOM
        ),
        "our defaults": lambda s: KernelEigenmap(random_state=s, **GRAPH),
        "LSA": lambda s: TruncatedSVD(2, random_state=s),
    }
    pictures = {}
    rows: list[Row] = []
    for name in progress(methods, "method"):
        maps = [
            embed(methods[name](seed), X, unseen) for seed in range(1 if settings.quick else 10)
        ]
        scores = np.array([purity(Y[technical], labels[technical]) for Y in maps])
        left_out = unseen[technical]
        rows.append(
            {
                "method": name,
                "purity, fitted terms": scores[:, ~left_out].mean(),
                "± over draws": scores[:, ~left_out].mean(axis=1).std().round(6),
                "purity, left-out terms": scores[:, left_out].mean(),
            }
        )
        pictures[name] = maps[0]
    figure = _figure(pictures, unseen, labels, words)
    key = "purity, fitted terms"
    claims = [
        claim(
            f"terms group by field more clearly than in LSA: {row['method']}",
            f"purity {row[key]:.2f} against {rows[-1][key]:.2f}",
            row[key] > rows[-1][key],
        )
        for row in rows[:-1]
    ]
    counts = {
        "stems": len(X),
        "technical terms": technical.sum(),
        "of them left out": left_out.sum(),
    }
    return Report({"scores": rows, "claims": claims, "counts": [counts]}, figure)


def _figure(pictures: dict[str, Array], unseen: Array, labels: Array, words: Array) -> Any:
    figure, axes = panels(1, 2, 5.6, 1)
    titles = {"4 kernels, full frames": "Kernel map, with 4 kernels", "LSA": "LSA"}
    for ax, (name, title) in zip(axes.flat, titles.items(), strict=True):
        draw_classes(ax, pictures[name], unseen, labels, title)
        ax.margins(0.12)
    legend_below(figure, axes[0, 0])
    named = np.isin(words, [word for terms in FIELDS.values() for word in terms.split()[:N_NAMED]])
    colors = [class_colors(labels)[label] for label in labels[named]]
    for ax, name in zip(axes.flat, titles, strict=True):
        name_points(ax, pictures[name][named], words[named], colors)
    return figure


def _words() -> tuple[Array, Array, Array]:
    """For each stem: its counts by document, its field, and for a technical term its word."""
    import snowballstemmer

    content = read_r("nips.RData")
    counts = np.vstack([content["Wtrain"], content["Wtest"]])[-200:].T
    commonest = np.argsort(-counts.sum(axis=1), kind="stable")[:1000]
    stem = snowballstemmer.stemmer("english").stemWords
    stems, groups = np.unique(stem(np.asarray(content["voc"])[commonest]), return_inverse=True)
    merged = np.zeros((len(stems), counts.shape[1]))
    np.add.at(merged, groups, counts[commonest])
    fields = {root: field for field, words in FIELDS.items() for root in stem(words.split())}
    terms = " ".join(FIELDS.values()).split()[::-1]
    spelled = dict(zip(stem(terms), terms, strict=True))
    labels = np.array([fields.get(root, "other") for root in stems])
    return np.log2(1 + merged), labels, np.array([spelled.get(root, root) for root in stems])
