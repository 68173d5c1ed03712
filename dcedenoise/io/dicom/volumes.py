"""Sort frames into volumes, and notice when images are missing: one lost file must not shift a slice in time."""

from __future__ import annotations

from collections import Counter

import numpy as np

from dcedenoise.io.dicom import clock


def complete_volumes(order: clock.Order, readings: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """Frame numbers as a (T, Z) table. Frames of incomplete volumes are left out."""
    counts = np.bincount(slices)
    if np.ptp(counts) == 0:
        table = np.lexsort((order.keys, slices)).reshape(len(counts), -1).T
        if _is_aligned(order, readings, table):
            return table
    for column in range(len(clock.CLOCKS), clock.INSTANCE):
        labels = readings[:, column]
        if clock.is_distinct(labels, slices) and not clock.disagree(order.keys, labels, slices):
            names, sizes = np.unique(labels, return_counts=True)
            whole = np.flatnonzero(np.isin(labels, names[sizes == len(counts)]))
            if whole.size:
                return whole[np.lexsort((slices[whole], labels[whole]))].reshape(-1, len(counts))
    return _sweeps(order.keys, readings[:, clock.INSTANCE], slices)


def _is_aligned(order: clock.Order, readings: np.ndarray, table: np.ndarray) -> bool:
    """Whether the k-th images of all positions belong together, as they do not if each lost a different one."""
    if min(table.shape) == 1:
        return True
    keys = order.keys[table]
    spans = np.ptp(keys, axis=1)
    if keys[0].max() > keys[-1].min():
        return True  # one position was finished before another began
    if (spans == 0).any() and (spans >= 0.75 * np.diff(keys, axis=0).min()).any() and not _is_coarse(order, keys):
        return False
    instances = np.unique(readings[:, clock.INSTANCE])
    if len(instances) == table.size and np.ptp(instances) == table.size - 1:
        return True  # no number is missing
    overlapping = keys[:-1].max(axis=1) > keys[1:].min(axis=1)
    stretched = spans > np.median(spans) + 0.75 * np.median(np.diff(keys, axis=0))
    return not overlapping.any() and not stretched.any()


def _is_coarse(order: clock.Order, keys: np.ndarray) -> bool:
    """Whether a clock of whole seconds merely ticked during some volumes: frames are then 1 or 2 s apart."""
    steps = np.diff(keys, axis=0)
    return order.in_seconds and not (keys % 1).any() and np.ptp(keys, axis=1).max() == 1 and np.mean(steps == 1) < 0.6


def _sweeps(keys: np.ndarray, instances: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """The most runs of consecutive frames that visit every position once; of equally many, the briefest."""
    size = slices.max() + 1
    order = np.lexsort((instances, keys))
    times, places = keys[order], slices[order].tolist()
    nudge = 1e-3 * np.ptp(times) / len(times)  # breaks ties in favour of sweeps that run from end to end
    best = [(0, 0.0)] * (len(order) + 1)  # for each prefix: the runs in it, and minus their duration
    ends_run = [False] * (len(order) + 1)
    window: Counter[int] = Counter()
    for stop in range(1, len(order) + 1):
        start = stop - size
        window[places[stop - 1]] += 1
        if start > 0:
            window[places[start - 1]] -= 1
            if not window[places[start - 1]]:
                del window[places[start - 1]]
        best[stop] = best[stop - 1]
        if len(window) == size:
            cost = times[stop - 1] - times[start] + nudge * (size - abs(places[stop - 1] - places[start]))
            if (score := (best[start][0] + 1, best[start][1] - cost)) > best[stop]:
                best[stop], ends_run[stop] = score, True
    runs, stop = [], len(order)
    while stop:
        if ends_run[stop]:
            run = order[stop - size : stop]
            runs.append(run[np.argsort(slices[run])])
        stop -= size if ends_run[stop] else 1
    table = np.array(runs[::-1], int).reshape(-1, size)
    spans = np.ptp(keys[table], axis=1)
    # The remains of two broken volumes can make up a run, which then takes too long.
    return table[spans <= 1.5 * np.quantile(spans, 0.25, method="lower")] if runs else table


def skipped_volume(order: clock.Order, readings: np.ndarray, table: np.ndarray) -> int | None:
    """The volume after which a whole one is missing: a counter jumps there, and so does the clock if there is one."""
    pauses = np.diff(order.keys[table].mean(axis=1))
    for counter in readings.T[len(clock.CLOCKS) :]:
        steps = np.diff(counter[table].mean(axis=1))
        if len(steps) < 3 or np.isnan(steps).any() or steps.min() <= 0:
            continue
        jumps = steps >= 2 * steps.min()
        if np.mean(steps == steps.min()) <= 0.5:
            continue
        if not jumps.any():
            return None
        if order.in_seconds:
            jumps &= pauses > 1.5 * pauses[steps == steps.min()].min()
        if jumps.any():
            return int(jumps.argmax())
    return None
