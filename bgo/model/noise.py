"""`Noise` lives with the rest of the accuracy."""

from bgo.model.accuracy import Noise

__all__ = ["Noise"]
