"""From events to frames: survey, windows, per-pixel spline, anchor and tone."""

from evrecon.reconstruction.api import reconstruct
from evrecon.reconstruction.result import Reconstruction

__all__ = ["Reconstruction", "reconstruct"]
