"""Digits as people draw them with a mouse or a finger, as rows like those of ``load_digits``.

That data set lacks many common styles, such as a 7 without a bar, or a 1 with a foot. So each style
is written down here as a few pen positions, and is drawn many times by an unsteady hand.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

Array = NDArray[np.float64]

# A position is "x,y", on a page that is 100 high, with y downwards. The pen curves smoothly through
# the positions. It turns a sharp corner at "|", and is lifted at ";".
STYLES = {
    0: [
        "35,0 8,20 0,55 12,90 35,100 60,82 68,45 58,12 35,0",
        "45,2 20,5 2,45 10,88 32,100 58,78 64,35 48,5 25,8",
        "50,0 14,15 0,50 15,86 50,100 84,85 98,50 85,14 50,0",
    ],
    1: [
        "30,0 30,100",
        "18,14 32,0 | 32,100",
        "0,42 42,0 | 42,100",
        "8,22 32,0 | 32,100 ; 4,100 60,100",
        "30,0 30,100 ; 5,100 55,100",
    ],
    2: [
        "4,24 15,5 36,0 58,12 58,38 30,70 0,100 | 68,100",
        "5,12 30,0 52,18 42,58 18,94 2,92 6,76 30,82 50,97 72,96",
        "5,4 35,0 60,6 | 4,98 | 68,98",
        "8,14 34,0 56,16 48,46 14,72 2,94 30,98 75,92",
    ],
    3: [
        "4,14 30,0 56,12 52,36 24,48 | 52,54 64,76 46,97 20,99 0,86",
        "5,0 60,0 | 24,42 | 52,48 62,74 42,98 2,90",
        "5,3 38,2 56,20 42,42 12,48 | 46,54 60,76 40,96 2,98",
    ],
    4: [
        "52,0 0,68 | 72,68 ; 52,0 52,100",
        "50,0 0,50 | 74,50 ; 50,0 50,100",
        "40,100 40,0 | 0,46 | 58,46",
        "6,0 2,55 | 68,55 ; 56,0 56,100",
        "4,0 2,48 | 58,48 ; 58,0 58,100",
        "30,0 0,66 | 74,66 ; 50,36 50,100",
        "6,0 2,30 14,50 38,48 58,30 | 60,0 | 56,100",
        "20,0 0,58 | 75,54 ; 58,8 48,100",
    ],
    5: [
        "62,0 12,0 | 6,44 | 32,36 58,48 62,76 40,99 2,90",
        "14,2 8,42 | 40,42 56,66 44,94 22,100 0,86 ; 14,4 75,0",
        "62,0 4,0 | 4,44 | 40,46 60,60 58,86 36,99 2,100",
        "64,4 30,2 8,20 20,42 50,56 56,82 30,100 0,90",
    ],
    6: [
        "52,0 22,16 3,52 8,88 34,100 60,82 54,54 28,48 4,66",
        "36,0 12,36 2,76 22,100 52,92 60,68 40,58 20,74 18,96",
        "60,12 40,0 14,14 0,52 10,90 36,100 62,78 52,48 26,44 2,60",
    ],
    7: [
        "0,0 66,0 | 26,100",
        "0,2 58,0 | 46,100",
        "0,0 68,0 | 6,100",
        "0,0 64,0 | 24,100 ; 14,52 70,50",
        "0,22 2,0 | 66,0 | 42,46 30,100",
    ],
    8: [
        "54,12 32,0 8,14 16,38 48,58 60,82 34,100 4,84 16,58 46,36 54,12",
        "32,0 8,10 8,36 32,46 56,36 56,10 32,0 ; 32,46 4,58 4,88 32,100 62,88 62,58 32,46",
        "58,6 28,0 6,18 30,48 46,80 26,100 6,82 28,50 66,8",
    ],
    9: [
        "58,12 32,0 4,16 8,42 34,46 58,26 | 60,6 | 56,100",
        "60,28 34,50 6,40 6,12 32,0 58,16 62,52 50,88 26,100 6,90",
        "58,10 34,0 6,20 14,44 40,38 60,14 | 26,100",
        "56,26 44,3 16,3 2,26 16,48 44,48 58,26 | 56,64 46,100",
    ],
}
SIDE, BLOCK = 32, 4  # a row counts the ink in each block of a square of pixels
HEIGHT, PEN = 27, 5.5  # in those pixels: the drawing's size, and the width of its line


def row_of(strokes: list[Array]) -> Array:
    """The 64 features of a drawing, whose strokes are lists of points. index.html does the same."""
    everything = np.vstack(strokes)
    low, high = everything.min(axis=0), everything.max(axis=0)
    scale = HEIGHT / max((high - low).max(), 1)
    strokes = [SIDE / 2 + (stroke - (low + high) / 2) * scale for stroke in strokes]
    ends = np.vstack(strokes)
    steps = np.vstack([np.diff(stroke, axis=0, prepend=stroke[:1]) for stroke in strokes])

    # A pixel is inked by its distance from the nearest segment, with a soft edge.
    y, x = np.indices((SIDE, SIDE)).reshape(2, -1, 1) + 0.5
    (dx, dy), x, y = steps.T, ends[:, 0] - x, ends[:, 1] - y
    back = ((x * dx + y * dy) / (dx**2 + dy**2 + 1e-9)).clip(0, 1)
    distances = np.sqrt(((x - back * dx) ** 2 + (y - back * dy) ** 2).min(axis=1))
    ink = (PEN / 2 + 0.5 - distances).clip(0, 1)
    return ink.reshape(SIDE // BLOCK, BLOCK, -1, BLOCK).sum(axis=(1, 3)).ravel()


def drawn_digits(n_each: int, rng: np.random.Generator) -> tuple[Array, NDArray[np.int64]]:
    """Rows for this many drawings of each digit, and their digits."""
    digits = np.repeat(list(STYLES), n_each)
    rows = [row_of(_by_unsteady_hand(rng.choice(STYLES[digit]), rng)) for digit in digits]
    return np.array(rows), digits


def _by_unsteady_hand(style: str, rng: np.random.Generator) -> list[Array]:
    """The style's strokes, wider or narrower, slanted, tilted and a little bent."""
    width, tilt = np.exp(rng.normal(0.05, 0.25)), rng.normal(0, 0.14)
    slant = rng.normal(-0.12, 0.24)  # most people lean to the right
    waves, phases = rng.normal(0, 0.03, (2, 4)), rng.uniform(0, 2 * np.pi, 4)
    sways = rng.normal(0, 4, (4, 2))
    strokes = [_stroke(text, rng) for text in style.split(";")]
    bent = [stroke + np.sin(stroke @ waves + phases) @ sways for stroke in strokes]
    return [stroke @ [[width, tilt], [slant, 1]] for stroke in bent]


def _stroke(text: str, rng: np.random.Generator) -> Array:
    """Points along one stroke, whose positions are each missed by a little."""
    curves: list[Array] = []
    for piece in text.split("|"):
        positions = np.array([position.split(",") for position in piece.split()], float)
        positions += rng.normal(0, 2, positions.shape)
        positions = np.vstack([curves[-1][-1], positions]) if curves else positions
        times = np.arange(len(positions))
        curves.append(CubicSpline(times, positions)(np.linspace(0, times[-1], 3 * times[-1] + 1)))
    return np.vstack(curves)
