"""What every benchmark suite is given."""

from dataclasses import dataclass, field
from pathlib import Path

from detectors.errors import InputError
from detectors.registry import BUILT_IN


@dataclass(frozen=True)
class BenchOptions:
    data: Path | None = None
    """The folder that holds `mitdb/` and the other databases."""
    quick: bool = False
    """A small run, which shows that a suite works but gives no figures to quote."""
    detectors: list[str] = field(default_factory=lambda: list(BUILT_IN))

    def database(self, name: str) -> Path:
        if self.data is None or not (self.data / name).is_dir():
            raise InputError(
                f"this benchmark needs the {name} records; "
                f"give --data or set RPEAK_DATA to the folder that holds {name}/"
            )
        return self.data / name
