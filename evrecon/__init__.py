"""Video from event cameras. The names load on first use, so that the command starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from evrecon.version import __version__ as __version__

if TYPE_CHECKING:
    from evrecon.cluster.errors import ClusterError
    from evrecon.errors import EvreconError, FormatError, OptionError, OutputError
    from evrecon.evaluation import Evaluation, evaluate
    from evrecon.events import Events, Frame
    from evrecon.formats import Recording, convert, open_events, write_events
    from evrecon.reconstruction import Reconstruction, reconstruct
    from evrecon.simulation import Sensor, Simulation, Simulator, simulate
    from evrecon.video import write_video

__all__ = [
    "ClusterError",
    "Evaluation",
    "Events",
    "EvreconError",
    "FormatError",
    "Frame",
    "OptionError",
    "OutputError",
    "Reconstruction",
    "Recording",
    "Sensor",
    "Simulation",
    "Simulator",
    "convert",
    "evaluate",
    "open_events",
    "reconstruct",
    "simulate",
    "write_events",
    "write_video",
]

_HOMES = {
    "ClusterError": "cluster.errors",
    "Evaluation": "evaluation",
    "Events": "events",
    "EvreconError": "errors",
    "FormatError": "errors",
    "Frame": "events",
    "OptionError": "errors",
    "OutputError": "errors",
    "Reconstruction": "reconstruction",
    "Recording": "formats",
    "Sensor": "simulation",
    "Simulation": "simulation",
    "Simulator": "simulation",
    "convert": "formats",
    "evaluate": "evaluation",
    "open_events": "formats",
    "reconstruct": "reconstruction",
    "simulate": "simulation",
    "write_events": "formats",
    "write_video": "video",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evrecon' has no attribute {name!r}")
    return getattr(import_module(f"evrecon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
