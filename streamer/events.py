"""The event that subscribers and log readers get."""

from types import SimpleNamespace


class Event(SimpleNamespace):
    """An event with the wire's keys as attributes. `vars(event)` gives them as a dict.

    `kind` is "peak", "status", "label" or "forecast". From a subscription, a peak or a status also
    has `lost`, the number of beats that went missing on the way just before it, and
    `worker_changed`, which is True on the first one after the stream's worker restarted or the
    stream moved to another.
    """
