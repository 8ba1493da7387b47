"""The manual's own commands, so that a test runs what a reader would paste."""

from .build import ROOT


def command_in(page: str, part: str) -> str:
    """The one line in the shell examples of docs/PAGE that holds `part`."""
    examples = (ROOT / "docs" / page).read_text().split("```sh\n")[1:]
    (line,) = (line for example in examples for line in example.partition("```")[0].splitlines()
               if part in line)
    return line
