"""Real-time heartbeat detection: ECG samples in, R-peak events out."""

from detectors.base import Detector, Peak
from detectors.errors import InputError
from detectors.registry import create_detector
from detectors.settings import setting
from replay.source import Recording
from rpeak.api import detect, read
from rpeak.conformance import check_detector
from rpeak.shapes import BeatGroups, group_beats
from streamer.client.producer import Producer
from streamer.client.subscriber import subscribe, subscribe_async
from streamer.events import Event
from streamer.transport.keys import Keys
from streamer.worker.event_log import read_events

__all__ = [
    "BeatGroups",
    "Detector",
    "Event",
    "InputError",
    "Keys",
    "Peak",
    "Producer",
    "Recording",
    "check_detector",
    "create_detector",
    "detect",
    "group_beats",
    "read",
    "read_events",
    "setting",
    "subscribe",
    "subscribe_async",
]
