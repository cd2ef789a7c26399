"""The command `smre`."""

import sys
from collections.abc import Sequence

from napari_smre.cli.parser import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code."""
    for stream in (sys.stdout, sys.stderr):  # a file's name must not crash a narrow console
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    given = build_parser().parse_args(arguments)
    # Imported late, so that --help and a mistyped option do not wait for the solvers.
    if given.command == "demo":
        from napari_smre.cli.demo import run_demo

        return run_demo()
    from napari_smre.cli import commands

    try:
        return getattr(commands, given.command)(given)
    except (ValueError, TypeError, OSError) as error:
        print(f"smre: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("smre: Interrupted. Run the same command again to continue.", file=sys.stderr)
        return 130
