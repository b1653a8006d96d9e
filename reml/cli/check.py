"""`reml check`: read a config and its data, and say what a fit would need, without fitting."""

import argparse
import time

from reml.analysis import prepare, under
from reml.cli.configs import add_config_arguments, settings_of
from reml.cli.console import say
from reml.engine.forecast import expected_cost
from reml.jobs import refuse_job
from reml.model.build import Model
from reml.notes import Notes
from reml.report import sections
from reml.report.layout import Section, facts, table
from reml.report.summary import as_text
from reml.spec.load import load_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)


def run(args: argparse.Namespace) -> int:
    refuse_job(args.config)
    started, notes = time.thread_time(), Notes()
    loaded = load_config(args.config, settings=settings_of(args))
    with under(loaded):
        model = prepare(loaded, notes)
        cost = expected_cost(model, loaded.config.options, notes, started)
    columns = model.frame.columns
    uses = {name: " and ".join(own) for name, own in columns.taken_as.items()}
    counts = f"{len(model.problem.y):,} observations, from {len(columns.table):,} records."
    parts = [
        Section("Data", [counts, sections.column_uses(uses)]),
        sections.relationship_section({name: own.summary for name, own in model.relationships.items()}),
        Section("Terms", [table(_terms(model), rest="the fit's results.json")]),
        Section("Expected cost", [facts(cost)]),
        Section("Notes", [*sections.listed(notes.remarks)]),
        Section("Warnings", [*sections.listed(notes.warnings)]),
    ]
    say(f"{args.config} is valid. Nothing was fitted.\n{as_text(parts)}".rstrip())
    return 0


def _terms(model: Model) -> list[dict[str, object]]:
    aliased = model.fixed.basis.aliased
    rows: list[dict[str, object]] = [
        {
            "term": own.name,
            "kind": "fixed",
            "effects": own.component.size,
            "aliased": int(aliased[own.span].sum()),
        }
        for own in model.fixed.terms
    ]
    sizes = {own.name: int(own.design.shape[1]) for own in model.random}
    return rows + [
        {
            "term": own.name,
            "kind": "residual" if own.is_residual else "random",
            "effects": sizes.get(own.name),
            "parameters": len(own.parameters),
            "formula": own.text,
        }
        for own in model.terms
    ]
