"""The command line: list the experiments, or run one."""

import argparse
import importlib
import os
import sys
from pathlib import Path

from .helpers.report import MissingDataError, Settings, write_report
from .publish import publish

PAPERS = {  # name: the module, and what it shows
    "variants": ("papers.variants", "Brand: the four variants on random graphs"),
    "twisted-roll": ("papers.twisted_roll", "Brand: folding and distortion on a twisted roll"),
    "nips": ("papers.nips", "Brand: words of the NIPS papers, beside LSA"),
    "swiss-roll": ("papers.swiss_roll", "Belkin and Niyogi: the swiss roll over N and t"),
    "bars": ("papers.bars", "Belkin and Niyogi: horizontal and vertical bars"),
    "brown": ("papers.brown", "Belkin and Niyogi: words of the Brown corpus"),
    "speech": ("papers.speech", "Belkin and Niyogi: the spectra of a sentence"),
    "iris": ("papers.iris", "iris, from 10 neighbours to all"),
}
OTHERS = {
    "demo": ("demo", "fit, save, load and map a rolled sheet, and draw digits; no download"),
    "fashion": ("fashion", "the demo's job on Fashion-MNIST, timed against the peers"),
    "benchmark": ("benchmark", "time, memory, size and error of every contender"),
    "accuracy": ("accuracy", "held-out error against Nyström over seeds and data sets"),
    "metrics": ("metrics", "fingerprints, text and other metrics, beside their peers"),
    "clustering": ("clustering", "clusters against classes, beside SpectralClustering"),
    "picture": ("picture", "KernelTSNE beside UMAP and two t-SNEs"),
    "extension": ("extension", "KernelExtension beside UMAP's and openTSNE's own transform"),
    "reference": ("reference", "ReferenceMap beside scanpy's ingest; needs the ingest extra"),
    "export": ("export", "exported maps under ONNX Runtime"),
    "residuals": ("residuals", "how well residuals_ predicts the error"),
    "scale": ("scale", "20,000,000 points from disk on two Dask workers of 1 GB"),
    "streaming": ("streaming", "memory maps, batches, Dask, sparse text"),
    "tutorial": ("tutorial", "the tutorial's comparison, with more labels and on other data"),
    "few-dots": ("few_dots", "collapsed pictures, and what helps"),
    "parameters": ("parameters", "the pictures of the parameter guide"),
    "gallery": ("gallery", "the pictures of kernel_eigenmaps.plot, and novelty"),
}
EXPERIMENTS = PAPERS | OTHERS
COMMANDS = {
    "all": f"the first {len(PAPERS)} above",
    "publish": "copy full-size results from --output into docs/",
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments")
    parser.add_argument("name", nargs="?", choices=[*EXPERIMENTS, *COMMANDS], metavar="name")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: results")
    parser.add_argument("--quick", action="store_true", help="a small size, to try it out")
    parser.add_argument(
        "--only", nargs="+", default=[], metavar="NAME", help="benchmark: these data or contenders"
    )
    options = parser.parse_args(arguments)
    if options.name is None:
        for name, summary in ({n: e[1] for n, e in EXPERIMENTS.items()} | COMMANDS).items():
            print(f"{name:<14}{summary}")
        return 0
    if options.only and options.name != "benchmark":
        parser.error("--only goes with benchmark")
    settings = Settings(options.output or Path("results"), options.quick, tuple(options.only))
    if options.name == "publish":
        publish(settings.output, list(EXPERIMENTS))
        return 0
    failures = [
        not _run(n, settings) for n in (PAPERS if options.name == "all" else [options.name])
    ]
    if options.name == "benchmark" and options.output is None and not any(failures):
        publish(settings.output, ["benchmark"])
    return int(any(failures))


def _run(name: str, settings: Settings) -> bool:
    os.environ.setdefault("MPLBACKEND", "agg")
    print(f"== {name}: {EXPERIMENTS[name][1]}", file=sys.stderr, flush=True)
    try:
        module = importlib.import_module(f"experiments.{EXPERIMENTS[name][0]}")
        settings.output.mkdir(parents=True, exist_ok=True)
        write_report(name, module.run(settings), settings)
    except MissingDataError as error:
        print(f"error: {error}", file=sys.stderr)
        return False
    except ModuleNotFoundError as error:
        print(f'error: {error}. Run: pip install -e ".[experiments,dask,peers]"', file=sys.stderr)
        return False
    return True


if __name__ == "__main__":
    sys.exit(main())
