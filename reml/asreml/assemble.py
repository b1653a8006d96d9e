"""A job's sections to the keys of a config."""

from typing import Any

from reml.asreml.data_keys import data_keys
from reml.asreml.definitions import define_terms
from reml.asreml.designer import Designer
from reml.asreml.fields import FieldReader
from reml.asreml.job import Job
from reml.asreml.missing import remove_incomplete, settle_missing
from reml.asreml.predictions import Tables
from reml.asreml.random_terms import RandomTerms
from reml.asreml.records import Records
from reml.asreml.relationships import Relationships
from reml.asreml.residual import Residual
from reml.asreml.response import Response
from reml.asreml.settings import Settings
from reml.asreml.structural import StructureReader
from reml.asreml.terms import Term, TermReader
from reml.asreml.transforms import apply_transformations
from reml.asreml.vpredict import Functions
from reml.asreml.words import Line

ORDER = (
    "title data derive filter factors pedigree matrices bases response weights family fixed random residual "
    "constraints functions predict tabulate options"
)


def config_of(job: Job, function_lines: list[Line]) -> dict[str, Any]:
    fields = FieldReader(job).read()
    relationships = Relationships(job, fields)
    records = Records(job, fields, relationships.whole_ids)
    apply_transformations(records)
    response = Response.of(records, job.model)
    if not response.observed().any():
        raise job.model.error("No record has a value of the response.")
    reader, bases = _model_line(records, response)
    designer, terms = reader.designer, settle_missing(reader.terms, reader.designer, job.model)
    structures = StructureReader(designer).read()
    left_out = {term.key for term in reader.terms if term not in terms}
    random = RandomTerms(designer, relationships).build(
        [t for t in terms if t.role == "random"], structures, left_out
    )
    residual = Residual(designer, reader.has_mv).build(structures)
    fixed, names = _fixed(terms, designer)
    names |= {term: own.name for own in random for term in own.terms}
    keys = {
        "title": job.title,
        "pedigree": relationships.pedigree if relationships.uses_pedigree else None,
        "matrices": relationships.used,
        "bases": bases,
        **response.config(),
        "fixed": fixed,
        **Settings(random, residual, response).config(structures.constraints),
        "functions": Functions(random, residual).config(function_lines),
        **Tables(designer, names).config(),
        "options": _options(job, response),
        **data_keys(records),
    }
    return {key: keys[key] for key in ORDER.split() if keys[key]}


def _model_line(records: Records, response: Response) -> tuple[TermReader, dict[str, Any]]:
    """!MVREMOVE goes by the terms, whose levels go by the records: so the line may be read twice."""
    job = records.job
    if {"MVINCLUDE", "MVREMOVE"} <= job.options.keys():
        raise job.options["MVREMOVE"].line.error("!MVINCLUDE and !MVREMOVE cannot both apply.")
    designer = Designer(records, response)
    bases = define_terms(designer)
    reader = TermReader(designer, job.model)
    read = [variable for term in reader.read() for part in term.parts for variable in part.reads]
    if "MVREMOVE" in job.options and remove_incomplete(records, read, job.model):
        return _model_line(records, response)
    for key, line in designer.unused_knots.items():
        line.note(f"These knots are passed over, as the model has no term with spl({key}), written so.")
    return reader, bases


def _fixed(terms: list[Term], designer: Designer) -> tuple[str, dict[Term, str]]:
    """The formula, and each term's name in it. ASReml fits the sparse terms first."""
    response, line = designer.response, designer.records.job.model
    fixed = [term for role in ("sparse", "fixed") for term in terms if term.role == role]
    means = ("Trait",) if len(response.traits) > 1 else ("mu", "Trait")
    has_mean = any(term.key in means for term in fixed)
    names = {}
    for term in fixed:
        if any(part.model for part in term.parts):
            raise line.error(f"'{term.written}' has a variance structure, so it belongs after !r.")
        if response.is_ordinal and term.key != "Trait" and any("Trait" in part.key for part in term.parts):
            raise line.error(
                f"'{term.written}' cannot be translated: the thresholds share all their effects."
            )
        texts = [part.text for part in term.gates + term.parts if part.key != "Trait" or "mu" not in means]
        if term.key == "mu" and not has_mean:
            texts = [designer.records.use(designer.records.create("mu", "1", line))]
        names[term] = "intercept" if term.key in means or not texts else ":".join(texts)
    listed = [text for text in names.values() if text != "intercept"]
    return " + ".join(listed if has_mean else ["0", *listed]), names


def _options(job: Job, response: Response) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if ddf := job.options.get("DDF"):
        options["wald"] = {"den_df": not ddf.arguments or ddf.real() >= 0}
    if "OUTLIER" in job.options:
        options["outliers"] = True
    if "AOD" in response.options:
        options["analysis_of_deviance"] = True
    return options
