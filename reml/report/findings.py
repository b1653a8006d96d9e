"""The sections of tests, predictions, tabulations and diagnostics."""

from itertools import takewhile

from reml.inference.outliers import beyond
from reml.report import tables
from reml.report.layout import MAX_ROWS, Section, Table, facts, table
from reml.report.results import Results
from reml.report.sections import of_rows

MAX_OUTLIERS = 20
PREDICTION_FACTS = {
    "mean_sed": "mean SED",
    "mean_sed_by_trait": "mean SED by trait",
    "min_sed": "smallest SED",
    "max_sed": "largest SED",
    "not_estimable": "rows not estimable",
    "held": "held at",
    "averaged": "averaged over",
    "summed": "summed over",
    "present": "only cells present of",
    "ignored_terms": "terms left out",
}


def heritability(results: Results) -> Section:
    return of_rows("Generalised heritability", results.document.get("heritability"))


def tests(results: Results) -> Section:
    captions = {
        "wald": "Wald tests (p is that of the conditional F)",
        "wald_tests": "Your own Wald tests",
        "analysis_of_deviance": "Analysis of deviance, adding terms in order",
    }
    document = results.document
    parts: list[str | Table] = [
        table(document[key], text) for key, text in captions.items() if document.get(key)
    ]
    if any(row["f_inc"] is None and row["num_df"] for row in document.get("wald") or ()):
        parts.append("The notes say why a term has no F.")
    return Section("Tests of the fixed terms", parts)


def strata(results: Results) -> Section:
    rows = [
        {
            **{key: own[key] for key in ("stratum", "df", "variance")},
            **{f"times {name}": x or None for name, x in own["coefficients"].items()},
        }
        for own in results.document.get("strata") or ()
    ]
    return of_rows("Approximate strata", rows)


def outliers(results: Results) -> Section:
    # Stored results have one block for all the terms, so its first rows need not be its largest.
    blocks = [beyond(block, 0) for block in results.tables.get("outliers", ())]
    rows = [row for block in blocks for row in tables.first_rows([block], MAX_OUTLIERS)]
    rows = sorted(rows, key=lambda row: -abs(row["standardised"]))[:MAX_OUTLIERS]
    shown = table(rows, rest="outliers.csv", total=sum(map(tables.length, blocks)))
    return Section("Outliers", [shown] if rows else [])


def _head(results: Results, name: str, after_classes: str) -> Table:
    """Classes are labels: a year has no thousands, and a dose called `p` is no probability."""
    blocks = results.tables[name]
    classes = list(takewhile(lambda key: key != after_classes, tables.names(blocks)))
    rows = [row | {key: _label(row[key]) for key in classes} for row in tables.first_rows(blocks, MAX_ROWS)]
    if all(row.get("estimable") for row in rows):
        rows = [row | {"estimable": None} for row in rows]
    return table(rows, rest=f"{name}.csv", total=sum(map(tables.length, blocks)))


def _label(value: object) -> str:
    return f"{value:z.8g}" if isinstance(value, float) else str(value)


def tabulations(results: Results) -> dict[str, Section]:
    return {
        name: Section(f"Tabulation: {name.removeprefix('tabulate_')}", [_head(results, name, "variable")])
        for name in results.tables
        if name.startswith("tabulate_")
    }


def predictions(results: Results) -> dict[str, Section]:
    found = {}
    for name, own in (results.document.get("predictions") or {}).items():
        entries = {label: own[key] for key, label in PREDICTION_FACTS.items() if own.get(key)}
        if "mean SED by trait" in entries:
            entries.pop("mean SED", None)  # a difference between traits means little
        shown = _head(results, f"predict_{name}", "estimate")
        found[name] = Section(f"Predictions: {name}", [shown, facts(entries)])
    return found
