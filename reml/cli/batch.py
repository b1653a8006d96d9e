"""`reml batch`: fit one config many times over, and tabulate the results."""

import argparse

from reml.batch.results import Batch, tally
from reml.batch.runner import run_batch
from reml.cli.configs import add_config_arguments, settings_of
from reml.cli.console import NOT_CONVERGED, complain, path, say
from reml.inference.blocks import Block
from reml.jobs import refuse_job
from reml.notes import Notes
from reml.report import tables
from reml.report.layout import MAX_ROWS, printable, table, table_lines
from reml.spec.batch import load_template

SOME_FAILED = 4
MAX_REASONS = 10
NOT_SHOWN = ("fit", "message", "aic", "bic")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument("--out", type=path, metavar="DIR", help="where to write (default: CONFIG_batch)")
    parser.add_argument(
        "--jobs", "-j", type=int, metavar="N", help="fits to run at once (default: one for each core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, as tcp://HOST:8786")
    parser.add_argument("--quiet", "-q", action="store_true", help="print only errors")
    parser.epilog = (
        "--threads is for each fit; by default the fits share the cores. Exit status: 0 all converged; "
        "2 bad input; 3 some did not converge; 4 some failed; 130 Ctrl-C. A rerun skips the finished fits."
    )


def run(args: argparse.Namespace) -> int:
    refuse_job(args.config)
    template = load_template(args.config, {}, settings_of(args))
    out = args.out or args.config.with_name(f"{args.config.stem}_batch")
    finished = run_batch(template, out, args.jobs, args.scheduler, Notes(None if args.quiet else say))
    if not args.quiet:
        for name in ("fits", "validation" if template.batch.folds else "functions"):
            _show(name, finished.tables[name])
        say(f"\nResults are in {out}")
    batch = Batch(*finished)
    if batch.converged:
        return 0
    for name, reason in list(batch.failed.items())[:MAX_REASONS]:
        complain(f"{name} failed: {printable(reason)}")
    complain(f"NOT ALL CONVERGED: {tally(finished.entries)}. See {out / 'fits.csv'}.")
    return SOME_FAILED if batch.failed else NOT_CONVERGED


def _show(name: str, blocks: list[Block]) -> None:
    rows = [
        {column: cell for column, cell in row.items() if column not in NOT_SHOWN}
        for row in tables.first_rows(blocks, MAX_ROWS)
    ]
    if rows:
        shown = table(rows, rest=f"{name}.csv", total=sum(map(tables.length, blocks)))
        say("\n".join(["", *table_lines(shown)]))
