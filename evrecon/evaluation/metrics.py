"""Measures of the distance between a reconstruction and its reference."""

from evrecon.sampling.measures import max_overshoot, srer_db

__all__ = ["max_overshoot", "srer_db"]
