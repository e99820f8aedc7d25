"""A window's pictures for a moving camera: the anchor with its motion term, then flow averaging."""

import numpy as np

from evrecon.events import Array
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor import flow
from evrecon.reconstruction.anchor.correction import (
    AnchoredPictures,
    Correction,
    choose_keys,
    sample_curves,
    take,
)
from evrecon.reconstruction.anchor.objective import Anchor
from evrecon.reconstruction.curves.kinds import Hold
from evrecon.reconstruction.settings import Effort
from evrecon.reconstruction.survey.clock import Window
from evrecon.reconstruction.survey.gaps import time_in_gaps

BRIDGED_STEPS = 1.5
"""A gap in the events of this many steps gets a link of its own, which motion then bridges."""

UNBRIDGED = 0.4
"""With no motion to bridge it, a gap counts for this share, as the events are all there is."""


def anchor_moving(
    curves: Hold, window: Window, effort: Effort, workers: Workers
) -> tuple[AnchoredPictures, Array, Array]:
    """The pictures, the anchor's own (H, n, W) at its keys, and the steps of those."""
    instants, chosen = _keys_around_gaps(window, effort)
    alive = curves.rows.thresholds[..., 1] > 0
    flowing = effort.flow and min(alive.shape) >= flow.SMALLEST_SIDE
    values, counts = sample_curves(curves, instants, workers, slice(None) if flowing else chosen)
    sparse = take(values, chosen, workers) if flowing else values
    lost = np.diff(time_in_gaps(instants[chosen], window.gaps)) / np.diff(instants[chosen])
    lost *= 1 if flowing else UNBRIDGED
    anchor = Anchor.posed(sparse, counts, chosen, alive, workers, lost=lost)
    known = take(counts, chosen, workers)
    _solve(anchor, known, effort, flowing, workers)
    keys = anchor.pictures
    del anchor  # Its memory is needed next.
    np.subtract(keys, sparse, out=sparse)
    correction = Correction(instants[chosen], sparse, known)
    if not flowing:
        return AnchoredPictures(curves, correction), keys, chosen
    # `values` becomes the pictures, then what averaging adds to them, and then the correction.
    correction.add_to_all(instants, counts, values, workers)
    flow.replace_by_smoothing(values, flow.find_flows(values, workers), workers)
    correction.add_to_all(instants, counts, values, workers)
    return AnchoredPictures(curves, Correction(instants, values, counts)), keys, chosen


def _solve(anchor: Anchor, counts: Array, effort: Effort, flowing: bool, workers: Workers) -> None:
    half = anchor.halved()
    half.improve(effort.cycles[0])
    anchor.start_from(half)
    if flowing:
        anchor.follow(flow.horizontal_share(flow.find_flows(half.pictures, workers, shrink=2)))
    del half
    anchor.improve(effort.cycles[1])
    for iterations in effort.descents if flowing else ():
        flows = flow.find_fine_flows(anchor.pictures, workers)
        if not anchor.improve_along(flows, np.diff(counts, axis=1), iterations):
            break


def _keys_around_gaps(window: Window, effort: Effort) -> tuple[Array, Array]:
    """The window's instants, with some moved to the ends of its gaps, and the keys among them."""
    instants, steps = window.instants.copy(), len(window.instants) - 1
    chosen, ends = choose_keys(steps, effort), window.places_of(window.gaps)
    if not effort.flow or not (long := ends[:, 1] - ends[:, 0] >= BRIDGED_STEPS).any():
        return instants, chosen
    places = ends[long].round().astype(np.int64)
    inner = (places > 0) & (places < steps)
    instants[places[inner]] = window.gaps[long][inner]
    apart = np.maximum(places[:, 0] - chosen[:, None], chosen[:, None] - places[:, 1]).min(1)
    return instants, np.union1d(np.r_[0, places.ravel(), steps], chosen[apart > effort.stride / 2])
