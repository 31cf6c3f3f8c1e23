"""Run `rpeak` commands as real processes. For servers, see `rpeak.children` too."""

import subprocess
import sys

from rpeak.children import Child

RPEAK = [sys.executable, "-m", "rpeak"]


def run_rpeak(*args, **options):
    """Run a command to its end."""
    return subprocess.run([*RPEAK, *map(str, args)], capture_output=True, text=True, **options)


def assert_refused(result, *words):
    """A user's mistake is one line that names the cause, and exit status 2."""
    assert result.returncode == 2, result.stderr
    assert len(result.stderr.strip().splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


def start_replay(target, *args):
    """Replay to a worker or an endpoint. With no file, it plays the simulator."""
    args = args if args and not str(args[0]).startswith("--") else ("simulated", *args)
    return Child("replay", *args, "--to", getattr(target, "samples", target))
