"""Who does what, and when, in a factorisation, a solve or an inversion.

Light subtrees are independent, and each goes to one thread. The panels above them, the top, are
taken in turn, and a heavy one is shared by rows or columns. No two threads write the same entry.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from reml._core import selected_inverse, supernodal, symbolic, threads, triangular
from reml._core.arrays import Bools, Floats, Ints
from reml._core.layout import Layout
from reml._core.panels import Panels

# Work is counted in floating-point operations at the dense rate.
HEAVY = 3e7  # a panel worth sharing
LONGEST_TASK = 2e9
TASKS_PER_THREAD = 16
SOLVE_TASKS = 16
SCATTER_WORK, PANEL_WORK = 40.0, 5000  # of placing an entry of an update, and of any panel at all


class Schedule:
    def __init__(self, layout: Layout, panels: Panels) -> None:
        self._panels = panels
        self._width, self._height = layout.width, layout.height
        self._work = (self._width + SCATTER_WORK) * self._height.astype(float) ** 2 + PANEL_WORK
        total = np.concatenate([[0], np.cumsum(self._work)])
        subtree = total[1:] - total[np.arange(1, len(total)) - symbolic.subtree_sizes(layout.parent)]
        grain = min(max(total[-1] / (TASKS_PER_THREAD * max(threads.count(), 2)), HEAVY), LONGEST_TASK)
        is_top = subtree > grain

        self._top, lower = (np.flatnonzero(own).astype(np.int32) for own in (is_top, ~is_top))
        ends = np.flatnonzero((layout.parent[lower] < 0) | is_top[layout.parent[lower]]) + 1
        self._subtrees = sorted(
            _batches(lower, ends, self._work, grain), key=lambda own: -self._work[own].sum()
        )
        self._lower_work = float(self._work[lower].sum())
        self._stages = self._in_stages(self._top)
        self._plan_links(is_top)
        self._plan_solves(layout, is_top, lower, ends)
        self.buffer_size = int(np.diff(layout.offset)[is_top].max(initial=0))

    def _in_stages(self, top: Ints) -> list[Ints]:
        """Each heavy panel alone, and runs of light ones together."""
        heavy = np.flatnonzero(self._work[top] > HEAVY)
        runs = np.split(top, np.union1d(heavy, heavy + 1))
        return [
            part for run in runs for part in _batches(run, np.arange(len(run)) + 1, self._work, LONGEST_TASK)
        ]

    def _plan_links(self, is_top: Bools) -> None:
        """A subtree's updates of the top wait until they can be made target by target."""
        sources, starts, targets = self._panels.links_to(is_top.view(np.uint8))
        self._reach = self._height.copy()  # the rows of each panel that its own thread may update
        np.minimum.at(self._reach, sources, starts)
        by_target = np.argsort(targets, kind="stable")
        cuts = np.flatnonzero(np.diff(targets[by_target])) + 1
        groups = sorted(np.split(by_target, cuts), key=len, reverse=True)
        self._links = [(sources[group], starts[group]) for group in groups if len(group)]

    def _plan_solves(self, layout: Layout, is_top: Bools, lower: Ints, ends: Ints) -> None:
        """A solve costs by the entries, and each batch of subtrees sums its own changes to the top."""
        in_top = is_top[layout.owner]
        self._top_columns, self._slot = np.flatnonzero(in_top), np.cumsum(in_top, dtype=np.int32) - 1
        work = (self._width + 8.0) * (self._height + 4.0)
        self._solve_work = float(work[lower].sum())
        grain = max(
            self._solve_work / SOLVE_TASKS, 100.0 * len(self._top_columns), threads.WORK_PER_THREAD / 4
        )
        self._solve_batches = [(batch,) for batch in _batches(lower, ends, work, grain)]

    def _is_shared(self, stage: Ints) -> bool:
        return bool(self._work[stage[0]] > HEAVY)

    def factor(self, floors: Floats | None) -> int:
        """Returns the column of an unusable pivot, or -1."""

        def alone(batch: Ints) -> int:
            return supernodal.factor_panels(self._panels, batch, self._reach, floors)

        failed = max(
            threads.run_each(alone, [(own,) for own in self._subtrees], self._lower_work), default=-1
        )
        if failed >= 0:
            return failed
        threads.run_each(partial(supernodal.update_links, self._panels), self._links, self._lower_work)
        for stage in self._stages:
            failed = self._factor_shared(int(stage[0]), floors) if self._is_shared(stage) else alone(stage)
            if failed >= 0:
                break
        return failed

    def _factor_shared(self, k: int, floors: Floats | None) -> int:
        panels, width, height = self._panels, int(self._width[k]), int(self._height[k])
        below = height - width
        failed = supernodal.factor_diagonal(panels, k, floors)
        if failed < 0:
            _share(partial(supernodal.factor_below, panels, k), width, height, below * width**2)
            _share(partial(supernodal.update_columns, panels, k), width, height, self._work[k], tapering=True)
        return failed

    def forward(self, x: Floats) -> None:
        """x = L^-1 x."""

        def changes_to_top(batch: Ints) -> Floats:
            changes = np.zeros((len(self._top_columns), x.shape[1]))
            triangular.forward_panels(self._panels, batch, x, self._reach, self._slot, changes)
            return changes

        changes = threads.run_each(changes_to_top, self._solve_batches, self._solve_work * x.shape[1])
        if len(self._top):
            x[self._top_columns] += sum(changes)
            changes_to_top(self._top)  # these reach all their rows

    def backward(self, x: Floats) -> None:
        """x = L^-T x."""
        solve = partial(triangular.backward_panels, self._panels, rhs=x)
        solve(self._top)
        threads.run_each(solve, self._solve_batches, self._solve_work * x.shape[1])

    def invert(self, buffer: Floats) -> None:
        alone = partial(selected_inverse.invert_panels, self._panels)
        for stage in reversed(self._stages):
            if self._is_shared(stage):
                self._invert_shared(int(stage[0]), buffer)
            else:
                alone(stage)
        threads.run_each(alone, [(batch,) for batch in self._subtrees], 2 * self._lower_work)

    def _invert_shared(self, k: int, buffer: Floats) -> None:
        width, height = int(self._width[k]), int(self._height[k])
        given = self._panels, k, buffer
        selected_inverse.invert_triangle(*given)
        _share(partial(selected_inverse.scale_below, *given), width, height, (height - width) * width**2)
        _share(partial(selected_inverse.invert_below, *given), width, height, 2 * self._work[k])
        _share(partial(selected_inverse.invert_diagonal, *given), 0, width, height * width**2, tapering=True)


def _batches(panels: Ints, ends: Ints, work: Floats, grain: float) -> list[Ints]:
    """Cut a list of panels, only at `ends`, into batches of about `grain`."""
    batch = np.cumsum(work[panels])[ends - 1] // grain
    return np.split(panels, ends[:-1][np.diff(batch) > 0]) if len(panels) else []


def _share(
    kernel: Callable[[int, int], None], start: int, stop: int, work: float, tapering: bool = False
) -> None:
    """Run a kernel on a few pieces of equal work. `tapering` is for the columns of a lower triangle."""
    pieces = max(min(2 * threads.count(), int(work / HEAVY * 4)), int(work / threads.WORK_PER_CHUNK), 1)
    shares = [1 - (1 - i / pieces) ** (0.5 if tapering else 1) for i in range(pieces)]
    cuts = sorted({start + int(share * (stop - start)) // 8 * 8 for share in shares} | {stop})
    threads.run_each(kernel, list(pairwise(cuts)), work)
