"""The ``vampbench`` command.

Each subcommand is a module with ``add_arguments`` and ``main``, whose docstring is its help. It
imports heavy modules only inside ``main``, so that ``--help`` is quick.
"""

import argparse
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn, TextIO

import pipeline
from pipeline.cli import merge, report, run, solve, status
from pipeline.errors import InputError, RunError

_COMMANDS = {"run": run, "report": report, "status": status, "merge": merge, "solve": solve}


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises ``InputError`` instead of exiting."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, print any error, and return the exit status.

    That is 0 if all is done, 1 if some work failed, 2 on bad input, and 128 plus its number after a
    signal.
    """
    if argv is None:  # a warning is about the user's input, so its place in our code is left out
        warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        _escape_unencodable(sys.stdout)
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as stop:
        if argv is None:  # the process is ending, and a further signal must not change its status
            for name in {"SIGINT", "SIGTERM", "SIGHUP"} & set(dir(signal)):
                signal.signal(getattr(signal, name), signal.SIG_IGN)
        _last_words(sys.stdout, "")
        _last_words(sys.stderr, f"\n{str(stop) or 'Stopped.'}\n")
        return 128 + getattr(stop, "number", signal.SIGINT)
    except BrokenPipeError:
        _discard(sys.stdout)
        return 1


def _escape_unencodable(stream: TextIO) -> None:
    """Make a stream escape the characters that its encoding lacks, as standard error does.

    A pipe on Windows has no Greek letters, and a name that holds one must not end the command.
    """
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")


def _last_words(stream: TextIO, text: str) -> None:
    """Write to a stream and flush it, unless its terminal or its pipe has gone."""
    try:
        print(text, end="", file=stream, flush=True)
    except OSError:
        _discard(stream)


def _discard(stream: TextIO) -> None:
    """Send a broken stream to the null device, or Python fails to flush it and exits with 120."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _dispatch(argv: list[str]) -> int:
    """Parse the arguments, run the subcommand, and return its exit status."""
    parser = _Parser(
        prog="vampbench",
        description="Recover a sparse x from y = Ax + w with non-Gaussian noise w.",
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND")
    parsers = {}
    for name, command in _COMMANDS.items():
        parsers[name] = commands.add_parser(
            name,
            help=command.__doc__,
            description=command.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_arguments(parsers[name])
    if argv and argv[0] in _COMMANDS:
        arguments = parsers[argv[0]].parse_intermixed_args(argv[1:])
        arguments.argv = argv
        return _COMMANDS[argv[0]].main(arguments)
    if not parser.parse_args(argv).version:
        parser.error("give a command: run, report, status, merge or solve")
    print(f"vampbench {pipeline.__version__}")
    return 0
