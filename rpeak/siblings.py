"""rpeak's other three packages have common names, which a user's own file can hide."""

import sys
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

SIBLINGS = ("detectors", "streamer", "replay")


def import_siblings() -> None:
    """Import the three, or name the file that stands in the way. That file is never run."""
    for name in SIBLINGS:
        ours = Path(__file__).parents[1] / name / "__init__.py"
        found = find_spec(name)
        # A folder with no __init__.py, of data say, has no origin and is passed over.
        if found and found.origin and Path(found.origin).resolve() != ours.resolve():
            raise ImportError(f"{found.origin} hides rpeak's own package '{name}'; rename it")
        if name not in sys.modules:
            spec: Any = spec_from_file_location(name, ours)
            sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
