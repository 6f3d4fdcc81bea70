"""Sums over risk sets, lane by lane.

Every sweep follows the plan built by `RiskSets`. Each segment of the plan starts from the sums in slot
SOURCE of a stack, adds `members[START:STOP]` and leaves the result in slot TARGET. Slot 0 stays empty.
Its last members, from SPLIT on, are the events of one time; with them the sums cover that time's risk set.
Nothing is ever subtracted, so late entry cannot cancel digits away.
"""

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels.jit import helper, kernel
from screenkit.kernels.lanes import load, maximum, splat, store

SOURCE, TARGET, START, SPLIT, STOP = range(5)
SLOTS = 34  # enough for 2**32 distinct times


@helper
def risk_sums(
    values: Array, members: Array, segments: Array, stack: Array, others: Array, tied: Array
) -> None:
    """For each segment, sum `values` over its events (`tied`) and over the `others` at risk."""
    store(stack, 0, 0.0)
    for s in range(len(segments)):
        running, events = load(stack, segments[s, SOURCE]), splat(0.0)
        for m in range(segments[s, START], segments[s, SPLIT]):
            running += load(values, members[m])
        for m in range(segments[s, SPLIT], segments[s, STOP]):
            events += load(values, members[m])
        store(others, s, running)
        store(tied, s, events)
        store(stack, segments[s, TARGET], running + events)


@helper
def spread(others: Array, tied: Array, members: Array, segments: Array, stack: Array, out: Array) -> None:
    """The transpose of `risk_sums`: give each subject the total of the terms that it entered."""
    for i in range(len(out)):
        store(out, i, 0.0)
    for slot in range(SLOTS):
        store(stack, slot, 0.0)
    for s in range(len(segments) - 1, -1, -1):
        later = load(stack, segments[s, TARGET])
        store(stack, segments[s, TARGET], 0.0)
        for m in range(segments[s, SPLIT], segments[s, STOP]):
            store(out, members[m], load(out, members[m]) + later + load(tied, s))
        later = later + load(others, s)
        for m in range(segments[s, START], segments[s, SPLIT]):
            store(out, members[m], load(out, members[m]) + later)
        store(stack, segments[s, SOURCE], load(stack, segments[s, SOURCE]) + later)


@helper
def tie_shares(present: Array, members: Array, segments: Array, efron: bool, shares: Array) -> None:
    """For each event's row, the share of its tie that counts as at risk: j/d for Efron, 1 for Breslow."""
    for s in range(len(segments)):
        count, seen = splat(0.0), splat(0.0)
        for m in range(segments[s, SPLIT], segments[s, STOP]):
            count += load(present, members[m])
        for m in range(segments[s, SPLIT], segments[s, STOP]):
            seen += load(present, members[m])
            store(shares, members[m], seen / maximum(count, 1.0) if efron else splat(1.0))


@kernel
def expected_events(weight: Array, members: Array, segments: Array, out: Array) -> None:
    """Write each subject's expected number of events (Breslow) for risk weights `weight`. Both are (n, 8)."""
    sums, stack = np.empty((2, len(segments), LANES)), np.empty((SLOTS, LANES))
    risk_sums(weight, members, segments, stack, sums[0], sums[1])
    for s in range(len(segments)):
        at_risk = load(sums, s) + load(sums, len(segments) + s)
        store(sums, s, (segments[s, STOP] - segments[s, SPLIT]) / maximum(at_risk, 1e-300))
    spread(sums[0], sums[0], members, segments, stack, out)
    for i in range(len(out)):
        store(out, i, load(out, i) * load(weight, i))
