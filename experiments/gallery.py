"""One of each picture in ``kernel_eigenmaps.plot``, by the code of the page that shows them."""

import numpy as np

from kernel_eigenmaps.datasets import make_twisted_roll

from .helpers.pages import DOCS, run_examples
from .helpers.report import Report, Settings


def run(settings: Settings) -> Report:
    page = run_examples(DOCS / "plots.md")
    unseen = make_twisted_roll(5000, random_state=2)[0]
    between = unseen + unseen * [1, 0, 1] / np.hypot(unseen[:, :1], unseen[:, 2:])
    places = {"unseen, on the roll": unseen, "halfway between its turns": between}
    rows = [
        {"points": name, "share with novelty above 1": np.mean(page["model"].novelty(points) > 1)}
        for name, points in places.items()
    ]
    return Report({"novelty": rows}, page["figure"])
