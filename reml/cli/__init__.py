"""The `reml` and `reml-fit` commands. A subcommand is a module with `add_arguments` and `run`."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from reml.cli.console import BAD_INPUT, INTERRUPTED, complain
from reml.errors import RemlError

# name: (module, what it does). Only the chosen module is imported.
COMMANDS = {
    "fit": ("fit", "Fit the model of a config, and write its results."),
    "init": ("init", "Write a first, commented config from the columns of the data."),
    "check": ("check", "Validate a config, and estimate the memory and time of its fit."),
    "compare": ("compare", "Compare fits by AIC, BIC and likelihood-ratio tests."),
    "batch": ("batch", "Fit one config many times over, and tabulate the results."),
    "import": ("import_job", "Write the config that an ASReml job stands for."),
    "schema": ("schema", "Print the JSON Schema of a config, for editors."),
    "pedigree": ("pedigree", "Check a pedigree, and write its inbreeding and A-inverse."),
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="reml", description="Mixed models for animal and plant breeders.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (_, purpose) in COMMANDS.items():
        commands.add_parser(name, help=purpose)
    name = parser.parse_args(words[:1]).command
    return _run(name, f"reml {name}", words[1:], owns_process=argv is None)


def fit_main(argv: Sequence[str] | None = None) -> int:
    return _run("fit", "reml-fit", argv, owns_process=argv is None)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *ignored: object) -> None:
        from reml import __version__

        print(f"reml {__version__}")
        parser.exit()


def _imported(module: str, owns_process: bool) -> ModuleType:
    """Imports make no garbage, yet searching them for it, at exit too, is a fifth of a small fit."""
    if not owns_process:
        return import_module(f"reml.cli.{module}")
    # Looking for plugins reads every installed package's files.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    gc.disable()
    try:
        return import_module(f"reml.cli.{module}")
    finally:
        gc.freeze()
        gc.enable()


def _run(name: str, program: str, words: Sequence[str] | None, owns_process: bool) -> int:
    module, purpose = COMMANDS[name]
    parser = argparse.ArgumentParser(prog=program, description=purpose)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    try:
        command = _imported(module, owns_process)
        command.add_arguments(parser)
        return int(command.run(parser.parse_args(words)))
    except RemlError as error:
        complain(f"Error: {error}")
    except MemoryError:
        complain("Error: out of memory. `reml check` shows what a model needs; try less data or fewer terms.")
    except OSError as error:
        complain(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error}.")
    except KeyboardInterrupt:
        complain("\nInterrupted.")
        return INTERRUPTED
    return BAD_INPUT
