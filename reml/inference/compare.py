"""Fits side by side: AIC, BIC and likelihood-ratio tests, from the contents of their results.json."""

from collections.abc import Sequence
from math import comb, isclose
from typing import Any

from reml.errors import ModelError, OutputError
from reml.inference.nesting import Document, boundary_count, is_estimated

SLACK = 2e-3  # of the statistic: as far as two converged likelihoods may be in the wrong order
_NEEDED = (
    "converged",
    "loglik",
    "aic",
    "bic",
    "observations",
    "residual_df",
    "components",
    "random",
    "residual",
    "fingerprints",
)


def compare(documents: Sequence[Document], names: Sequence[str]) -> list[dict[str, Any]]:
    """A row for each fit, tested against the largest of the fits that may be nested in it."""
    if len(documents) < 2:
        raise ModelError("A comparison needs at least two fits.")
    fits = list(zip(names, documents, strict=True))
    for name, document in fits:
        _check_usable(name, document)
    for name, document in fits[1:]:
        if reason := _difference(documents[0], document):
            raise ModelError(f"The likelihoods of {names[0]} and {name} cannot be compared: {reason}")
    return [
        {
            "fit": name,
            "parameters": _count(document),
            **{key: document[key] for key in ("loglik", "aic", "bic")},
            **dict.fromkeys(["against", "statistic", "df", "boundary", "p", "note"]),
            **_test(document, fits),
        }
        for name, document in fits
    ]


def mixture_p(statistic: float, df: int, boundary: int) -> float:
    """Each variance tested at zero gives up its degree of freedom half the time (Self and Liang 1987)."""
    from scipy import special

    tails = (special.chdtrc(df - lost, statistic) if lost < df else 0.0 for lost in range(boundary + 1))
    return float(sum(comb(boundary, lost) / 2**boundary * tail for lost, tail in enumerate(tails)))


def _check_usable(name: str, document: Document) -> None:
    if document.get("family"):
        raise ModelError(
            f"{name} was fitted by penalised quasi-likelihood, whose response changes with the model, "
            "so its likelihood cannot be compared. Judge its components by their standard errors."
        )
    if lacking := [key for key in _NEEDED if document.get(key) is None]:
        raise OutputError(f"The results of {name} have no '{lacking[0]}', so they cannot be compared.")


def _difference(first: Document, second: Document) -> str | None:
    a, b = first["fingerprints"], second["fingerprints"]
    if first["observations"] != second["observations"]:
        return (
            f"they use different records ({first['observations']:,} and {second['observations']:,} "
            "observations). A missing value in any column of a model drops a record; use `filter` to match."
        )
    if a["responses"] != b["responses"]:
        return "their records or responses differ. Fit both to the same values, on the same scale."
    if a["weights"] != b["weights"]:
        return "their weights differ. Give both the same."
    spans = zip(a["fixed_span"], b["fixed_span"], strict=True)
    if first["residual_df"] != second["residual_df"] or not all(
        isclose(*pair, rel_tol=1e-8, abs_tol=1e-18) for pair in spans
    ):
        return (
            "their fixed effects differ. REML compares variance models only; use Wald tests for fixed terms."
        )
    if not isclose(a["fixed_log_det"], b["fixed_log_det"], rel_tol=1e-10, abs_tol=1e-5):
        return "their fixed effects are coded or scaled differently, which shifts it. Write `fixed` alike."
    return None


def _count(document: Document) -> int:
    """A parameter that ended on its bound was still estimated."""
    return sum(map(is_estimated, document["components"]))


def _test(large: Document, fits: Sequence[tuple[str, Document]]) -> dict[str, Any]:
    if not large["converged"]:
        return {"note": "not converged"}
    smaller = [(name, own) for name, own in fits if _count(own) < _count(large)]
    smaller.sort(key=lambda fit: (-_count(fit[1]), -fit[1]["loglik"]))
    notes = []
    for name, small in smaller:
        statistic, df = 2 * (large["loglik"] - small["loglik"]), _count(large) - _count(small)
        if not small["converged"]:
            notes.append(f"{name} has not converged")
        elif (boundary := boundary_count(small, large)) is None:
            notes.append(f"{name} is not nested in it")
        elif statistic < -SLACK:
            notes.append(f"{name} fits better, so is not nested in it, or this is a local maximum")
        else:
            statistic, boundary = max(statistic, 0.0), min(boundary, df)
            p = mixture_p(statistic, df, boundary)
            return {"against": name, "statistic": statistic, "df": df, "boundary": boundary, "p": p}
    return {"note": "; ".join(notes) or None}
