"""From events to frames: survey, windows, per-pixel spline, anchor and tone."""

from evrecon.reconstruction.api import reconstruct
from evrecon.reconstruction.guide import camera_response
from evrecon.reconstruction.result import Reconstruction
from evrecon.reconstruction.survey import Survey, survey

__all__ = ["Reconstruction", "Survey", "camera_response", "reconstruct", "survey"]
