"""What the summary and the report say about a fit. A section with no parts is not shown."""

from collections.abc import Mapping, Sequence
from typing import Any

from reml.errors import examples
from reml.inference.components import full_name
from reml.model.frame import UNITS
from reml.report import tables
from reml.report.layout import MAX_ROWS, Section, Table, facts, number, table
from reml.report.results import Results

MAX_LEVELS = 30  # of a fixed term whose effects are shown
MAX_TERMS, MAX_ITERATIONS = 12, 24
PARAMETERS_WIDTH = 64  # characters left for them in the table of iterations
MAX_MESSAGES = 100
NAMES = {
    "size": "individuals",
    "added_parents": "parents with no row",
    "added_from_data": "recorded, with no row",
    "mean_inbreeding": "mean inbreeding",
    "max_inbreeding": "largest inbreeding",
    "log_det": "log determinant",
}
STATUSES = {
    "boundary": "A boundary parameter has reached the edge of what is possible, such as a variance of zero.",
    "constrained": "A constrained parameter follows from the others.",
    "unidentified": "The data cannot determine an unidentified parameter.",
}


def title(results: Results) -> str:
    document = results.document
    return str(document["title"] or f"Analysis of {examples(document['config']['response'])}")


def failure(results: Results) -> str:
    return f"{results.document['failure']} What follows is the last iteration, and is not the answer."


def headline(results: Results) -> Table:
    document = results.document
    count = document["iterations"]
    if all(row["status"] == "held" for row in document["components"]):
        outcome = "BLUP at known variances"
    else:
        outcome = "converged in 1 iteration" if count == 1 else f"converged in {count} iterations"
    is_working = bool(document.get("family"))
    entries = {
        "result": outcome if document["converged"] else "NOT CONVERGED",
        "PQL working log-likelihood" if is_working else "log-likelihood": number(document["loglik"], 4),
        "AIC": "" if is_working else number(document["aic"], 2),
        "BIC": "" if is_working else number(document["bic"], 2),
        "deviance": number(document.get("deviance"), 2),
        "heterogeneity": number(document.get("heterogeneity"), 3),
        "observations": document["observations"],
        "residual df": document["residual_df"],
        "warnings": len(document["warnings"]),
    }
    return facts({name: value for name, value in entries.items() if value})


def caveat(results: Results) -> str:
    if not results.document.get("family"):
        return ""
    return (
        "The log-likelihood is that of the working response of penalised quasi-likelihood (PQL). It cannot "
        "be compared between models. Variances and effects are on the scale of the link."
    )


def model(results: Results) -> Section:
    document = results.document
    families = {
        f"family of {trait}": f"{family['name']}, {family['link']} link"
        for trait, family in (document.get("family") or {}).items()
    }
    responses = document["config"]["response"]
    rows = [
        {
            "term": own["term"],
            "formula": "" if own["formula"] == own["term"] else own["formula"],
            "effects": own.get("effects"),
        }
        for own in (*document["random"], *document["residual"])
    ]
    entries = {"response": responses, **families, "fixed": document["config"]["fixed"]}
    return Section("Model", [facts(entries), table(rows, limit=MAX_TERMS)])


def data(results: Results) -> Section:
    own = results.document["data"]
    traits = [
        {"trait": row["name"], **{key: row[key] for key in row if key != "name"}} for row in own["traits"]
    ]
    used = f"{own['records_used']:,} of {own['records']:,} records were used."
    return Section("Data", [used, table(traits), column_uses(own["columns"])])


def column_uses(columns: Mapping[str, str]) -> Table:
    return table([{"column": name, "taken as": use} for name, use in columns.items() if name != UNITS])


def relationships(results: Results) -> Section:
    document = results.document
    return relationship_section({None: document["pedigree"], **document["matrices"]})


def relationship_section(summaries: Mapping[str | None, Mapping[str, Any] | None]) -> Section:
    """By name in `matrices`; None is the pedigree."""
    parts: list[str | Table] = []
    for name, own in summaries.items():
        if own:
            entries = {
                NAMES.get(key, key.replace("_", " ")): value
                for key, value in own.items()
                if value or key == "mean_inbreeding"
            }
            parts.append(facts(entries, "" if name is None else f"Matrix {name}"))
    return Section("Pedigree" if set(summaries) == {None} else "Relationships", parts)


def iterations(results: Results) -> Section:
    document = results.document
    names, history, equations = parameter_names(results), document["history"], document["equations"]
    has_room = sum(max(len(name), 8) + 2 for name in names) <= PARAMETERS_WIDTH
    rows = [
        {
            "iteration": own["iteration"],
            "loglik": own["loglik"],
            **(dict(zip(names, own["parameters"], strict=True)) if has_room else {}),
            "seconds": own["seconds"],
        }
        for own in history
    ]
    half = MAX_ITERATIONS // 2
    shown = rows if len(rows) <= MAX_ITERATIONS else rows[:half] + rows[-half:]
    size = f"{equations['size']:,} equations"
    if entries := equations.get("factor_nonzeros"):
        size += f", with {entries:,} entries in the factor"
    cost = f"{size}. The fit took {document['seconds']['total']:.2f} s with reml {document['version']}."
    return Section("Iterations", [table(shown, total=len(rows)), cost] if rows else [cost])


def parameter_names(results: Results) -> list[str]:
    return [full_name(row["term"], row["parameter"]) for row in results.document["components"]]


def components(results: Results) -> Section:
    """Where there are many, those of factor-analytic terms are left to the table of loadings."""
    document = results.document
    rows = every = document["components"]
    if len(rows) > MAX_ROWS:
        factored = {name for name, own in document["covariances"].items() if "factors" in own}
        rows = [row for row in rows if row["term"] not in factored]
    meanings = " ".join(
        text for status, text in STATUSES.items() if any(row["status"] == status for row in rows)
    )
    shown = table(rows, rest="components.csv", total=len(every))
    return Section("Variance components", [shown, meanings] if meanings else [shown])


def of_rows(name: str, rows: Sequence[Mapping[str, Any]] | None) -> Section:
    return Section(name, [table(rows)] if rows else [])


def functions(results: Results) -> Section:
    return of_rows("Functions of the components", results.document["functions"])


def fixed_effects(results: Results) -> Section:
    terms = results.document["fixed"]
    small = {own["term"] for own in terms if own["effects"] <= MAX_LEVELS}
    blocks = [block for block in results.tables["solutions"] if str(block["term"]) in small]
    rows = tables.first_rows(blocks, sum(own["effects"] for own in terms if own["term"] in small))
    for row in rows:
        row["trait"] = row["trait"] if len(results.document["data"]["traits"]) > 1 else ""
        row["level"] = str(row["level"])
    shown = [{key: row[key] for key in ("term", "level", "trait", "estimate", "se")} for row in rows]
    parts: list[str | Table] = [table(shown, rest="solutions.csv")] if rows else []
    remarks = []
    if any(own["aliased"] for own in terms if own["term"] in small):
        remarks.append("An effect of 0 with no SE is aliased.")
    if large := [f"{own['term']} ({own['effects']:,} effects)" for own in terms if own["term"] not in small]:
        remarks.append(f"See solutions.csv for {examples(large, 12)}.")
    if remarks:
        parts.append(" ".join(remarks))
    return Section("Fixed effects", parts)


def listed(messages: Sequence[str]) -> list[str]:
    more = len(messages) - MAX_MESSAGES
    return [*messages[:MAX_MESSAGES], f"{more} more are in results.json."] if more > 0 else list(messages)
