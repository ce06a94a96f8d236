"""Fit a pipeline from digits to their t-SNE picture, and write the files of a page that runs it.

Usage: python export.py FOLDER
"""

import json
import shutil
import sys
from pathlib import Path

import onnx
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE
from sklearn.pipeline import Pipeline, make_pipeline

from kernel_eigenmaps import KernelExtension, to_onnx


def export(folder: Path) -> Pipeline:
    X, digit = load_digits(return_X_y=True)
    picture = TSNE(random_state=0).fit_transform(X)
    pipeline = make_pipeline(PCA(40), KernelExtension(random_state=0)).fit(X, picture)

    folder.mkdir(parents=True, exist_ok=True)
    onnx.save(to_onnx(pipeline, novelty=True), folder / "map.onnx")
    dots = {"points": picture.astype(float).round(2).tolist(), "digits": digit.tolist()}
    (folder / "picture.json").write_text(json.dumps(dots))
    shutil.copy(Path(__file__).with_name("index.html"), folder)
    return pipeline


if __name__ == "__main__":
    export(Path(sys.argv[1]))
