"""`reml fit`: fit the model of a config, and write its results."""

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from reml._core.interrupt import exit_on_interrupt
from reml._core.ordering import has_amd
from reml.cli.configs import add_config_arguments, add_job_arguments, job_suffix, load
from reml.cli.console import NOT_CONVERGED, complain, path, say
from reml.notes import Notes
from reml.report.store import read_document
from reml.report.summary import summary
from reml.runs import run_in

WITHOUT_CHOLMOD = (
    "Note: the `cholmod` extra is not installed. It adds the AMD ordering, which is quicker to find for "
    "large grids and is tried beside METIS for costly models. The results are the same."
)
STOPPED = b"\nInterrupted. Run the same command with --resume to go on from the last iteration.\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    add_job_arguments(parser)
    parser.add_argument("--out", type=path, metavar="DIR", help="where to write (default: CONFIG_results)")
    parser.add_argument("--quiet", "-q", action="store_true", help="print only errors")
    parser.add_argument(
        "--resume", action="store_true", help="go on from the last iteration of a stopped run"
    )
    parser.add_argument("--start", type=path, metavar="DIR", help="take starting values from these results")
    parser.epilog = (
        "Exit status: 0 converged; 2 bad input; 3 not converged, with results written; 130 Ctrl-C."
    )


def run(args: argparse.Namespace) -> int:
    notes = Notes(None if args.quiet else say)
    loaded = load(args, notes)
    out = args.out or args.config.with_name(f"{args.config.stem}{job_suffix(args)}_results")
    start = read_document(args.start) if args.start else None
    if not has_amd():
        notes.progress(WITHOUT_CHOLMOD)
    _, results = run_in(out, loaded, notes, start, args.resume, _stopping_at_once)
    if not args.quiet:
        say(f"\n{summary(results)}\nResults are in {out}")
    if results.document["converged"]:
        return 0
    advice = " --resume goes on from here." if results.document["history"] else ""
    complain(f"NOT CONVERGED. {results.document['failure']}{advice}")
    return NOT_CONVERGED


@contextmanager
def _stopping_at_once() -> Iterator[None]:
    """The restart file is always whole, so Ctrl-C has nothing to wait for."""
    is_ours = threading.current_thread() is threading.main_thread()
    if not is_ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    exit_on_interrupt(STOPPED)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
