"""`reml compare`: fits side by side, with likelihood-ratio tests."""

import argparse

from reml.cli.console import path, say
from reml.inference.compare import compare
from reml.report.layout import table, table_lines
from reml.report.store import read_document


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", type=path, nargs="+", metavar="DIR", help="two or more folders of results")


def run(args: argparse.Namespace) -> int:
    rows = compare([read_document(folder) for folder in args.folders], [str(own) for own in args.folders])
    say("\n".join(table_lines(table(rows, limit=len(rows)))))
    return 0
