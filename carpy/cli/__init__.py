"""The `carpy` command. Each subcommand is a module with `register(subparsers)`."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._version import __version__
from ..errors import InputError
from . import demo, fit, validate

COMMANDS = (demo, fit, validate)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 2 for bad input and 130 if interrupted."""
    parser = argparse.ArgumentParser(prog="carpy", description="Bayesian disease mapping.")
    parser.add_argument("--version", action="version", version=f"carpy {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="command")
    for command in COMMANDS:
        command.register(subparsers)
    options = parser.parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return int(options.run(options))
        except (InputError, OSError) as error:
            print(f"carpy: error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("carpy: interrupted.", file=sys.stderr)
            return 130


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"carpy: warning: {message}", file=sys.stderr)
