"""`rpeak train`: learn a model for the `knn` or the `net` detector."""

import argparse
import logging
from pathlib import Path

from rpeak.commands.options.values import number
from streamer.errors import InputError, import_extra

log = logging.getLogger(__name__)

NET_STEPS = 50_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("detector", choices=("knn", "net"))
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="annotated WFDB records, in any subfolders"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="the model to write (default: knn.npz or net.npz)"
    )
    parser.add_argument("--annotator", help="the annotation files' ending (default: atr, ref, …)")
    parser.add_argument("--seed", type=number(int, 0, 2**32), default=0)
    parser.add_argument(
        "--steps", type=number(int, 1), help=f"batches that net learns from (default: {NET_STEPS})"
    )


def run(args: argparse.Namespace) -> None:
    out = args.out or Path(f"{args.detector}.npz")
    if not out.parent.is_dir() or out.is_dir():
        raise InputError(f"cannot write {out}; name a file in a folder that exists")
    if args.detector == "knn":
        if args.steps:
            raise InputError("--steps is for net; leave it out")
        from rpeak.training import knn

        report = knn.train(args.folder, out, args.annotator, args.seed)
    else:
        import_extra("torch", "train")
        from rpeak.training.net.run import train

        report = train(args.folder, out, args.annotator, args.seed, args.steps or NET_STEPS)
    print(report)
    log.info("wrote %s; use it with --detector %s --set model=%s", out, args.detector, out)
