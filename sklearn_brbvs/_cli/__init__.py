"""The `brbvs` command. Nothing heavy is imported until the arguments are parsed, so that help is quick."""

import sys
from collections.abc import Sequence

from .._termination import Terminated, unwinding_on_sigterm
from .console import Console
from .flags import flags_of
from .parser import parse

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. It gives 0, or 2 for bad input, 1 without memory, 130 for Ctrl-C and 143 for SIGTERM."""
    words = sys.argv[1:] if argv is None else argv
    try:
        options = parse(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    flags = flags_of(options["command"])
    if "formula" in options:
        flags["formula1"] = flags["formula2"] = flags["formula"]
    console = Console(flags)
    try:
        with unwinding_on_sigterm(then_die=False), console.catching_warnings():
            from .commands import run

            failures = run(options, console, words)
    except KeyboardInterrupt as interruption:
        resume = " Run the same command again to resume." if "checkpoint" in options else ""
        console.note(f"Interrupted.{resume}")
        return 143 if isinstance(interruption, Terminated) else 130
    except (ValueError, OSError, ImportError) as error:
        console.error(error)
        return 2
    except MemoryError:
        console.error(MemoryError("Out of memory. Use fewer workers or features, or a larger machine."))
        return 1
    return 2 if failures else 0
