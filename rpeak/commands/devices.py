"""`rpeak devices`: list the devices that can be found, each with the command that opens it."""

import argparse
import json
import re
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor

from replay.devices.discovery import FINDERS
from rpeak.commands.options.values import number
from streamer.errors import InputError
from streamer.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kinds", nargs="*", metavar="KIND", help=f"look only for these: {', '.join(FINDERS)}"
    )
    parser.add_argument(
        "--seconds",
        type=number(float, 0.1, 60),
        default=4,
        metavar="N",
        help="how long to listen for LSL and Bluetooth (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON map a line")


def run(args: argparse.Namespace) -> None:
    if unknown := [kind for kind in args.kinds if kind not in FINDERS]:
        raise InputError(f"unknown kind {unknown[0]!r}; choose from {', '.join(FINDERS)}")
    with ThreadPoolExecutor() as pool:
        kinds = dict.fromkeys(args.kinds or FINDERS)
        searches = {kind: pool.submit(FINDERS[kind], args.seconds) for kind in kinds}
    for kind, search in searches.items():
        try:
            found, remark = search.result(), "none found"
        except (InputError, OSError) as error:
            found, remark = [], f"cannot look: {error}"
        for description, arguments in found:
            command = _as_typed(["rpeak", "replay", *arguments])
            fields = {"kind": kind, "description": description, "command": command}
            line = printable(f"{kind:10} {command}    # {description}")
            print(json.dumps(fields | {"arguments": arguments}) if args.json else line)
        if not found:
            print(printable(f"{kind:10} {remark}"), file=sys.stderr if args.json else sys.stdout)


def _as_typed(words: list[str]) -> str:
    """Anyone on the network can name a stream, so the name is quoted for the shell."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w:.-]+", word) else _quoted(word) for word in words)


def _quoted(word: str) -> str:
    """PowerShell and cmd.exe share no way to escape these, so they are left out."""
    return '"' + re.sub(r'["$`%!]', "?", word) + '"'
