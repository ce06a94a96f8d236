"""Fit a pipeline from digits to their t-SNE picture, and write the files of a page that runs it."""

import argparse
import json
import shutil
from pathlib import Path

import numpy as np
import onnx
from handwriting import drawn_digits
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline, make_pipeline

from kernel_eigenmaps import KernelTSNE, to_onnx


def export(folder: Path) -> Pipeline:
    folder.mkdir(parents=True, exist_ok=True)
    scanned, drawn = load_digits(return_X_y=True), drawn_digits(1000, np.random.default_rng(0))
    X, digit = map(np.concatenate, zip(scanned, drawn, strict=True))
    pipeline = make_pipeline(PCA(40), KernelTSNE(exaggeration=2, random_state=1)).fit(X)

    onnx.save(to_onnx(pipeline, novelty=True), folder / "map.onnx")
    dots = {"points": pipeline[-1].embedding_.round(2).tolist(), "digits": digit.tolist()}
    (folder / "picture.json").write_text(json.dumps(dots, separators=(",", ":")))
    shutil.copy(Path(__file__).with_name("index.html"), folder)
    return pipeline


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the page goes; it is made if need be")
    folder = parser.parse_args().folder
    try:
        export(folder)
    except OSError as error:
        parser.exit(1, f"Cannot write the page to {folder}: {error}\n")
    print(
        f"Wrote the page to {folder}. In that folder, run these two commands (npm needs Node.js):"
    )
    print("  npm install --prefix . onnxruntime-web")
    print("  python -m http.server --bind localhost")
