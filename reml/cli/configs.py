"""The arguments that name a model: a YAML config or an ASReml job, and changes to it."""

import argparse
import re

from reml.cli.console import path
from reml.errors import ConfigError
from reml.jobs import is_job, load_job
from reml.notes import Notes
from reml.spec.load import LoadedConfig, load_config


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=path, metavar="CONFIG", help="a YAML file that describes the model")
    add_set_argument(
        parser, "replace one entry of the config, as in options.max_iterations=50; may be repeated"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="threads to use (default: every core)")


def add_set_argument(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "--set", action="append", default=[], dest="settings", metavar="KEY=VALUE", help=purpose
    )


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("arguments", nargs="*", metavar="ARG", help="for an ASReml job: its $1, $2, ...")
    parser.add_argument("--part", type=int, metavar="N", help="the job's !PART, in place of its !DOPART")
    parser.add_argument("--cycle", metavar="VALUE", help="the value of its !CYCLE (default: the first)")


def settings_of(args: argparse.Namespace) -> list[str]:
    return [*args.settings, *([] if args.threads is None else [f"options.threads={args.threads}"])]


def job_suffix(args: argparse.Namespace) -> str:
    """Tells apart the files of one job's runs."""
    choices = [str(own) for own in (*args.arguments, args.part, args.cycle) if own is not None]
    return "".join("_" + re.sub(r"[^\w.-]+", "_", choice) for choice in choices)


def load(args: argparse.Namespace, notes: Notes) -> LoadedConfig:
    if is_job(args.config):
        return load_job(args.config, notes, {}, settings_of(args), args.arguments, args.part, args.cycle)
    if job_suffix(args):
        raise ConfigError("Arguments, --part and --cycle are for ASReml jobs. Change a config with --set.")
    return load_config(args.config, settings=settings_of(args))
