"""Fitting a stream of batches, whose sizes and order must not decide the answer.

Rows wait until they fill a part, and the map is worked out only when it is asked for. Up to one
part, it is the ordinary fit of all the rows. Each later part refines it: see `parts`.

That needs later parts to be like the first. So the stream also keeps a random sample of all its
rows, and is fitted afresh to that if they are not. A saved model has no such sample, and refuses.
"""

import copy
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._core.arrays import TINY, Matrix
from .._core.errors import warnings_held
from .._core.metric import Metric
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap, Tally
from .._search import ordered_rows
from .kernels import Kernels, kernels_and_graph
from .options import Fit
from .parts import KernelRecipe, graph_of_part, is_enough_for_a_graph, lenient, rows_in_a_part
from .strays import Arrivals, rows_by_kernel
from .waiting import Sample, Waiting

_ALIKE = 0.05  # rows count as a random sample if their `Arrivals.unlikeness` is at most this
_IMBALANCE = 0.03  # beyond this `Arrivals.imbalance`, a stream is fitted afresh
# A saved model cannot be. Its rows wait for others that may restore the balance, up to this limit.
_IMBALANCE_IF_SAVED = 0.25
_OUTGROWN = 2  # a random sample of this many times a map's rows gets kernels of its own
_USUAL_STRAIN = 2.0  # a map strains a new graph up to this much more than the one that it fits
_REMEDY = (
    "A saved model has no rows to place its kernels again. Give it random samples of its own data, "
    "or fit a new model to old and new rows, with align_to=old to keep the picture."
)


@dataclass(frozen=True)
class Stream:
    """The batches so far. It never changes, so a batch that fails leaves it whole."""

    recipe: KernelRecipe
    metric: Metric
    seeds: Streams  # only copies of these are drawn from
    runner: Callable[[], Runner]
    check_rows: Callable[[Matrix], None]  # warns of likely mistakes in the rows of a fit
    waiting: Waiting = field(default_factory=Waiting)
    has_enough: bool = False  # distinct rows for a map
    past: Fit[KernelMap] | None = None  # of the rows before those that wait, while it holds
    arrivals: Arrivals | None = None  # of the waiting rows, if there is a past
    sample: Sample | None = None  # of the rows before those that wait, unless they were saved
    _solved: dict[Any, Any] = field(default_factory=dict, init=False)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def after(self, past: Fit[KernelMap]) -> "Stream":
        """With no rows waiting."""
        arrivals = Arrivals.at(past.model)
        return replace(self, waiting=Waiting(), has_enough=True, past=past, arrivals=arrivals)

    def with_batch(self, X: Matrix) -> "Stream":
        stream = replace(self, waiting=self.waiting.with_batch(X))
        if not stream.has_enough:
            stream = stream._checked_for_enough()
        if stream.arrivals is not None:
            stream = stream._with_arrivals(stream.arrivals.with_batch(X, self.runner()))
        is_full = stream.has_enough and stream.waiting.n_rows >= stream._part_rows
        return stream._with_part_closed() if is_full else stream

    @property
    def fit(self) -> Fit[KernelMap]:
        """Of all the rows so far. One thread works it out, while any others wait."""
        if "fit" not in self._solved:
            # A forked process needs a lock of its own, for the parent's may be held for ever there.
            with self._solved.setdefault(os.getpid(), threading.Lock()):
                if "fit" not in self._solved:
                    self._solved["fit"] = self._solve()[0]
        fit: Fit[KernelMap] = self._solved["fit"]
        return fit

    @property
    def _part_rows(self) -> int:
        tuning = self.recipe.options.tuning
        values_per_row = self.waiting.n_values / self.waiting.n_rows
        return rows_in_a_part(max(values_per_row, 1), tuning.whole_values, tuning)

    def _checked_for_enough(self) -> "Stream":
        """Parameters that cannot suit the rows are refused now, and not when the map is needed."""
        rows = Rows.of(self.waiting.stacked(), self.metric, self.runner())
        if len(rows.distinct) <= self.recipe.options.n_components:
            return replace(self, waiting=Waiting().with_batch(rows.data[rows.distinct]))
        with warnings_held():  # more rows may come
            self.recipe.plan(rows, np.random.default_rng(0))
        return replace(self, has_enough=True)

    def _with_arrivals(self, arrivals: Arrivals) -> "Stream":
        if self.sample is not None:
            if arrivals.has_strayed or arrivals.imbalance > _IMBALANCE:
                return replace(self, past=None, arrivals=None)
        elif arrivals.has_strayed:
            raise ValueError(f"This batch lies where the model has no kernels. {_REMEDY}")
        elif arrivals.model.sums is None and arrivals.imbalance > _IMBALANCE_IF_SAVED:
            raise ValueError(f"The batches crowd into a part of the model's data. {_REMEDY}")
        return replace(self, arrivals=arrivals)

    def _with_part_closed(self) -> "Stream":
        fit, sample, seeds = self._solve()
        sample = sample and sample.at_most(self._part_rows, seeds.map)
        return replace(self.after(fit), sample=sample, seeds=seeds)

    def _solve(self) -> tuple[Fit[KernelMap], Sample | None, Streams]:
        """The fit and the sample of all the rows, and the seeds that come after theirs."""
        seeds, run = copy.deepcopy(self.seeds), self.runner()
        past, arrivals = self.past, self.arrivals
        if past is not None and not self.waiting.n_rows:
            return past, self.sample, seeds
        X = self.waiting.stacked()
        sample = self.sample and self.sample.with_rows(X, seeds.map)
        if past is None or arrivals is None or _has_outgrown(arrivals):
            sample = sample or Sample(X)
            return self._afresh(sample.X, seeds, run), sample, seeds
        return self._refined(past, arrivals, X, seeds, run), sample, seeds

    def _afresh(self, X: Matrix, seeds: Streams, run: Runner) -> Fit[KernelMap]:
        recipe = self.recipe
        with run.stage("reading rows"):
            self.check_rows(X)
            rows = ordered_rows(X, self.metric, run)
        if recipe.options.polishes:
            fit, sums = recipe.fit_whole(rows, seeds, run), None
        else:
            plan = recipe.plan(rows, seeds.map)
            run.progress.say(str(plan))
            options = recipe.graph_options(len(rows.source))
            placed, graph = kernels_and_graph(rows, plan, options, seeds, run)
            with run.stage("summing matrices"):
                sums = recipe.sums_of(placed.kernels.basis, rows, graph, run)
            fit = recipe.fit_from_sums(placed.kernels, sums, rows, None, seeds.map, run)
        counts = rows_by_kernel(fit.model, X, run)
        tally = Tally(counts, np.zeros_like(counts), float(len(rows.source)))
        model = replace(fit.model, sums=sums, tally=tally)
        return Fit(model, fit.eigenvalues, kl_divergence=fit.kl_divergence)

    def _refined(
        self, past: Fit[KernelMap], arrivals: Arrivals, X: Matrix, seeds: Streams, run: Runner
    ) -> Fit[KernelMap]:
        recipe, model, tally = self.recipe, past.model, past.model.tally
        assert tally is not None
        rows = ordered_rows(X, model.basis.subspace.space.input_metric, run)
        n_rows, is_polished = len(rows.source), model.sums is None
        # Sums add up whatever the rows. But other rows' graph has other eigenvectors.
        is_unlike = is_polished and arrivals.unlikeness(arrivals.counts) > _ALIKE
        if is_unlike or not is_enough_for_a_graph(rows, recipe.options.n_components):
            return replace(past, model=replace(model, tally=tally.with_unheeded(arrivals.counts)))

        options = lenient(recipe.graph_options(n_rows))
        graph = graph_of_part(rows, options, seeds.graph, run)
        if is_polished:
            with run.stage("polishing"):
                change = recipe.change_by(model, rows, graph, seeds.map, run)
                model = recipe.changed(model, tally.share_of(n_rows) * change, rows, run)
            fit = replace(past, model=model)
        else:
            with run.stage("summing matrices"):
                sums = _summed(model, recipe.sums_of(model.basis, rows, graph, run))
            kernels = Kernels(model.basis, model.novelty_radius, model.n_outlier_kernels)
            fit = recipe.fit_from_sums(kernels, sums, rows, model, seeds.map, run)
            model = replace(fit.model, sums=sums)
        return replace(fit, model=replace(model, tally=tally.with_part(arrivals.counts, n_rows)))


def _has_outgrown(arrivals: Arrivals) -> bool:
    assert arrivals.model.tally is not None
    are_many = arrivals.counts.sum() >= _OUTGROWN * arrivals.model.tally.counts.sum()
    return bool(are_many and arrivals.unlikeness(arrivals.counts) <= _ALIKE)


def _summed(model: KernelMap, new: Any) -> Any:
    """The model's sums plus the new ones, which count for less if their graph is sparser.

    Such a graph joins rows that are far apart. A few of its edges could fold the whole map.
    """
    assert model.sums is not None
    before, now = (sums.strain(model.coefficients.matrix) for sums in (model.sums, new))
    return model.sums + new * min(_USUAL_STRAIN * before / max(now, TINY), 1) ** 2
