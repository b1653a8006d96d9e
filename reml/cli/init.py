"""`reml init`: a first config, guessed from the columns of the data."""

import argparse

from reml.cli.console import path, say
from reml.errors import OutputError
from reml.report.first_config import first_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=path, metavar="DATA", help="the records")
    parser.add_argument("pedigree", type=path, nargs="?", metavar="PEDIGREE", help="id, sire, dam")
    parser.add_argument(
        "--out", metavar="FILE", help="where to write, or - to print (default: DATA.yaml, here)"
    )


def run(args: argparse.Namespace) -> int:
    out = path(args.out or f"{args.data.name.partition('.')[0]}.yaml")
    text = first_config(args.data, args.pedigree, out.parent)
    if args.out == "-":
        say(text)
        return 0
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(text + "\n")
    except FileExistsError:
        raise OutputError(f"{out} exists already. Name another file with --out.") from None
    say(
        f"Wrote {out}. Its model is a guess: read and edit it, then run\n  reml check {out}\n  reml-fit {out}"
    )
    return 0
