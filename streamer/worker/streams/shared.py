"""What all the streams of one worker share."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from detectors.base import Detector
from streamer.worker.background import Background
from streamer.worker.memory.budget import Budget
from streamer.worker.outlet import Outlet

Factories = Mapping[str, Callable[[float, int], Detector]]


class Shared(NamedTuple):
    factories: Factories
    outlet: Outlet
    background: Background
    budget: Budget
