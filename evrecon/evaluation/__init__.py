"""How close a result is to the truth."""

from evrecon.evaluation.api import evaluate
from evrecon.evaluation.results import Evaluation

__all__ = ["Evaluation", "evaluate"]
