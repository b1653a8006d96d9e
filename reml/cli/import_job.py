"""`reml import`: write the config that an ASReml job stands for."""

import argparse

from reml.asreml import translate
from reml.cli.configs import add_job_arguments, job_suffix
from reml.cli.console import path, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=path, metavar="JOB", help="an ASReml job file, such as trial.as")
    add_job_arguments(parser)
    parser.add_argument("--out", type=path, metavar="FILE", help="the config to write (default: JOB.yaml)")
    parser.add_argument("--force", action="store_true", help="replace files that exist")


def run(args: argparse.Namespace) -> int:
    translation = translate(args.job, args.arguments, args.part, args.cycle)
    config, *copies = translation.write(
        args.out or args.job.with_name(f"{args.job.stem}{job_suffix(args)}.yaml"), args.force
    )
    for note in translation.notes:
        say(note)
    say(f"Wrote {', '.join([str(config), *(copy.name for copy in copies)])}")
    return 0
