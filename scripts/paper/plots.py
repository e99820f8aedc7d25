"""The paper's figures."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from evrecon.sampling import Signal, SignalEvents, prox
from paper import GRID
from paper.exact import SHOWN, Case
from paper.sparse import CAP_DB, EXPONENTS, MENDED, OURS, Study


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=80)
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    image.save(path, optimize=True)


def exact_recovery(cases: list[Case]) -> Figure:
    figure = Figure((12, 2.6 * len(cases)), layout="constrained")
    for case, (whole, steps, errors) in zip(cases, figure.subplots(len(cases), 3), strict=True):
        truth = case.truth(GRID)
        _signal(whole, case.truth, case.events)
        whole.plot(GRID, case.closed_form(GRID), "k--", lw=1, label="closed form")
        steps.plot(GRID, truth, color="0.8", lw=4)
        shown = {f"k = {k}": case.iterates[k - 1](GRID) for k in SHOWN}
        for label, values in shown.items():
            steps.plot(GRID, values, lw=1, label=label)
            errors.semilogy(GRID, np.abs(values - truth), lw=1)
        errors.semilogy(GRID, np.abs(case.closed_form(GRID) - truth), "k", lw=0.5)
        whole.set_title(case.name)
        steps.set_title("Iterates")
        errors.set(title="Absolute error", ylim=(1e-17, 1))
    for axes in figure.axes[:2]:
        axes.legend(fontsize="small")
    figure.supxlabel("t (s)")
    return figure


def proximal_operators() -> Figure:
    figure = Figure((5, 4), layout="constrained")
    axes, x = figure.subplots(), np.linspace(-3, 3, 1201)
    for p in (*EXPONENTS, 2.0):
        axes.plot(x, prox(x, p, 1.0), lw=1.2, label=f"p = {p:g}")
    axes.set(title="Proximal operator of |z|^p", xlabel="x", ylabel="prox(x)")
    axes.legend(fontsize="small")
    return figure


def sparse_examples(studies: list[Study]) -> Figure:
    """For each degree, the first signal that its events do not decide."""
    figure = Figure((12, 6), layout="constrained")
    for study, column in zip(studies, figure.subplots(2, len(studies)).T, strict=True):
        index = int(study.decided.argmin())
        for name, axes in zip((MENDED, OURS), column, strict=True):
            _signal(axes, study.signals[index], study.events[index])
            for p in EXPONENTS:
                axes.plot(GRID, study.results[name, p].values[index], lw=1, label=f"p = {p:g}")
            axes.set_title(f"{name}, n = {study.degree}")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=8)
    figure.supxlabel("t (s)")
    return figure


def trends(studies: list[Study]) -> Figure:
    figure = Figure((10, 4), layout="constrained")
    srer, overshoot = figure.subplots(1, 2)
    for name, style in ((OURS, "o-"), (MENDED, "x--")):
        for colour, study in enumerate(studies):
            results = [study.results[name, p] for p in EXPONENTS]
            look = {"color": f"C{colour}", "label": f"{name}, n = {study.degree}"}
            srer.plot(EXPONENTS, [r.srer_db.mean() for r in results], style, **look)
            overshoot.plot(EXPONENTS, [r.overshoot.mean() for r in results], style, **look)
    srer.set(title=f"Mean SRER (dB), each capped at {CAP_DB:g}", xlabel="p", xticks=EXPONENTS)
    overshoot.set(title="Mean maximum overshoot", xlabel="p", xticks=EXPONENTS)
    figure.legend(*srer.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _signal(axes: Axes, f: Signal, events: SignalEvents) -> None:
    axes.plot(GRID, f(GRID), color="0.8", lw=4, label="signal")
    for sign, style, label in ((1, "r^", "ON"), (-1, "bv", "OFF")):
        chosen = events.polarities == sign
        axes.plot(events.times[chosen], events.levels[chosen], style, ms=3, label=label)
