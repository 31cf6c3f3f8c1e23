"""The options of commands that serve a page."""

import argparse
from contextlib import AbstractContextManager

from rpeak.commands.options.values import name_list, number
from rpeak.web.site import TOKEN_VARIABLE, Site, open_site


def add_site_options(parser: argparse.ArgumentParser, default_port: int) -> None:
    group = parser.add_argument_group("serving the page")
    group.add_argument(
        "--host",
        default="127.0.0.1",
        help="the address to listen on; beyond loopback it needs --token (default: %(default)s)",
    )
    group.add_argument(
        "--port",
        type=number(int, 0, 65535),
        default=default_port,
        metavar="N",
        help="0 picks a free port (default: %(default)s)",
    )
    group.add_argument(
        "--token", help=f"a secret that every visitor must give (default: ${TOKEN_VARIABLE})"
    )
    group.add_argument(
        "--allow-host",
        type=name_list,
        default=[],
        metavar="A,B",
        help="further names by which visitors reach this machine; needs --token",
    )
    group.add_argument("--open", action="store_true", help="open the page in a browser")


def chosen_site(args: argparse.Namespace) -> AbstractContextManager[Site]:
    return open_site(args.host, args.port, args.token, args.allow_host, args.open)
