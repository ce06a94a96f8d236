"""Fitting a Dask array, on whichever scheduler is active.

The rows are dealt at random into parts, for a graph of each chunk would be wrong in a sorted file.
The client places the kernels on a sample, the workers take a part each, and the client finishes
from their total: see `parts`.
"""

import operator
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import zip_longest
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.callbacks import Callback

from .._basis import Basis
from .._core.arrays import Array, output_dtype, row_blocks
from .._core.errors import warn
from .._core.finite import require_finite
from .._core.metric import Metric
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import GraphOptions
from .._maps import KernelMap
from .._search import ordered_rows
from .alignment import OldPicture
from .kernels import place_kernels
from .options import Fit, KernelOptions, TSNEOptions
from .parts import KernelRecipe, graph_of_part, is_enough_for_a_graph, lenient, rows_in_a_part
from .tuning import Tuning

Notices: TypeAlias = tuple[str, ...]  # a part's warnings, which must be given on the client
Job: TypeAlias = Callable[[Rows, np.random.Generator, Runner], tuple[Any, Notices]]

# The most values in a block of rows. Smaller blocks make more tasks, and larger ones fill a
# worker's memory.
_BLOCK_VALUES = 2**22
_FAN_IN = 4  # one task adds the sums of this many parts, and so holds them all at once
_MOST_PASSES = 8  # each pass over the array computes its chunks again


def with_known_rows(X: da.Array) -> da.Array:
    return X.copy().compute_chunk_sizes() if np.isnan(X.shape[0]) else X


def fits_whole(X: da.Array, tuning: Tuning) -> bool:
    """Whether X is small enough to fit on the client, with one graph."""
    return bool(X.shape[0] <= tuning.whole_rows and X.size <= tuning.whole_values)


def computed(X: da.Array, run: Runner) -> Array:
    with run.progress.stage("gathering rows"):
        return np.asarray(_compute([X], run)[0])


def sampled(
    X: da.Array, tuning: Tuning, rng: np.random.Generator, run: Runner
) -> tuple[Array, Array]:
    """A random sample of as many rows as a part holds, and those rows' numbers."""
    return _sample(_regular(X, 1, tuning)[0], 1, tuning, int(rng.integers(2**63)), run)


@dataclass(frozen=True)
class Parts:
    """An array that is to be dealt into parts, and a random sample of the size of one."""

    X: da.Array
    count: int
    seed: int
    sample: Array

    @classmethod
    def of(
        cls,
        X: da.Array,
        options: KernelOptions | TSNEOptions,
        rng: np.random.Generator,
        run: Runner,
    ) -> "Parts":
        seed, tuning = int(rng.integers(2**63)), options.tuning
        with run.stage("sampling rows"):
            X, count = _regular(X, options.n_components, tuning)
            return cls(X, count, seed, _sample(X, min(count, 2), tuning, seed, run)[0])


def fit_on_dask(
    parts: Parts,
    sample: Rows,
    recipe: KernelRecipe,
    streams: Streams,
    run: Runner,
    old: OldPicture | None,
) -> Fit[KernelMap]:
    tuning, graph = recipe.options.tuning, recipe.graph_options(len(sample.source))
    if recipe.options.polishes:
        fit = recipe.fit_whole(sample, streams, run, None, old)
        graph = _as_fine_as_the_whole(lenient(graph), sample, parts.X.shape[0], tuning)
        job = partial(_change_by_part, fit.model, recipe, graph)
        with run.progress.stage("polishing parts"):
            change = _summed(parts, job, fit.model.basis, tuning, run)
        model = recipe.changed(fit.model, change / parts.count, sample, run)
        return Fit(model, fit.eigenvalues, kl_divergence=fit.kl_divergence)

    plan = recipe.plan(sample, streams.map)
    run.progress.say(str(plan))
    kernels = place_kernels(sample, plan, streams.map, run).kernels
    job = partial(_sums_of_part, kernels.basis, recipe, graph)
    with run.progress.stage("summing parts"):
        sums = _summed(parts, job, kernels.basis, tuning, run)
    if sums is None:
        raise ValueError("No part of X has two distinct rows. Drop the repeated rows first.")
    return recipe.fit_from_sums(kernels, sums, sample, old, streams.map, run)


def _as_fine_as_the_whole(
    options: GraphOptions, sample: Rows, n_rows: int, tuning: Tuning
) -> GraphOptions:
    """A part's share of the neighbours, so that its edges are as short as those of all the rows.

    Copies count once. A further row is new as often as a row of the sample has no copy there.
    """
    n_vertices, k = len(sample.source), options.n_neighbors
    unique_share = np.mean(np.bincount(sample.vertex)[sample.vertex] == 1)
    share = n_vertices / (n_vertices + unique_share * (n_rows - len(sample.vertex)))
    fewer = max(round(k * share), tuning.fewest_part_neighbors)
    if options.radius is not None or fewer >= k:
        return options
    # With all its neighbours, no group of at most k rows would have come apart from the rest.
    return replace(
        options, n_neighbors=fewer, tiny_share=max(options.tiny_share, (k + 1) / n_vertices)
    )


def _change_by_part(
    model: KernelMap,
    recipe: KernelRecipe,
    options: GraphOptions,
    rows: Rows,
    rng: np.random.Generator,
    run: Runner,
) -> tuple[Any, Notices]:
    """The fit of the sample has given the warnings."""
    if not is_enough_for_a_graph(rows, recipe.options.n_components):
        return 0.0, ()
    graph = graph_of_part(rows, options, rng, run)
    return recipe.change_by(model, rows, graph, rng, run), ()


def _sums_of_part(
    basis: Basis,
    recipe: KernelRecipe,
    options: GraphOptions,
    rows: Rows,
    rng: np.random.Generator,
    run: Runner,
) -> tuple[Any, Notices]:
    if len(rows.source) < 2:  # nothing but copies, so no edge
        return None, ()
    graph = graph_of_part(rows, options, rng, run)
    return recipe.sums_of(basis, rows, graph, run), (graph.caution, graph.notice)


def shared(value: Any) -> Any:
    """One node of the task graph, which reaches a worker once however many tasks use it."""
    return dask.delayed(value, name=f"model-{uuid.uuid4().hex}", traverse=False)


def _part_rows(X: da.Array, tuning: Tuning) -> int:
    return rows_in_a_part(X.shape[1], tuning.part_values, tuning)


def _regular(X: da.Array, n_components: int, tuning: Tuning) -> tuple[da.Array, int]:
    """X rechunked into blocks of whole rows of a moderate size, and the number of parts."""
    n_rows, n_features = X.shape
    if n_rows <= n_components or not n_features:
        raise ValueError(
            f"n_components={n_components} needs at least {n_components + 1} rows and a feature; "
            f"got shape {X.shape}."
        )
    n_parts = -(-n_rows // _part_rows(X, tuning))
    if n_rows >= 100 * (n_components + 1):  # fewer rows than this are too few to split
        n_parts = max(n_parts, 2)
    # The chunks' own borders are kept where they can be. Blocks that straddle them would pass
    # between workers, and hold whole chunks in memory while they wait.
    sizes = [0]
    for chunk in X.chunks[0]:
        for piece in row_blocks(chunk, max(_BLOCK_VALUES // n_features, 8 * n_parts)):
            if sizes[-1] >= 8 * n_parts:
                sizes.append(0)
            sizes[-1] += piece.stop - piece.start
    return X.rechunk((tuple(sizes), -1), method="tasks"), n_parts


def _sample(
    X: da.Array, divisor: int, tuning: Tuning, seed: int, run: Runner
) -> tuple[Array, Array]:
    """A random sample no larger than a part, drawn in the pass that checks every value."""
    n_rows = X.shape[0]
    size = min(n_rows // divisor, _part_rows(X, tuning))
    chosen = np.sort(np.random.default_rng(seed).choice(n_rows, size, replace=False))
    starts = np.cumsum([0, *X.chunks[0]])
    groups = np.split(chosen, np.searchsorted(chosen, starts[1:-1]))
    draws = [
        dask.delayed(_draw)(block, rows - start, start)
        for block, rows, start in zip(X.to_delayed().ravel(), groups, starts, strict=False)
    ]
    parts = _compute(draws, run)
    for part in parts:
        if isinstance(part, ValueError):
            raise part
    return np.vstack(parts), chosen


def _draw(block: Array, rows: Array, first_row: int) -> Array | ValueError:
    try:
        require_finite(block, first_row=first_row)
    except ValueError as error:
        return error  # so that the client can report the first row, not the quickest
    return np.asarray(block)[rows]


def _passes(X: da.Array, n_parts: int, tuning: Tuning) -> list[range]:
    """The parts that each pass over X forms. More passes keep small workers from filling."""
    client, n_passes = _client(), 1
    if client is not None:
        limits = [w["memory_limit"] or np.inf for w in client.scheduler_info()["workers"].values()]
        room = (
            tuning.cluster_memory_share
            * min(limits, default=np.inf)
            * max(len(client.nthreads()), 1)
        )
        n_bytes = X.size * np.dtype(output_dtype(X)).itemsize
        n_passes = int(np.clip(np.ceil(n_bytes / room), 1, _MOST_PASSES))
    return [range(n_parts)[block] for block in row_blocks(n_parts, -(-n_parts // n_passes))]


def _split(X: da.Array, n_parts: int, chosen: range, seed: int) -> list[Any]:
    """Split each block into a share for each chosen part, and let Dask's rechunk join those."""
    ends = np.cumsum(X.chunks[0])
    n_rounds = -(-ends // n_parts) - (ends - X.chunks[0]) // n_parts
    shares = da.map_blocks(
        _split_block,
        X,
        n_parts,
        chosen.start,
        chosen.stop,
        seed,
        new_axis=0,
        chunks=((len(chosen),), tuple(n_rounds.tolist()), X.chunks[1]),
        meta=np.empty((0, 0, 0), output_dtype(X)),
    )
    # Tasks spill to disk under a worker's memory limit. The peer-to-peer method needs far fewer
    # of them, but its buffers alone can fill a small worker, so it is the user's to ask for.
    method = dask.config.get("array.rechunk.method", None) or "tasks"
    return list(shares.rechunk((1, -1, -1), method=method).to_delayed().ravel())


def _split_block(
    block: Array, n_parts: int, first: int, stop: int, seed: int, block_info: Any = None
) -> Array:
    """Deal a block's rows out to the parts from ``first`` to just before ``stop``.

    Each round of consecutive rows gives one row to every part, starting from a random part. So a
    row's part depends on its number alone, and not on the chunks. The result has shape (parts,
    rounds, features), with rows of NaN where the block holds only some of a round.
    """
    rounds, seats = np.divmod(np.arange(*block_info[0]["array-location"][0]), n_parts)
    stream = np.random.PCG64(seed).advance(int(rounds[0]))
    rounds -= rounds[0]
    starts = (stream.random_raw(rounds[-1] + 1) % np.uint64(n_parts)).astype(np.intp)
    parts = (seats + starts[rounds]) % n_parts
    kept = np.flatnonzero((first <= parts) & (parts < stop))
    shares = np.full((stop - first, len(starts), block.shape[1]), np.nan, output_dtype(block))
    shares[parts[kept] - first, rounds[kept]] = block[kept]
    return shares


def _summed(parts: Parts, job: Job, basis: Basis, tuning: Tuning, run: Runner) -> Any:
    """The total of the job's results on all the parts. Each kind of warning is given once."""
    task = shared((job, basis.subspace.space.input_metric, run.n_jobs or 1))
    total = None
    notes: list[Notices] = []
    for chosen in _passes(parts.X, parts.count, tuning):
        dealt = zip(chosen, _split(parts.X, parts.count, chosen, parts.seed), strict=True)
        results = [dask.delayed(_sum_part)(part, task, [parts.seed, at]) for at, part in dealt]
        sums = [result[0] for result in results]
        # The notices are computed first, because each keeps its part's sums in memory until then.
        with dask.annotate(priority=1):
            notices = [result[1] for result in results]
        while len(sums) > 1:  # a fixed tree, so the total does not depend on who computed what
            sums = [dask.delayed(_total)(*sums[group]) for group in row_blocks(len(sums), _FAN_IN)]
        term, *notices = _compute([*sums, *notices], run)
        total, notes = _total(total, term), notes + notices
    for of_one_kind in zip_longest(*notes):
        if given := list(filter(None, of_one_kind)):
            warn(f"{given[0]} (In {len(given)} of the {parts.count} random parts of X.)")
    return total


def _sum_part(part: Array, task: tuple[Job, Metric, int], seed: list[int]) -> tuple[Any, Notices]:
    job, metric, n_jobs = task
    X, run = part[0][~np.isnan(part[0, :, 0])], Runner(n_jobs)
    with run.stage("part"):
        return job(ordered_rows(X, metric, run), np.random.default_rng(seed), run)


def _total(*terms: Any) -> Any:
    """Add up the sums of some parts. A part without a graph has None for its sums."""
    present = [term for term in terms if term is not None]
    return reduce(operator.add, present) if present else None


def _client() -> Any:
    """The client of the active cluster; None under a local scheduler."""
    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "gather") else None


def _compute(tasks: list[Any], run: Runner) -> list[Any]:
    """``dask.compute``, with progress from a cluster's futures or a local scheduler's callbacks."""
    if not run.progress.enabled:
        return list(dask.compute(*tasks))
    if (client := _client()) is not None:
        from distributed import as_completed

        futures = client.compute(tasks)
        for done, _ in enumerate(as_completed(futures), start=1):
            run.progress.advance(done, len(futures))
        return list(client.gather(futures))

    def advance(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        counts = [len(state[name]) for name in ("finished", "running", "ready", "waiting")]
        run.progress.advance(counts[0], sum(counts))

    with Callback(posttask=advance):
        return list(dask.compute(*tasks))
