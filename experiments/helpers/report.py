"""What an experiment is given, and how its results reach the screen and the disk."""

import json
import os
import platform
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")
Row = dict[str, Any]


class MissingDataError(Exception):
    """A file or name that an experiment needs cannot be had; the message says what to do."""


@dataclass(frozen=True)
class Settings:
    output: Path
    quick: bool = False
    only: tuple[str, ...] = ()


@dataclass(frozen=True)
class Report:
    tables: Mapping[str, Sequence[Row]]
    figure: Any


def claim(text: str, measured: str, held: Any) -> Row:
    return {"claim": text, "measured": measured, "verdict": "held" if held else "**failed**"}


def progress(items: Iterable[Item], label: str) -> Iterator[Item]:
    items, started = list(items), time.monotonic()
    for done, item in enumerate(items):
        if done % max(len(items) // 20, 1) == 0:
            name = f" {item}" if isinstance(item, str) else ""
            elapsed = time.monotonic() - started
            print(f"{label} {done + 1}/{len(items)}{name} ({elapsed:.0f} s)", file=sys.stderr)
        yield item


def timed(function: Callable[[], Item], repeats: int = 1, budget: float = 40) -> tuple[Item, float]:
    """The result, and the best time of up to ``repeats`` calls begun within ``budget`` seconds."""
    times: list[float] = []
    while True:
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
        if len(times) >= repeats or sum(times) > budget:
            return result, min(times)
        del result  # or it would count towards the next call's peak memory


def hardware() -> str:
    from joblib import cpu_count
    from threadpoolctl import threadpool_info

    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    kernels = {
        f"{info['internal_api']} {info.get('architecture') or ''}".strip()
        for info in threadpool_info()
        if info["user_api"] == "blas"
    }
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn"))
    return (
        f"{cpu_count()} cores of {processor}, BLAS {' and '.join(sorted(kernels))}, "
        f"Python {platform.python_version()}, {libraries}"
    )


def markdown(rows: Sequence[Row]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [names] + [[_cell(row.get(name), name) for name in names] for row in rows]
    widths = [max(len(line[i]) for line in cells) for i in range(len(names))]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in cells)


def _cell(value: Any, heading: str) -> str:
    """Two digits, for times vary by a fifth. Some errors are told by their excess over 1."""
    if not isinstance(value, float):
        return "–" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
    if 0.1 <= value < 10 and ("distortion ratio" in heading or "÷ Nyström" in heading):
        return f"{value:.2f}"
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 10 or not rounded else f"{rounded:#.2g}"


def write_report(name: str, report: Report, settings: Settings) -> None:
    from matplotlib import pyplot
    from PIL import Image

    numbers = {
        "full_size": not settings.quick and not settings.only,
        "hardware": hardware(),
        "tables": report.tables,
    }
    text = json.dumps(numbers, indent=1, ensure_ascii=False, default=lambda value: value.item())
    (settings.output / f"{name}.json").write_text(text, encoding="utf-8")
    picture = settings.output / f"{name}.png"
    report.figure.savefig(picture, dpi=90)
    pyplot.close(report.figure)
    with Image.open(picture) as image:  # a palette makes the file a third of the size
        small = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    small.save(picture, optimize=True)
    for title, rows in json.loads(text)["tables"].items():
        print(f"\n{title}\n{markdown(rows)}")
    print(f"\nWrote {name}.json and {name}.png in {settings.output}{os.sep}")
