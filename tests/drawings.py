"""Digits in several styles, as strokes on the page's pad of 256 pixels.

They are model-drawn, from straight lines and arcs. The page's map is trained on other strokes.
"""

import numpy as np


def arc(x, y, across, up, start, stop):
    """Part of an ellipse. Its angles are hours on a clock, and may run either way."""
    angles = np.linspace(start, stop, int(abs(stop - start) * 1.5) + 2) * np.pi / 6
    return list(zip(x + across * np.sin(angles), y - up * np.cos(angles), strict=True))


DIGITS = {
    "0 oval": [arc(128, 128, 55, 100, 12, 0)],
    "0 round": [arc(128, 128, 80, 90, 12, 0)],
    "0 not closed": [arc(120, 130, 60, 90, 11.5, 0.5)],
    "1 plain": [[(130, 30), (125, 225)]],
    "1 with a flag": [[(90, 85), (140, 35), (140, 225)]],
    "1 with a foot": [[(95, 70), (130, 35), (130, 220)], [(85, 220), (175, 220)]],
    "2 curved": [[*arc(125, 85, 52, 48, 9, 16), (70, 220), (190, 220)]],
    "2 like a z": [[(75, 45), (175, 45), (70, 215), (190, 215)]],
    "2 with a loop": [[*arc(120, 80, 50, 45, 10, 15), *arc(95, 195, 30, 25, 4, 13), (195, 225)]],
    "3 round": [arc(120, 80, 50, 45, 10, 18) + arc(120, 175, 58, 50, 0, 8)],
    "3 with a flat top": [[(75, 40), (175, 40), *arc(120, 168, 58, 55, 0, 8)]],
    "3 narrow": [arc(115, 82, 42, 44, 11, 18) + arc(115, 172, 45, 46, 0, 7)],
    "4 open": [[(80, 40), (70, 140), (190, 140)], [(160, 40), (160, 225)]],
    "4 closed": [[(155, 225), (155, 35), (60, 160), (200, 160)]],
    "4 closed at half height": [[(155, 225), (155, 35), (70, 130), (195, 130)]],
    "4 closed, high and narrow": [[(145, 30), (85, 122), (180, 122)], [(145, 30), (143, 228)]],
    "4 with a short stem": [[(120, 35), (65, 165), (195, 165)], [(150, 110), (148, 230)]],
    "5 in one stroke": [[(180, 40), (90, 40), *arc(122, 165, 58, 58, 10.5, 20)]],
    "5 with its top last": [[(92, 45), *arc(118, 170, 55, 52, 11, 19.5)], [(92, 45), (190, 38)]],
    "5 square": [[(175, 40), (80, 40), (80, 120), *arc(130, 170, 48, 50, 0, 6), (78, 220)]],
    "6 curved": [arc(145, 160, 72, 125, 12.5, 9) + arc(127, 172, 54, 52, 9, -3)],
    "6 with a straight back": [[(150, 30), *arc(130, 175, 50, 48, 10, -2)]],
    "6 with a small loop": [arc(150, 150, 65, 120, 12, 9) + arc(128, 188, 42, 38, 9, -3)],
    "7 plain": [[(70, 40), (185, 40), (130, 225)]],
    "7 crossed": [[(65, 45), (185, 40), (110, 225)], [(100, 135), (190, 135)]],
    "7 with a serif": [[(65, 75), (68, 40), (190, 40), (105, 225)]],
    "8 of two rings": [arc(128, 78, 42, 42, 0, 12), arc(128, 172, 54, 52, 0, 12)],
    "8 in one stroke": [[*arc(128, 75, 45, 40, 16, 8), *arc(128, 182, 50, 42, 2, 10), (167, 95)]],
    "8 narrow": [arc(128, 82, 36, 46, 18, 6) + arc(128, 175, 38, 47, 0, 12)],
    "9 with a stem": [[*arc(122, 85, 50, 48, 15, 3), (168, 228)]],
    "9 with a hook": [arc(125, 88, 52, 50, 15, 3) + arc(115, 110, 62, 115, 3, 7.3)],
    "9 leaning": [[*arc(130, 78, 48, 42, 14, 2.5), (120, 228)]],
}
SCRIBBLES = {
    "zigzag": [[(20, 20), (236, 20), (20, 236), (236, 236), (20, 20), (20, 236)]],
    "dash": [[(30, 128), (226, 128)]],
    "w": [[(20, 50), (70, 210), (128, 90), (186, 210), (236, 50)]],
}


def varied(strokes, rng):
    """The drawing again, leaning and stretched a little, with each point off by a few pixels."""
    matrix = np.eye(2) + rng.normal(0, 0.07, (2, 2))
    return [
        (np.array(stroke) - 128) @ matrix + 128 + rng.normal(0, 3, (len(stroke), 2))
        for stroke in strokes
    ]
