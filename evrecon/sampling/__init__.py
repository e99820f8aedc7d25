"""Sampling theory for one signal."""

from evrecon.sampling.encoder import SignalEvents, encode_signal
from evrecon.sampling.spaces import Signal, SincSpace, SplineSpace

__all__ = ["Signal", "SignalEvents", "SincSpace", "SplineSpace", "encode_signal"]
