"""Belkin and Niyogi's figure 6: the short-time spectra of one sentence."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.io import wavfile

from ..helpers.data import Array, fetch
from ..helpers.drawing import legend_below, panels
from ..helpers.report import Report, Row, Settings, claim
from ..helpers.three_ways import (
    BINARY,
    draw_classes,
    held_out,
    three_ways,
    unseen_accuracy,
)

CLASSES = {
    "vowels": "aa ae ah ao aw ax ay eh er ey ih iy ow oy uh uw",
    "fricatives": "f v th dh s z sh zh hh",
    "stops": "p b t d k g",
    "silence": "sil pau",
}
FAR = "{}, from the centre"


def run(settings: Settings) -> Report:
    X, labels = _frames(0.010 if settings.quick else 0.005)
    unseen = held_out(len(X))
    figure, axes = panels(1, 3, 3.3)
    rows: list[Row] = []
    for ax, (name, Y) in zip(axes.flat, three_ways(X, unseen, **BINARY).items(), strict=True):
        radii = np.linalg.norm((Y - np.median(Y, axis=0)) / Y.std(axis=0), axis=1)
        row = {FAR.format(kind): np.median(radii[labels == kind]) for kind in list(CLASSES)[:3]}
        rows.append(
            {"method": name, "class accuracy, unseen": unseen_accuracy(Y, unseen, labels)} | row
        )
        draw_classes(ax, Y, unseen, labels, name)
    legend_below(figure, axes[0, 0])
    claims = []
    for row in rows[:2]:
        for kind in ("fricatives", "stops"):
            outer, inner = row[FAR.format(kind)], row[FAR.format("vowels")]
            text = (
                f"{kind} lie on a spoke, vowels in the centre (twice as far out): {row['method']}"
            )
            claims.append(claim(text, f"{outer:.2f} against {inner:.2f}", outer > 2 * inner))
    return Report({"scores": rows, "claims": claims}, figure)


def _frames(hop_seconds: float) -> tuple[Array, Array]:
    rate, samples = wavfile.read(fetch("arctic_a0009.wav"))
    length, hop = round(0.030 * rate), round(hop_seconds * rate)
    windows = sliding_window_view(samples.astype(float), length)[::hop] * np.hamming(length)
    X = np.log(np.abs(np.fft.rfft(windows, 512))[:, 1:] + 1)

    lines = [line.split() for line in fetch("arctic_a0009_phone.lab").read_text().splitlines()]
    kinds = {phone: kind for kind, phones in CLASSES.items() for phone in phones.split()}
    labels = np.array([kinds.get(line[2].split("-")[1].split("+")[0], "other") for line in lines])
    starts = np.array([int(line[0]) for line in lines]) * 1e-7
    middles = (np.arange(len(X)) * hop + length / 2) / rate
    return X, labels[np.searchsorted(starts, middles, side="right") - 1]
