"""The event that subscribers and log readers get."""

from types import SimpleNamespace


class Event(SimpleNamespace):
    """A peak or a status, with the wire's keys as attributes. `vars(event)` gives them as a dict.

    `kind` is "peak" or "status". From a subscription, an event also has `lost`, the number of
    beats that went missing on the way just before it, and `worker_changed`, which is True on the
    first event after the stream's worker restarted or the stream moved to another.
    """
