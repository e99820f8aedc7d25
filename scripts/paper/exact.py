"""Exact recovery of a bandlimited signal and of a quadratic spline."""

from dataclasses import dataclass

import numpy as np

from evrecon import sampling
from evrecon.sampling import Signal, SignalEvents
from paper import GRID, SPAN, markdown, random_spline

SHOWN = (5, 10, 15)
BANDLIMITED = (11.12, 8.58, 7.39, 1.38, 2.08, 2.94, 4.51, 3.89)


@dataclass(frozen=True)
class Case:
    name: str
    truth: Signal
    events: SignalEvents
    closed_form: Signal
    iterates: list[Signal]


def cases() -> list[Case]:
    """The paper names two rules for the threshold, so both are run."""
    signals = {
        "Bandlimited": sampling.SincSpace(1 / 8, 8).signal(BANDLIMITED),
        "Spline": random_spline(2, 8, seed=0),
    }
    found = []
    for name, f in signals.items():
        for rule, threshold in _thresholds(f).items():
            events = sampling.encode_signal(f, threshold, SPAN)
            closed_form = sampling.recover(events, f.space)
            iterates = sampling.iterates(events, f.space, max(SHOWN))
            found.append(Case(f"{name}, {rule}", f, events, closed_form, iterates))
    return found


def table(found: list[Case]) -> str:
    rows = []
    for case in found:
        f, events = case.truth, case.events
        results = [*(case.iterates[k - 1] for k in SHOWN), case.closed_form]
        rows.append(
            [
                case.name,
                f"{events.threshold:.3f}",
                f"{sampling.necessary_threshold(f):.1f}",
                str(len(events)),
                f"{sampling.contraction_factor(events, f.space):.2f}",
                *(f"{sampling.srer_db(f, g, span=SPAN):.0f}" for g in results),
            ]
        )
    srers = [*(f"dB, k = {k}" for k in SHOWN), "dB, closed form"]
    return markdown(["Signal, threshold", "C", "Necessary C", "Events", "gamma", *srers], rows)


def random_table(count: int) -> str:
    """How often each rule for the threshold meets the condition, and how often recovery works."""
    outcomes: dict[str, list[tuple[bool, bool]]] = {}
    for seed in range(count):
        f = random_spline(2, 8, seed)
        for rule, threshold in _thresholds(f).items():
            events = sampling.encode_signal(f, threshold, SPAN)
            dense = sampling.contraction_factor(events, f.space) < 1
            outcomes.setdefault(rule, []).append((dense, is_recovered(f, events)))
    rows = [
        [rule, *(f"{share:.0%}" for share in np.mean(pairs, axis=0))]
        for rule, pairs in outcomes.items()
    ]
    return markdown([f"Threshold, {count} quadratic splines", "gamma < 1", "150 dB or more"], rows)


def is_recovered(f: Signal, events: SignalEvents) -> bool:
    try:
        return sampling.srer_db(f(GRID), sampling.recover(events, f.space)(GRID)) >= 150
    except sampling.TooSparseError:
        return False


def _thresholds(f: Signal) -> dict[str, float]:
    return {
        "0.99 of sufficient": 0.99 * sampling.sufficient_threshold(f, SPAN),
        "5% of range": 0.05 * float(np.ptp(f(GRID))),
    }
