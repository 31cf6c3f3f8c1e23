"""A review as a history of groupings, and the versioned file that keeps it."""

import base64
import json
import zlib
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from detectors.errors import InputError
from rpeak.output import atomic_path
from rpeak.shapes.labels import UNSORTED, Indices

FORMAT = "rpeak shapes review"
VERSION = 1
_MOST_STEPS = 100
_PACKED_TYPE = "<i4"


@dataclass(frozen=True)
class Identity:
    """Which recording a review belongs to. The name is for messages, so a file may be renamed."""

    name: str
    fs: float
    n_samples: int
    sha256: str


@dataclass(frozen=True)
class Step:
    """The groups as one action left them."""

    action: str
    groups: Indices
    names: dict[int, str]
    cut: float

    @cached_property
    def packed_groups(self) -> str:
        """Cached, because every save writes every step."""
        return base64.b64encode(zlib.compress(self.groups.astype(_PACKED_TYPE).tobytes())).decode()


class History:
    """Steps to undo and redo. A change is made only once it is safely in the file."""

    def __init__(
        self, path: Path, recording: Identity, beats: Indices, steps: list[Step], position: int = 0
    ) -> None:
        self.path = path
        self.recording = recording
        self.beats = beats
        self.steps = steps
        self.position = position
        self._stamp: tuple[int, ...] | None = None

    @classmethod
    def load(cls, path: Path, recording: Identity) -> "History":
        """Read a review, refusing one that is damaged, newer or of another recording."""
        stamp = _stamp(path)
        try:
            stored = json.loads(path.read_bytes())
            _check_owner(path, stored, recording)
            beats = _checked_beats(stored["beats"], recording.n_samples)
            steps = [_checked_step(step, len(beats)) for step in stored["steps"]]
            position = range(len(steps)).index(stored["position"])
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, zlib.error) as error:
            raise InputError(
                f"{path} is damaged or is no review ({error}); move it away or choose another --out"
            ) from error
        history = cls(path, recording, beats, steps, position)
        history._stamp = stamp
        return history

    @property
    def current(self) -> Step:
        return self.steps[self.position]

    @property
    def is_saved(self) -> bool:
        return self._stamp is not None

    def add(self, step: Step) -> None:
        steps = [*self.steps[: self.position + 1], step][-_MOST_STEPS:]
        self._save(steps, len(steps) - 1)

    def undo(self) -> None:
        if self.position == 0:
            raise InputError("there is nothing to undo")
        self._save(self.steps, self.position - 1)

    def redo(self) -> None:
        if self.position == len(self.steps) - 1:
            raise InputError("there is nothing to redo")
        self._save(self.steps, self.position + 1)

    def _save(self, steps: list[Step], position: int) -> None:
        if _stamp(self.path) not in (None, self._stamp):
            raise InputError(
                f"another program has changed {self.path}; start the review again to load it"
            )
        stored = {
            "format": FORMAT,
            "version": VERSION,
            "recording": asdict(self.recording),
            "position": position,
            "steps": [
                {"action": s.action, "names": s.names, "cut": s.cut, "groups": s.packed_groups}
                for s in steps
            ],
            "beats": self.beats.tolist(),
        }
        with atomic_path(self.path) as draft:
            draft.write_text(json.dumps(stored) + "\n")
        self.steps, self.position, self._stamp = steps, position, _stamp(self.path)


def _stamp(path: Path) -> tuple[int, ...] | None:
    """Changes whenever the file is written."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def _check_owner(path: Path, stored: dict[str, Any], recording: Identity) -> None:
    if stored["format"] != FORMAT:
        raise ValueError("it has another format")
    if stored["version"] > VERSION:
        raise InputError(
            f"{path} is a review of version {stored['version']}, and this rpeak reads up to "
            f"{VERSION}; upgrade rpeak"
        )
    owner = stored["recording"]
    if any(owner[key] != getattr(recording, key) for key in ("fs", "n_samples", "sha256")):
        raise InputError(
            f"{path} is the review of another recording ({owner['name']}), or of other leads, "
            "units or rate; open that one, or choose another --out"
        )


def _checked_beats(stored: list[int], n_samples: int) -> Indices:
    if not all(isinstance(beat, int) and 0 <= beat < n_samples for beat in stored):
        raise ValueError("a beat lies outside the recording")
    if stored != sorted(stored):
        raise ValueError("its beats are out of order")
    return np.array(stored, dtype=np.int64)


def _checked_step(stored: dict[str, Any], n_beats: int) -> Step:
    packed = zlib.decompressobj().decompress(base64.b64decode(stored["groups"]), 4 * n_beats + 4)
    groups = np.frombuffer(packed, dtype=_PACKED_TYPE).astype(np.int64)
    if len(groups) != n_beats or (groups < UNSORTED).any():
        raise ValueError("its groups do not match its beats")
    names = {int(group): str(name) for group, name in stored["names"].items()}
    if not 0 < stored["cut"] < np.inf:
        raise ValueError("a cut is not a positive number")
    return Step(str(stored["action"]), groups, names, stored["cut"])
