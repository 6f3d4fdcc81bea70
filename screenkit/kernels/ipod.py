"""The integrated powered density of each slice."""

import math

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels.elementary import exp, log
from screenkit.kernels.jit import helper, kernel
from screenkit.kernels.kaplan_meier import slice_curves
from screenkit.kernels.lanes import Lanes, any_lane, load, load_span, maximum, minimum, splat, store, where
from screenkit.kernels.slicing import cut_tile

GRID = 100
_VECTORS = (GRID + LANES - 1) // LANES


@helper
def _scale_times(code: Array, order: Array, time: Array, by_rank: bool, out: Array) -> None:
    """Write each lane's times, in `order`, on the scale set by the subjects who have that feature."""
    kept = np.empty(len(order), np.int64)
    for lane in range(LANES):
        n = 0
        for i in range(len(order)):
            kept[n] = i
            n += code[order[i], lane] > 0.0
        if by_rank:
            start = 0
            for stop in range(1, n + 1):
                if stop == n or time[kept[stop]] > time[kept[start]]:
                    for i in range(start, stop):
                        out[kept[i], lane] = (start + stop + 1) / (2.0 * n)
                    start = stop
        elif n:
            position = 0.9 * (n - 1)
            below, above = time[kept[int(position)]], time[kept[math.ceil(position)]]
            scale = 1.0 / (below + (position - int(position)) * (above - below))
            for i in range(len(order)):
                out[i, lane] = time[i] * scale


@helper
def _smooth(
    labels: Array,
    event: Array,
    factors: Array,
    times: Array,
    bandwidth: float,
    survival: Array,
    density: Array,
) -> None:
    """Spread each fall of a curve over the grid. `density` is (slices, 8, grid); `survival` is overwritten."""
    grid = np.empty(_VECTORS * LANES)
    for g in range(len(grid)):
        grid[g] = (g + 0.5) / GRID / bandwidth
    for i in range(len(event)):
        if not event[i]:
            continue
        for lane in range(LANES):
            centre = times[i, lane]
            if not (labels[i, lane] < len(density) and centre < 1.0 + bandwidth):
                continue
            s = np.uint64(labels[i, lane])
            jump = survival[s, lane] * (1.0 - factors[i, lane]) * (15.0 / 16.0 / bandwidth)
            survival[s, lane] *= factors[i, lane]
            first = int(max(0.0, (centre - bandwidth) * GRID + 0.5)) // LANES
            last = int(min(GRID - 1.0, (centre + bandwidth) * GRID)) // LANES
            base = (int(s) * LANES + lane) * _VECTORS
            scaled = centre / bandwidth
            for v in range(first, last + 1):
                u = load(grid, v) - scaled
                u = maximum(1.0 - u * u, 0.0)
                store(density, base + v, load(density, base + v) + jump * u * u)


@helper
def _largest_gap(density: Array, gamma: float, integrals: Array) -> Lanes:
    """Cumulate the powered densities onto `integrals`, which starts at 0, or NaN for a slice left out."""
    if gamma != 1.0:
        for v in range(density.size // LANES):
            f = load(density, v)
            store(density, v, where(f > 1e-300, exp(gamma * log(f)), 0.0))
    by_grid = density.reshape(-1, _VECTORS * LANES).T
    gap = splat(0.0)
    for g in range(GRID):
        top, bottom = splat(0.0), splat(np.inf)
        for s in range(len(density)):
            value = load(integrals, s) + load_span(by_grid, g, s * LANES)
            store(integrals, s, value)
            top, bottom = maximum(value, top), minimum(value, bottom)
        gap = maximum(top - bottom, gap)
    return gap / GRID


@kernel
def ipod_gaps(
    codes: Array,
    n_used: Array,
    slicings: Array,
    used: Array,
    most_slices: int,
    min_slice: int,
    order: Array,
    event: Array,
    closes: Array,
    gaps: Array,
    time: Array,
    by_rank: bool,
    bandwidth: float,
    gamma: float,
) -> None:
    """As `ks_gaps`, for the gap between integrated powered densities. `time` is in `order`."""
    work, state = np.empty((3, len(order), LANES)), np.empty((4, most_slices + 1, LANES))
    labels, factors, times = work[0], work[1], work[2]
    at_risk, survival, restarted, integrals = state[0], state[1], state[2], state[3]
    densities = np.empty((most_slices, LANES, _VECTORS * LANES))
    times_are_plain = False
    for t in range(len(codes)):
        complete = not any_lane(load(n_used, t) < len(order))
        if not (complete and times_are_plain):
            _scale_times(codes[t], order, time, by_rank, times)
        times_are_plain = complete
        for s in range(len(slicings)):
            lanes = used[s, t * LANES : (t + 1) * LANES]
            if any_lane(load(used, s * len(codes) + t) > 0.0):
                n_slices = cut_tile(
                    codes[t], load(n_used, t), slicings[s], lanes, min_slice, order, labels, at_risk, survival
                )
                for k in range(n_slices):
                    store(restarted, k, load(survival, k))
                    store(integrals, k, load(survival, k) - 1.0)
                slice_curves(labels, n_slices, event, closes, at_risk, survival, factors)
                density = densities[:n_slices]
                density[:] = 0.0
                _smooth(labels, event, factors, times, bandwidth, restarted, density)
                store(gaps, s * len(codes) + t, _largest_gap(density, gamma, integrals))
