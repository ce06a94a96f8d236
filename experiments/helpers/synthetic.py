"""Generated stand-ins for the data that users bring: images, spectra, sensor readings."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.integrate import odeint
from sklearn.datasets import load_sample_image, make_blobs, make_classification, make_swiss_roll
from sklearn.feature_extraction.image import extract_patches_2d

from .data import Array


def spectra(n_rows: int, rng: np.random.Generator) -> Array:
    """Two peaks that move, one of which also grows, on 300 noisy channels."""
    channel, (first, height, second) = np.linspace(0, 1, 300), rng.random((3, n_rows, 1))
    peaks = (1 + height) * np.exp(-((channel - 0.2 - 0.3 * first) ** 2) / 0.005)
    peaks += np.exp(-((channel - 0.7 - 0.1 * second) ** 2) / 0.004)
    return np.asarray(peaks + 0.03 * rng.normal(size=peaks.shape))


def sensor_windows(n_rows: int, rng: np.random.Generator) -> Array:
    """Windows of 32 noisy readings of one variable of the Lorenz system."""

    def flow(v: Array, _: float) -> list[float]:
        return [10 * (v[1] - v[0]), v[0] * (28 - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]]

    signal = odeint(flow, rng.normal(size=3) + 10, 0.02 * np.arange(5 * n_rows + 27))[:, 0]
    return np.array(sliding_window_view(signal + 0.5 * rng.normal(size=len(signal)), 32)[::5])


def lifted_roll(n_rows: int, rng: np.random.Generator) -> Array:
    X = make_swiss_roll(n_rows, random_state=rng.integers(2**31))[0]
    X = X @ np.linalg.qr(rng.normal(size=(50, 3)))[0].T
    return np.asarray(X + 0.05 * rng.normal(size=X.shape))


def photo_patches(n_rows: int, rng: np.random.Generator) -> Array:
    """8×8 patches of a photograph: a very dense sky beside sparse textures."""
    photo = load_sample_image("china.jpg").mean(axis=2)
    patches = extract_patches_2d(
        photo, (8, 8), max_patches=n_rows, random_state=rng.integers(2**31)
    )
    return np.asarray(patches.reshape(n_rows, 64) + rng.random((n_rows, 64)))


def moving_spots(n_rows: int, rng: np.random.Generator, height: float = 11) -> Array:
    """24×24 images of a blurred spot of varying place and size.

    It roams over 16 columns. At a height of 8 rows, the second and third eigenvalues tie.
    """
    y, x = np.mgrid[:24, :24].reshape(2, -1)
    row, column, size = rng.uniform([8, 4, 2], [8 + height, 20, 3], (n_rows, 3)).T[:, :, None]
    images = np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * size**2))
    return np.asarray(images + 0.05 * rng.normal(size=images.shape))


def activations(n_rows: int, rng: np.random.Generator) -> Array:
    """1,000 noisy saturating responses to 8 hidden factors."""
    factors = rng.normal(size=(n_rows, 8)) * np.linspace(2, 0.5, 8)
    responses = np.tanh(factors @ rng.normal(size=(8, 1000)) / 4)
    return np.asarray(responses + 0.3 * rng.normal(size=responses.shape))


def noisy_table(n_rows: int, rng: np.random.Generator) -> Array:
    settings = {"n_informative": 12, "n_classes": 3, "class_sep": 1.5}
    return np.asarray(
        make_classification(n_rows, 40, random_state=rng.integers(2**31), **settings)[0]
    )


def overlapping_blobs(n_rows: int, rng: np.random.Generator) -> Array:
    seed = rng.integers(2**31)
    return np.asarray(make_blobs(n_rows, 100, centers=6, cluster_std=16, random_state=seed)[0])


GENERATORS: dict[str, tuple[Callable[[int, np.random.Generator], Array], int]] = {
    "spectra": (spectra, 4000),
    "sensor windows": (sensor_windows, 6000),
    "lifted roll": (lifted_roll, 5000),
    "photo patches": (photo_patches, 6000),
    "moving spots": (moving_spots, 1500),
    "moving spots, tied eigenvalues": (partial(moving_spots, height=8), 1500),
    "activations": (activations, 5000),
    "noisy table": (noisy_table, 3000),
    "overlapping blobs": (overlapping_blobs, 3000),
}
