"""Exported maps under ONNX Runtime, beside the models that they came from."""

from collections.abc import Callable

import numpy as np
import onnxruntime

from kernel_eigenmaps import KernelEigenmap, to_onnx

from .helpers import problems
from .helpers.drawing import panels
from .helpers.problems import Problem
from .helpers.report import Report, Row, Settings, progress, timed


def run(settings: Settings) -> Report:
    loaders: dict[str, Callable[[], Problem]] = {"digits": problems.digits}
    if not settings.quick:
        loaders |= problems.TABLES | {"mammoth": problems.mammoth}
        loaders["Fashion-MNIST"] = lambda: problems.fashion(settings.output)
    rows = [{"data": name} | _measure(loaders[name]()) for name in progress(loaders, "data")]
    figure, axes = panels(1, 1, 3, 1.8)
    axes[0, 0].barh([row["data"] for row in rows], [row["one row (µs)"] for row in rows])
    axes[0, 0].set_xlabel("microseconds to map one row under ONNX Runtime")
    return Report({"sets": rows}, figure)


def _measure(problem: Problem) -> Row:
    model, X = KernelEigenmap(random_state=0).fit(problem.train), problem.test.astype(np.float32)
    content = to_onnx(model).SerializeToString()
    expected, own_batch = timed(lambda: model.transform(X), 5)
    own_row = timed(lambda: model.transform(X[:1]), 2000, budget=1)[1]
    session = onnxruntime.InferenceSession(content)  # only now, for its idle threads spin
    (images,), batch = timed(lambda: session.run(None, {"X": X}), 5)
    one_row = timed(lambda: session.run(None, {"X": X[:1]}), 2000, budget=1)[1]
    return {
        "file (MB)": len(content) / 1e6,
        "one row (µs)": 1e6 * one_row,
        "one row: transform ÷ ONNX": own_row / one_row,
        "batch: transform ÷ ONNX": own_batch / batch,
        "largest difference ÷ spread": float(np.abs(images - expected).max() / expected.std()),
    }
