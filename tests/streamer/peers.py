"""A producer and a subscriber that know only ZeroMQ, msgpack and the wire format's page."""

import time

import msgpack
import numpy as np
import zmq

MARKS = "tests.streamer.plugins:Marks"
YIELDING = "tests.streamer.plugins:Yielding"
MOODY = "tests.streamer.plugins:Moody"
HEAVY = "tests.streamer.plugins:Heavy"
HOLDING = "tests.streamer.plugins:Holding"
FS = 250
WAIT_S = 60


def pulses(count, *marks, n_leads=1, fill=0):
    """`count` samples, with a beat for the test detectors at each mark."""
    samples = np.full((count, n_leads), fill, dtype="<f4")
    samples[list(marks)] = 1
    return samples


def message(stream, samples, first=0, **changes):
    fields = {
        "v": 1,
        "stream": stream,
        "run": 1,
        "fs": FS,
        "n_leads": samples.shape[1],
        "first": first,
        "t_ns": time.time_ns(),
        "data": samples.tobytes(),
    }
    return msgpack.packb(fields | changes)


class Peers:
    """Both ends of a worker, connected and confirmed."""

    def __init__(self, worker, topics=("peak/", "status/")):
        self.context = zmq.Context()
        self.push = self.context.socket(zmq.PUSH)
        self.push.immediate = True
        self.push.sndtimeo = WAIT_S * 1000
        self.push.connect(worker.samples)
        self.sub = self.context.socket(zmq.SUB)
        self.sub.connect(worker.events)
        self.seen = []
        self.subscribe(*topics)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.context.destroy(linger=0)

    def subscribe(self, *topics):
        for topic in (*topics, "worker/"):
            self.sub.subscribe(topic)
        asked_ns = time.time_ns()
        self.until("worker/", lambda event: event["t_ns"] > asked_ns)

    def send(self, stream, samples, first=0, **changes):
        self.push.send(message(stream, samples, first, **changes))

    def until(self, prefix, condition=lambda event: True):
        """Read events up to the next one that fits, and return it."""
        deadline = time.monotonic() + WAIT_S
        while self.sub.poll(max(0, deadline - time.monotonic()) * 1000):
            topic, body = self.sub.recv_multipart()
            topic, event = topic.decode(), msgpack.unpackb(body)
            self.seen.append((topic, event))
            if topic.startswith(prefix) and condition(event):
                return event
            if time.monotonic() > deadline:
                break
        raise AssertionError(f"no such {prefix} event; the last were {self.seen[-5:]}")

    def status(self, stream, state):
        return self.until(f"status/{stream}/", lambda event: event["state"] == state)

    def finish(self, stream, first, n_leads=1, **changes):
        """End a stream, and return all of its peaks."""
        self.send(stream, pulses(0, n_leads=n_leads), first, end=True, **changes)
        self.status(stream, "ended")
        return self.events(f"peak/{stream}/")

    def events(self, prefix):
        return [event for topic, event in self.seen if topic.startswith(prefix)]

    def counts(self):
        self.subscribe()
        return self.seen[-1][1]["counts"]


def column(events, key):
    return [event[key] for event in events]
