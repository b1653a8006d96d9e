"""Time whole commands, check their answers, and print Markdown tables.

Times are also given in floors. One floor is SciPy's dpotrf plus dpotri on a dense matrix of order 7,200,
best of three in the same run. The exit status is 1 for a wrong answer, and never depends on time.
"""

import argparse
import compileall
import platform
import re
import sys
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import reml
from benchmarks import animal, factorisation, genomic, peers, plants, startup
from benchmarks.measure import FLOOR_FLOPS, FLOOR_ORDER, Bench, Failed, Skipped, blas_kernels, measure_floor
from benchmarks.tables import markdown
from reml._core import threads

GROUPS = {
    "models": {
        "herds-50000": partial(animal.one_trait, shape="herds", size=50_000),
        "herds-100000": partial(animal.one_trait, shape="herds", size=100_000, floors=1.2, gigabytes=0.5),
        "herds-500000": partial(animal.one_trait, shape="herds", size=500_000, floors=7, gigabytes=1.5),
        "nucleus-500000": partial(animal.one_trait, shape="nucleus", size=500_000, floors=7, gigabytes=1.5),
        "maternal": animal.maternal,
        "three-traits": animal.three_traits,
        "binary": animal.binary,
    },
    "trials": {f"fa{k}": partial(plants.factor_analytic, factors=k) for k in (1, 2, 3)}
    | {"field": plants.field},
    "options": {
        "threads": partial(animal.two_threads, shape="herds"),
        "text-ids": animal.text_ids,
        "tests": animal.wald_tests,
        "pcg": animal.pcg_against_direct,
        "startup": startup.small_example,
    },
    "peers": {
        "cholmod-herds": partial(factorisation.against_cholmod, shape="herds"),
        "cholmod-nucleus": partial(factorisation.against_cholmod, shape="nucleus"),
        "lme4": partial(peers.against_r, package="lme4"),
        "glmmTMB": partial(peers.against_r, package="glmmTMB"),
        "statsmodels": peers.against_statsmodels,
    },
    "slow": {
        "herds-1000000": partial(animal.one_trait, shape="herds", size=1_000_000),
        "threads-nucleus": partial(animal.two_threads, shape="nucleus"),
        "pcg-5000000": animal.pcg_for_millions,
        "gblup": genomic.gblup,
    },
}
BENCHMARKS = {name: run for group in GROUPS.values() for name, run in group.items()}
SETS = GROUPS | {"default": [name for name in BENCHMARKS if name not in GROUPS["slow"]], "all": BENCHMARKS}


def parse_arguments():
    listing = "\n".join(f"  {group:9}{' '.join(names)}" for group, names in GROUPS.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"groups:\n{listing}\n  default  all but the slow ones\n  all",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", default=["default"], help="benchmarks, or groups of them")
    parser.add_argument(
        "--scale", type=float, default=1.0, help="shrink every problem: 0.02 is a quick check"
    )
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="take the reference populations from DIR/herds_500000/ etc."
    )
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in SETS and name not in BENCHMARKS]:
        parser.error(f"there is no benchmark or group '{unknown[0]}': --help lists them")
    if not 0 < args.scale <= 1:
        parser.error("--scale must be above 0 and at most 1")
    if args.data and not any(args.data.glob("*_*/records.csv")):
        parser.error(f"{args.data} holds no population, such as herds_500000/records.csv")
    return args


def describe(bench):
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    scaled = f" Sizes are scaled by {bench.scale}, and the floor is extrapolated." if bench.scale < 1 else ""
    return (
        f"reml {reml.__version__} on {model[1] if model else platform.machine()}, {threads.count()} threads, "
        f"{blas_kernels() or 'unknown'} BLAS kernels. One floor is {bench.floor:.2f} s, "
        f"or {FLOOR_FLOPS / bench.floor / 1e9:.0f} Gflop/s.{scaled}"
    )


def run_all(names, bench):
    """Progress goes to stderr. Gives the tables' rows, the lines to print after them, and success."""
    tables, remarks, is_right = defaultdict(list), [], True
    for name in names:
        print(f"{name} ...", file=sys.stderr, flush=True)
        try:
            for finding in BENCHMARKS[name](bench):
                is_right &= finding.answer.is_right
                for title, row in finding.rows(bench):
                    tables[title].append(row)
                    cells = (f"{key}: {value}" for key, value in row.items() if value != "")
                    print("  " + "; ".join(cells), file=sys.stderr, flush=True)
        except Skipped as reason:
            remarks.append(f"Skipped in {name}: {reason}.")
        except Failed as reason:
            remarks.append(f"FAILED in {name}: {reason}")
            is_right = False
    return tables, remarks, is_right


def main():
    args = parse_arguments()
    names = dict.fromkeys(name for asked in args.names for name in SETS.get(asked, [asked]))
    compileall.compile_dir(Path(reml.__file__).parent, quiet=1)  # as pip does for an installed package
    floor = measure_floor(round(FLOOR_ORDER * args.scale ** (1 / 3)))
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(floor, Path(scratch), args.scale, args.data and args.data.resolve())
        tables, remarks, is_right = run_all(names, bench)
    sections = [f"### {title}\n\n{markdown(rows)}" for title, rows in tables.items()]
    print(describe(bench), *sections, *remarks, sep="\n\n")
    return 0 if is_right else 1


if __name__ == "__main__":
    sys.exit(main())
