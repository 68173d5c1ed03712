"""The `dcedenoise` command. Each subcommand is a module whose `add_parser` sets `run(args) -> int`."""

from __future__ import annotations

import argparse
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from dcedenoise.cli import terminal, wording
from dcedenoise.core.errors import DcedenoiseError
from dcedenoise.core.failures import explain, is_out_of_memory
from dcedenoise.core.importing import slim_pydicom, without_collection
from dcedenoise.core.version import __version__

_COMMANDS = ("denoise", "register", "perfusion", "segment", "info", "batch", "inspect", "view", "doctor")
_SIGNAL_BASE = 128  # a shell reports death by signal N as 128 + N


def main(argv: Sequence[str] | None = None, *, lean: bool = False) -> int:
    """Run one command and return its exit status. `lean` is for a process in which nobody else needs pydicom."""
    words = sys.argv[1:] if argv is None else argv
    with terminal.session():
        args = argparse.Namespace()
        try:
            with without_collection():
                args = _parser(words).parse_args(words)
            # A mask's file may be a compressed segmentation, which is decoded in this process.
            if lean and not any(isinstance(getattr(args, name, None), Path) for name in ("mask", "sigma")):
                slim_pydicom()
            return args.run(args)
        except SystemExit as stop:  # argparse's way to end after --help or a misused flag
            return int(stop.code or 0)
        except Exception as error:
            if not (isinstance(error, DcedenoiseError | OSError) or is_out_of_memory(error)):
                raise
            terminal.tell(f"dcedenoise: error: {_explained(error, args)}", sys.stderr)
            return 1
        except KeyboardInterrupt as interrupt:
            terminal.tell("dcedenoise: interrupted.", sys.stderr)
            return _SIGNAL_BASE + getattr(interrupt, "signal_number", signal.SIGINT)


def _explained(error: Exception, args: argparse.Namespace) -> str:
    """With only flags that this command has."""
    options = vars(args).keys() - {"input", "output", "run"}
    fewer = [wording.flag_of(name) for name in ("workers", "threads") if name in options]
    return wording.with_flags(explain(error, getattr(args, "input", None), fewer), options)


def _parser(words: Sequence[str] = ()) -> argparse.ArgumentParser:
    """With only the command that the words begin with, if any: each one has its own imports."""
    parser = argparse.ArgumentParser(
        prog="dcedenoise",
        description="Denoise dynamic contrast-enhanced CT with adaptive neighbourhood medians.",
        epilog="Start with: dcedenoise denoise INPUT OUTPUT. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"dcedenoise {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in [name for name in words[:1] if name in _COMMANDS] or _COMMANDS:
        import_module(f"{__name__}.{name}").add_parser(subparsers)
    return parser
