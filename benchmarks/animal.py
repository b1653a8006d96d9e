"""Animal models on the simulated populations."""

import numpy as np
import pandas as pd

from benchmarks import answers
from benchmarks.populations import DAM_ENVIRONMENT, DIRECT_MATERNAL, GENETIC, MATERNAL_RESIDUAL, RESIDUAL
from benchmarks.tables import Comparison, Timing

VARIANCES = float(GENETIC[0, 0]), float(RESIDUAL[0, 0])
KNOWN_VARIANCES = {
    "random": {"animal": {"term": "nrm(id)", "start": VARIANCES[0], "hold": True}},
    "residual": {"term": "units", "start": VARIANCES[1], "hold": True},
}
BY_PCG = KNOWN_VARIANCES | {"options": {"solver": "pcg"}}
REPEATS = 3


def fit_population(bench, shape, size, *options, **keys):
    """The animal model of y1, but for `keys`."""
    folder = bench.population(shape, size)
    files = {"data": folder / "records.csv", "pedigree": folder / "pedigree.csv"}
    model = {"factors": ["cg"], "response": "y1", "fixed": "cg + sex + age", "random": {"animal": "nrm(id)"}}
    return bench.fit(files | model | keys, *options)


def one_trait(bench, shape, size, floors=None, gigabytes=None):
    fit = fit_population(bench, shape, size)
    if bench.is_given(shape, size) and (shape, size) in answers.EXACT:
        answer = answers.exact(fit, answers.EXACT[shape, size])
    else:
        answer = answers.near_simulated(fit, VARIANCES)
    yield Timing(f"{shape} {size:,}, one trait", fit, answer, floors, gigabytes)


def maternal(bench):
    random = {"animal": "us(nrm(id) + nrm(dam))", "dam_env": "ide(dam)"}
    fit = fit_population(bench, "herds", 225_000, response="ym", random=random)
    answer = answers.near_simulated(
        fit, [*answers.triangle(DIRECT_MATERNAL), DAM_ENVIRONMENT, MATERNAL_RESIDUAL]
    )
    yield Timing("herds 225,000, direct and maternal", fit, answer, 7, 1.5)


def three_traits(bench):
    model = {"response": ["y1", "y2", "y3"], "fixed": "trait:(cg + sex + age)", "random": "us(trait):nrm(id)"}
    fit = fit_population(bench, "herds", 168_000, **model)
    answer = answers.near_simulated(fit, [*answers.triangle(GENETIC), *answers.triangle(RESIDUAL)])
    yield Timing("herds 168,000, three traits", fit, answer, 14, 2.5)


def binary(bench):
    """y1 is the liability. PQL underestimates its variance by about half: see pql_bias.py."""
    family = {"name": "binomial", "link": "probit"}
    fit = fit_population(bench, "herds", 100_000, derive={"ill": "y1 > 70"}, response="ill", family=family)
    share = fit.column("estimate")[0] / (VARIANCES[0] / VARIANCES[1])
    answer = answers.judged(fit, 0.25 < share < 1, f"{share:.2f} of the simulated variance, as PQL is biased")
    yield Timing("herds 100,000, binary", fit, answer, 10)


def two_threads(bench, shape):
    """The best of a few runs of each, taken in turn."""
    pairs = [[fit_population(bench, shape, 500_000, "--threads", n) for n in (1, 2)] for _ in range(REPEATS)]
    one, two = (min(fits, key=lambda fit: fit.seconds) for fits in zip(*pairs, strict=True))
    answer = answers.same_variances(two, one.column("estimate"), 1e-8)
    if answer.is_right:
        answer = answers.same_effects(two, one, "animal", 1e-7)
    yield Comparison(f"{shape} 500,000, two threads", two.seconds, "one thread", one.seconds, answer, 1 / 1.5)


def text_ids(bench):
    """As a breed society's files come: long ids, and rows in no order."""
    source, folder, rng = bench.population("herds", 500_000), bench.new_folder(), np.random.default_rng(1)
    pedigree, records = (pd.read_csv(source / f"{name}.csv") for name in ("pedigree", "records"))
    tags = np.array(["0", *(f"NZL{37 * number:010d}" for number in rng.permutation(len(pedigree)))], object)
    pedigree = pedigree.apply(lambda column: tags[column])
    records = records.assign(id=tags[records["id"]], dam=tags[records["dam"]])
    for name, table in (("pedigree", pedigree), ("data", records)):
        table.sample(frac=1, random_state=rng).to_csv(folder / f"{name}.csv", index=False)
    files = {name: folder / f"{name}.csv" for name in ("pedigree", "data")}
    numbered, tagged = (fit_population(bench, "herds", 500_000, **keys) for keys in ({}, files))
    answer = answers.same_variances(tagged, numbered.column("estimate"), 1e-8)
    yield Comparison(
        "herds 500,000, shuffled text ids", tagged.seconds, "numbered", numbered.seconds, answer, None
    )


def wald_tests(bench):
    off, on = (fit_population(bench, "herds", 500_000, options={"wald": wanted}) for wanted in (False, True))
    answer = answers.same_variances(on, off.column("estimate"), 1e-8)
    yield Comparison("herds 500,000, default tests", on.seconds, "no tests", off.seconds, answer, 1.1)


def pcg_against_direct(bench):
    direct, pcg = (fit_population(bench, "herds", 500_000, **keys) for keys in (KNOWN_VARIANCES, BY_PCG))
    answer = answers.same_effects(pcg, direct, "animal", 1e-4)
    yield Comparison("herds 500,000, BLUP by pcg", pcg.seconds, "direct", direct.seconds, answer, None)


def pcg_for_millions(bench):
    fit = fit_population(bench, "herds", 5_000_000, **BY_PCG)
    gap = _childless_gap(fit, bench.population("herds", 5_000_000))
    answer = answers.judged(fit, gap <= 1e-4, f"non-parents' equations hold to {gap:.0e} genetic SD")
    yield Timing("herds 5,000,000, BLUP by pcg", fit, answer, 80, 6)


def _childless_gap(fit, folder):
    """A non-parent's BLUP is its parents' mean + d · genetic / residual variance · its own residual.

    This checks the offspring of two founders, whose Mendelian share d is one half.
    """
    pedigree, records = (pd.read_csv(folder / f"{name}.csv") for name in ("pedigree", "records"))
    values = fit.effects("animal").rename(int).reindex(range(len(pedigree) + 1), fill_value=0).to_numpy()
    animal, sire, dam = pedigree.iloc[records["id"] - 1].to_numpy().T
    founders = pedigree["id"][pedigree["dam"] == 0]
    known = ~np.isin(animal, [sire, dam]) & np.isin(sire, founders) & np.isin(dam, founders)
    residuals = pd.read_csv(fit.folder / "residuals.csv", usecols=["residual"])["residual"].to_numpy()
    expected = (values[sire] + values[dam]) / 2 + 0.5 * VARIANCES[0] / VARIANCES[1] * residuals
    return np.abs(values[animal] - expected)[known].max() / np.sqrt(VARIANCES[0])
