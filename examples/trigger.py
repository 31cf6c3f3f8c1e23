"""Fire a trigger at a fixed time after each R peak, and never on a beat that came too late.

    rpeak worker --detector net --set max_delay_ms=60
    rpeak replay simulated --stream bed-1
    python examples/trigger.py --stream bed-1 --offset-ms 250

`t_ns` is on the producer's clock, so run this on its machine or keep the two clocks in step.
"""

import argparse
import sys
import time

import rpeak

SPIN_NS = 1_000_000
TOLERANCE_NS = 5_000_000


def fire(beat: rpeak.Event, now_ns: int) -> None:
    """Drive your stimulator here."""
    print(f"fired {(now_ns - beat.t_ns) / 1e6:.2f} ms after sample {beat.sample}", flush=True)


def wait_until(due_ns: int) -> int:
    # A sleep can overshoot, so the last millisecond is spent watching the clock.
    time.sleep(max(0, due_ns - SPIN_NS - time.time_ns()) / 1e9)
    while (now_ns := time.time_ns()) < due_ns:
        pass
    return now_ns


def main() -> None:
    parser = argparse.ArgumentParser(description="Trigger at a fixed offset after each R peak.")
    parser.add_argument("--from", dest="source", default="tcp://127.0.0.1:5556")
    parser.add_argument("--stream", required=True)
    parser.add_argument("--detector", help="needed if the worker runs several")
    parser.add_argument("--offset-ms", type=float, default=250)
    args = parser.parse_args()
    with rpeak.subscribe(args.source, args.stream, detector=args.detector, until_end=True) as beats:
        print("subscribed", file=sys.stderr, flush=True)
        for beat in beats:
            due_ns = beat.t_ns + round(args.offset_ms * 1e6)
            if beat.late or (now_ns := wait_until(due_ns)) > due_ns + TOLERANCE_NS:
                print(f"skipped sample {beat.sample}: too late", flush=True)
            else:
                fire(beat, now_ns)


if __name__ == "__main__":
    main()
