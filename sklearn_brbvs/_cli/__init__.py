"""The `brbvs` command. Nothing heavy is imported until the arguments are parsed, so that help is quick."""

import sys
from collections.abc import Sequence

from .console import Console
from .flags import flags_of
from .parser import parse

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0, or 2 for bad input, 1 without memory and 130 for Ctrl-C."""
    words = sys.argv[1:] if argv is None else argv
    try:
        options = parse(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    console = Console(flags_of(options["command"]))
    try:
        with console.catching_warnings():
            from .commands import run

            failures = run(options, console, words)
    except KeyboardInterrupt:
        resume = " Run the same command again to resume." * ("checkpoint" in options)
        console.note(f"Interrupted.{resume}")
        return 130
    except (ValueError, OSError, ImportError) as error:
        console.error(error)
        return 2
    except MemoryError:
        console.error(MemoryError("Out of memory. Use fewer workers or features, or a larger machine."))
        return 1
    return 2 if failures else 0
