"""Sort frames into one volume for each time point, and notice losses: a lost file must not shift a slice in time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dcedenoise.io.dicom import clock

# Margins for a scanner's jitter. Each is below what one lost image or volume would cause.
_MOST_STRETCH = 0.4  # of the time between volumes: how much longer than the briefest a volume may take
_LEAST_SLIP = 0.75  # of the time between volumes: a slice so far from the rest has another volume's reading
_PAUSE_RATIO = 3  # a gap so many times longer than that between volumes is the real pause
_BRIEF_MARGIN = 0.25  # of one image's time: runs within this of the briefest are as brief
_RUN_MARGIN = 0.75  # of one image's time: a run that takes this much longer than usual spans a loss
_LEAST_JUMP = 1.5  # of the usual pause: halfway to the double pause that a lost volume leaves
_PACE_MARGIN = 0.15  # relative: how closely the clock's jump must match the counter's
_TRUE_SECOND_SHARE = 0.6  # if this share of steps is 1 s, frames really are a second apart


def complete_volumes(order: clock.Order, readings: np.ndarray, slices: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Frame numbers as a (T, Z) table, without the frames of incomplete volumes. `series` numbers each frame's."""
    counts = np.bincount(slices)
    if series.any() and (table := _by_label(series, order.keys, slices)) is not None:
        return table
    if np.ptp(counts) == 0:
        table = np.lexsort((order.keys, slices)).reshape(len(counts), -1).T
        if _is_aligned(order, readings, table):
            return table
    for labels in readings.T[len(clock.CLOCKS) : clock.INSTANCE]:
        if (table := _by_label(labels, order.keys, slices)) is not None:
            return table
    if len(counts) == 2 and order.name == "InstanceNumber":
        return np.empty((0, 2), int)  # of two alternating slices, numbers alone cannot tell which begins a volume
    return _sweeps(order.keys, readings[:, clock.INSTANCE], slices)


def counts_from_one(numbers: np.ndarray) -> bool:
    """Whether they count up from 1, or from 0, with no gap or repeat. Then only the last images can be lost."""
    return _has_no_gap(numbers) and numbers.min() <= 1


def _has_no_gap(numbers: np.ndarray) -> bool:
    return bool((np.diff(np.sort(numbers, axis=None)) == 1).all())


def without_others(counter: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """The counter as it would run if other acquisitions had taken none of its numbers. `others` has theirs."""
    # One that shares numbers is another reconstruction, and says nothing of what this one should hold.
    taken = [numbers for numbers in others if not np.isin(numbers, counter).any()]
    return counter - np.searchsorted(np.unique(np.concatenate(taken)), counter) if taken else counter


def _by_label(labels: np.ndarray, keys: np.ndarray, slices: np.ndarray) -> np.ndarray | None:
    """The complete volumes, if each label names a volume and the clock orders these alike at every position."""
    if not clock.is_distinct(labels, slices):
        return None
    size = slices.max() + 1
    names, counts = np.unique(labels, return_counts=True)
    whole = np.flatnonzero(np.isin(labels, names[counts == size]))
    table = whole[np.lexsort((slices[whole], labels[whole]))].reshape(-1, size)
    table = table[np.argsort(keys[table[:, 0]])]
    return table if len(table) and (np.diff(keys[table], axis=0) > 0).all() else None


def _is_aligned(order: clock.Order, readings: np.ndarray, table: np.ndarray) -> bool:
    """Whether the k-th images of all positions belong together, as they do not if each lost a different one."""
    if min(table.shape) == 1:
        return True
    keys, instances = order.keys[table], readings[:, clock.INSTANCE][table]
    numbered = not np.isnan(instances).any() and len(np.unique(instances)) == table.size
    none_missing = numbered and np.ptp(instances) == table.size - 1
    if keys[0].max() > keys[-1].min():  # one position was finished before another began
        return none_missing or not numbered or not np.ptp(np.diff(instances, axis=0), axis=1).any()
    whole = counts_from_one(instances)
    coarse = _is_coarse(order, keys, whole=whole)
    if not coarse and (_has_slipped(keys) or (_straddles_pauses(keys) and not whole)):
        return False
    spans = np.ptp(keys, axis=1)
    overlapping = keys[:-1].max(axis=1) > keys[1:].min(axis=1)
    tick = 1 if coarse else 0  # seconds
    stretched = spans > spans.min() + max(_MOST_STRETCH * np.median(np.diff(keys, axis=0)), tick)
    # With two slices, a pair of losses looks like a reversal; gaps in the numbers then count against it.
    same_order = _keeps_slice_order(keys, may_reverse=table.shape[1] > 2 or not numbered)
    return none_missing or (same_order and not overlapping.any() and not stretched.any())


def _has_slipped(keys: np.ndarray) -> bool:
    """Where a volume's slices share one reading, whether some slice has a neighbouring volume's."""
    spans = np.ptp(keys, axis=1)
    if (spans == 0).any() and (spans >= _LEAST_SLIP * np.diff(keys, axis=0).min()).any():
        return True
    return any(len(a) <= 2 and len(b) <= 2 and a & b for a, b in pairwise(map(set, keys.tolist())))


def _straddles_pauses(keys: np.ndarray) -> bool:
    """Whether the pauses fall within the volumes and not between them, as when the very first image is lost."""
    in_time = np.sort(keys, axis=1)
    within, between = np.diff(in_time, axis=1).max(axis=1)[1:], in_time[1:, 0] - in_time[:-1, -1]
    reverses = (keys[1:].argmin(axis=1) == keys[:-1].argmax(axis=1)).all()
    return bool((between > 0).all() and (within > _PAUSE_RATIO * between).all() and not reverses)


def _keeps_slice_order(keys: np.ndarray, *, may_reverse: bool) -> bool:
    """Whether all volumes take their slices in one order or, as on a shuttle scan, reverse it each time."""
    directions = np.sign(np.diff(keys, axis=1))
    reversals = (-1) ** np.arange(len(keys))[:, None] if may_reverse else 1
    return any(np.ptp(signs, axis=0).max() < 2 for signs in (directions, directions * reversals))


def _is_coarse(order: clock.Order, keys: np.ndarray, *, whole: bool) -> bool:
    """Whether a clock of whole seconds merely ticked during some volumes: frames are then 1 or 2 s apart.

    If most are 1 s apart, a slipped slice looks the same, and only a `whole` count of the images rules that out.
    """
    whole_seconds = order.in_seconds and not (keys % 1).any()
    ticked = np.ptp(keys, axis=1).max() == 1
    return whole_seconds and ticked and (np.mean(np.diff(keys, axis=0) == 1) < _TRUE_SECOND_SHARE or whole)


def _sweeps(keys: np.ndarray, instances: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """The runs of consecutive frames that visit every position once, in the way that the briefest such run does.

    The remains of two broken volumes can make up a run too, but it takes longer or starts at another slice.
    """
    size = slices.max() + 1
    order = np.lexsort((instances, keys))
    times, places = keys[order], slices[order]
    starts = np.array(list(_starts_of_runs(places.tolist(), size)), int)
    # Where each position was finished before the next began, neighbours in time are not a volume.
    one_by_one = np.count_nonzero(np.diff(places)) == size - 1 and np.bincount(slices).min() > 1
    if not starts.size or one_by_one:
        return np.empty((0, size), int)
    firsts, lasts, spans = places[starts], places[starts + size - 1], times[starts + size - 1] - times[starts]
    brief = spans <= spans.min() * (1 + _BRIEF_MARGIN / size)
    end_to_end = brief & (np.abs(firsts - lasts) == size - 1)
    model = np.argmax(end_to_end if end_to_end.any() else brief)
    alike = (firsts == firsts[model]) & (lasts == lasts[model])
    # A shuttle scan repeats a slice where it reverses. With two slices, so does every loss.
    if size > 2 and 2 * np.sum(np.diff(places) == 0) >= np.bincount(slices).max() - 1:
        alike |= (firsts == lasts[model]) & (lasts == firsts[model])
    usual = np.quantile(spans[alike], 0.25, method="lower")
    longest = usual * (1 + _RUN_MARGIN / max(1, size - 1))
    runs, free = [], 0
    for start in starts[(spans == 0) | (alike & (spans <= longest))]:
        if start >= free:
            free = start + size
            runs.append(order[start:free][np.argsort(places[start:free])])
    return np.array(runs)


def _starts_of_runs(places: list[int], size: int) -> Iterator[int]:
    """Where `size` consecutive places all differ."""
    last_seen: dict[int, int] = {}
    start = 0
    for stop, place in enumerate(places):
        start = max(start, last_seen.get(place, -1) + 1)
        last_seen[place] = stop
        if stop - start + 1 == size:
            yield start


def skipped_volume(order: clock.Order, readings: np.ndarray, series: np.ndarray, table: np.ndarray) -> int | None:
    """The volume after which a whole one is missing: a counter jumps there, and so does the clock if there is one.

    `series` is each frame's SeriesNumber, which counts the volumes where each is a series.
    """
    if len(table) < 3 or counts_from_one(readings[:, clock.INSTANCE][table]):
        return None
    pauses = np.diff(order.keys[table].mean(axis=1))
    suspect = None
    for column, counter in enumerate([series, *readings.T[len(clock.CLOCKS) :]]):
        steps = np.diff(counter[table].sum(axis=1))
        steps = steps * np.sign(steps[0])  # numbers may count down
        # Numbers may run in any order, such as by phase within slice. Without a gap, they show no loss.
        if not steps.min() > 0 or (_has_no_gap(np.unique(counter[table])) and np.ptp(steps) > 0):
            continue
        regular, is_series = steps == steps.min(), column == 0
        if regular.all() and order.in_seconds and not is_series:
            return None
        jumps = steps >= 2 * steps.min()
        if order.in_seconds:
            jumps &= pauses > _LEAST_JUMP * pauses[regular].min()
        # Other scans take series numbers too, and a few steps set no rule: the clock must then jump by just as much.
        if is_series or len(steps) < 3 or regular.mean() <= 0.5:
            paces = pauses / (steps / steps.min())
            jumps &= order.in_seconds & np.isclose(paces[:, None], pauses[regular], rtol=_PACE_MARGIN).any(axis=1)
        if jumps.any() and suspect is None:
            suspect = int(jumps.argmax())
    return suspect
