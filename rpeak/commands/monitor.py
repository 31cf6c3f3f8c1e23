"""`rpeak monitor`: serve the live page for a running worker or fleet."""

import argparse
from contextlib import closing

from rpeak.commands.options.connection import add_client_options, client_keys
from rpeak.commands.options.site import add_site_options, chosen_site
from rpeak.web.monitor.listener import STANDING_TOPICS
from streamer.client.feed import Feed
from streamer.wire import check_stream_name

DEFAULT_PORT = 8050


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_client_options(parser)
    parser.add_argument(
        "--stream", metavar="NAME", help="start at this stream instead of the overview"
    )
    add_site_options(parser, DEFAULT_PORT)


def run(args: argparse.Namespace) -> None:
    fragment = "" if args.stream is None else f"#{check_stream_name(args.stream)}"
    with (
        chosen_site(args) as site,
        closing(Feed(args.source, STANDING_TOPICS, keys=client_keys(args))) as feed,
    ):
        # These need the extra, which `chosen_site` has just checked.
        from rpeak.web.monitor.app import create_monitor
        from rpeak.web.server import serve

        serve(create_monitor(feed, args.source), site, "Monitor", fragment)
