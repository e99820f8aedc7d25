"""From events to frames: survey, windows, per-pixel spline, anchor and tone."""

from evrecon.reconstruction.api import Reconstruction, reconstruct
from evrecon.reconstruction.survey import Survey, survey

__all__ = ["Reconstruction", "Survey", "reconstruct", "survey"]
