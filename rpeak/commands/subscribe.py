"""`rpeak subscribe`: print a worker's beats."""

import argparse
import contextlib
import json
import logging

from rpeak.commands.options.connection import add_client_options, client_keys
from rpeak.commands.options.values import number
from rpeak.event_text import describe_forecast, describe_label, describe_peak, describe_status
from streamer.client.subscriber import subscribe
from streamer.events import Event
from streamer.system_time import unix_ns

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_client_options(parser)
    parser.add_argument("--stream", metavar="NAME", help="only this stream")
    parser.add_argument("--detector", metavar="A", help="only this detector's beats")
    parser.add_argument("--json", action="store_true", help="print one JSON map a line")
    parser.add_argument("--statuses", action="store_true", help="print every status too")
    parser.add_argument("--labels", action="store_true", help="print each beat's label too")
    parser.add_argument("--forecasts", action="store_true", help="print every forecast too")
    parser.add_argument("--until-end", action="store_true", help="stop when the streams have ended")
    parser.add_argument("--count", type=number(int, 1), metavar="N", help="stop after N beats")
    parser.add_argument(
        "--lsl",
        nargs="?",
        const="rpeak",
        metavar="NAME",
        help="also publish the beats as an LSL marker stream (default name: rpeak)",
    )


def run(args: argparse.Namespace) -> None:
    keys = client_keys(args)
    with contextlib.ExitStack() as stack:
        markers = None
        if args.lsl:
            from rpeak.markers import MarkerOutlet

            markers = stack.enter_context(MarkerOutlet(args.lsl))
        events = stack.enter_context(
            subscribe(
                args.source,
                args.stream,
                detector=args.detector,
                statuses=True,
                labels=args.labels,
                forecasts=args.forecasts,
                until_end=args.until_end,
                keys=keys,
            )
        )
        log.info("subscribed to %s", args.source)
        # Ctrl-C is the usual way to finish, not a failure.
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        shown: dict[str, tuple[object, ...]] = {}
        beats = 0
        for event in events:
            if event.kind == "peak":
                if hasattr(event, "sent_ns"):
                    event.latency_ms = (unix_ns() - event.sent_ns) / 1e6
                if markers:
                    markers.push(event)
                _print(event, describe_peak(event), args.json)
                if (beats := beats + 1) == args.count:
                    return
            elif event.kind == "label":
                _print(event, describe_label(event), args.json)
            elif event.kind == "forecast":
                _print(event, describe_forecast(event), args.json)
            elif args.statuses:
                _print(event, describe_status(event), args.json)
            elif shown.get(event.stream) != (news := _news(event)):
                shown[event.stream] = news
                log.info("%s", describe_status(event))


def _news(status: Event) -> tuple[object, ...]:
    return status.state, status.detail, getattr(status, "quality", None)


def _print(event: Event, text: str, as_json: bool) -> None:
    print(json.dumps(vars(event), default=repr) if as_json else text, flush=True)
