"""The command-line options that the tools share."""

import argparse
import re
from collections.abc import Callable, Collection
from pathlib import Path


def names_among(known: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = text.replace(",", " ").split()
        if not names or not set(names) <= set(known):
            raise argparse.ArgumentTypeError(f"'{text}': choose among {', '.join(known)}")
        return names
    return parse


def number_within(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"'{text}' is not a number from {low} to {high}")
        return int(text)
    return parse


def duration_within(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        match = re.fullmatch(r"(\d+) ?(?:s|sec|(m|min))?", text)
        seconds = int(match[1]) * (60 if match[2] else 1) if match else 0
        if not low <= seconds <= high:
            raise argparse.ArgumentTypeError(f"'{text}' is not a time from {low} to {high} s")
        return seconds
    return parse


def common_parser(tool: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=tool, description=description)
    parser.add_argument("--wisecache", type=Path, default="build/wisecache", metavar="PROGRAM")
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE",
                        dest="overrides", help="a setting for wisecache; may repeat")
    parser.add_argument("--output", type=Path, default=f"build/results/{tool}", metavar="FOLDER")
    # Not /tmp, which is often in memory.
    parser.add_argument("--scratch", type=Path, default="/var/tmp", metavar="FOLDER",
                        help="where the caches are kept during the run (default: %(default)s)")
    return parser
