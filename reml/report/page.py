"""report.html: one page with no scripts and nothing to fetch."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from html import escape

import numpy as np

from reml.report import findings, sections
from reml.report.covariances import covariance_sections
from reml.report.layout import Section, Table, printable, table
from reml.report.plots import fit_charts, structure_charts, to_svg
from reml.report.plots.chart import Chart
from reml.report.plots.fit_charts import MAX_PANELS
from reml.report.results import Results

MAX_CHART_BYTES = 2_200_000
MAX_TERMS = 3  # whose effects are ranked
MAX_CURVES = 12
TOP = 10
LETTERS_ACROSS, SHORTEST_PIECE = 160, 10
STYLE = """
.reml{font:15px/1.45 system-ui,sans-serif;color:#24292f;background:#fff}
body.reml{max-width:1260px;margin:auto;padding:8px 20px}
.reml h1{font-size:26px;margin:18px 0 10px}
.reml h2{font-size:18px;margin:30px 0 10px;padding-bottom:4px;border-bottom:1px solid #d0d7de}
.reml p{max-width:62em;margin:8px 0;overflow-wrap:anywhere}
.reml nav{margin:14px 0;font-size:13px}
.reml nav a{color:#0969da;text-decoration:none;margin-right:14px;white-space:nowrap}
.reml .row{display:flex;flex-wrap:wrap;gap:14px 24px;align-items:flex-start;margin:10px 0}
.reml .row>div{max-width:100%;overflow-x:auto;margin:0}
.reml svg{max-width:100%;height:auto;break-inside:avoid}
.reml table{border-collapse:collapse;font-size:13.5px;font-variant-numeric:tabular-nums}
.reml th,.reml td{padding:2px 9px;text-align:left}
.reml th{border-bottom:1px solid #8a8f98}
.reml tbody tr:nth-child(even){background:#f4f6f8}
.reml .n{text-align:right;white-space:nowrap}
.reml .caption{font-size:13px;font-weight:600;margin:4px 0}
.reml small{color:#57606a}
.reml .failed,.reml .warning{padding:8px 14px;border-left:5px solid #d4a72c;background:#fff8c5}
.reml .failed{border-color:#cf222e;background:#ffebe9}
"""
Part = tuple[Section, Iterable[Chart]]


def page(results: Results) -> str:
    parts, links, room = [], [], MAX_CHART_BYTES
    for number, (section, charts) in enumerate(_parts(results)):
        drawn = list(map(to_svg.draw, charts))
        if not drawn and not section.parts:
            continue
        if (size := sum(map(len, drawn))) > room:
            drawn, size = ["<small>To keep this page small, the library alone has these plots.</small>"], 0
        room -= size
        links.append(f'<a href="#s{number}">{_text(section.title)}</a> ')
        parts.append(_section(section, f' id="s{number}"', drawn))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{_text(sections.title(results))}</title><style>{STYLE}</style></head>\n"
        f'<body class="reml">{_head(results)}<nav>{"".join(links)}</nav>\n'
        + "\n".join(parts)
        + "</body></html>\n"
    )


def fragment(results: Results) -> str:
    """What a notebook shows for a fit."""
    chosen = [
        sections.components(results),
        *covariance_sections(results).values(),
        sections.functions(results),
        findings.tests(results),
    ]
    body = "".join(_section(own) for own in chosen if own.parts)
    return f'<style>{STYLE}</style><div class="reml">{_head(results)}{body}</div>'


def _head(results: Results) -> str:
    document, html = results.document, [f"<h1>{_text(sections.title(results))}</h1>"]
    if not document["converged"]:
        html.append(f'<p class="failed"><b>NOT CONVERGED.</b> {_text(sections.failure(results))}</p>')
    html.append(_row(_tables([sections.headline(results), *sections.model(results).parts])))
    if caveat := sections.caveat(results):
        html.append(f"<p>{_text(caveat)}</p>")
    html += [f'<p class="warning">{_text(text)}</p>' for text in sections.listed(document["warnings"])]
    return "".join(html)


def _parts(results: Results) -> Iterator[Part]:
    document, sketches = results.document, results.document["plots"]
    yield sections.components(results), ()
    yield sections.functions(results), ()
    yield findings.heritability(results), ()
    for name, section in covariance_sections(results).items():
        block = document["covariances"][name]
        yield section, [*structure_charts.correlations(name, block), *structure_charts.loadings(name, block)]
    yield Section("Variance along a regression"), map(structure_charts.curve, sketches["curves"][:MAX_CURVES])
    for term in sketches["ranked"][:MAX_TERMS]:
        yield _ranking(results, term)
    yield findings.tests(results), ()
    yield findings.strata(results), ()
    yield sections.fixed_effects(results), ()
    for name, section in findings.predictions(results).items():
        numeric = document["predictions"][name]["numeric"]
        yield section, structure_charts.predictions(name, results.tables[f"predict_{name}"], numeric)
    yield (
        _first("Residuals", len(document["data"]["traits"]), "traits", "plot_residuals"),
        fit_charts.residuals(results),
    )
    fields, variograms = sketches["fields"], document.get("variograms") or []
    yield (
        _first("Field maps", len(fields), "maps", "plot_field"),
        map(structure_charts.field, fields[:MAX_PANELS]),
    )
    charts = [chart for own in variograms[:MAX_PANELS] for chart in structure_charts.variogram(own)]
    yield _first("Variograms", len(variograms), "variograms", "plot_variogram"), charts
    yield findings.outliers(results), ()
    yield sections.data(results), ()
    yield from ((section, ()) for section in findings.tabulations(results).values())
    yield sections.relationships(results), fit_charts.inbreeding(results)
    yield sections.iterations(results), fit_charts.convergence(results)
    yield Section("Notes", [*sections.listed(document["notes"])]), ()


def _first(title: str, count: int, things: str, method: str) -> Section:
    more = f"The first {MAX_PANELS} of {count} {things}. In Python, fit.{method}() draws any by name."
    return Section(title, [more] if count > MAX_PANELS else [])


def _ranking(results: Results, term: str) -> Part:
    every = list(fit_charts.effects(results, term))
    formula = next(own["formula"] for own in results.document["random"] if own["term"] == term)
    is_genetic = "nrm(" in formula or "grm(" in formula
    section = Section(f"{'Breeding values' if is_genetic else 'Predicted effects'}: {term}")
    for own in every:
        rows = [
            {key: getattr(own, key)[[row]].tolist()[0] for key in fit_charts.EFFECT_COLUMNS}
            for row in own.top(TOP)
        ]
        section.parts.append(table(rows, f"Top {len(rows)} of {len(own.level):,}: {own.trait or term}"))
    return section, (chart for own in every for chart in _telling(own))


def _telling(own: fit_charts.Effects) -> Iterable[Chart]:
    """In a balanced trial all have one accuracy, and the ranking says more."""
    is_balanced = np.ptp(np.nan_to_num(own.accuracy)) <= 1e-3
    return [fit_charts.top(own, 2 * TOP)] if is_balanced else fit_charts.accuracy(own)


def _text(text: object) -> str:
    return escape(printable(text))


def _row(items: Iterable[str]) -> str:
    return f'<div class="row">{inside}</div>' if (inside := "".join(items)) else ""


def _section(section: Section, attributes: str = "", drawn: Sequence[str] = ()) -> str:
    """Its paragraphs, its tables side by side, and its charts. A lone chart goes beside the tables."""
    paragraphs = "".join(f"<p>{_text(part)}</p>" for part in section.parts if isinstance(part, str))
    tables = _tables(section.parts)
    rows = _row([*tables, *drawn]) if len(drawn) == 1 else _row(tables) + _row(drawn)
    return f"<h2{attributes}>{_text(section.title)}</h2>{paragraphs}{rows}"


def _tables(parts: Iterable[str | Table]) -> list[str]:
    return [_table(piece) for part in parts if isinstance(part, Table) for piece in _folded(part)]


def _folded(own: Table) -> list[Table]:
    """A long, narrow table in pieces that stand side by side."""
    width = sum(max(map(len, column)) + 3 for column in zip(own.header, *own.rows, strict=False))
    count = min(LETTERS_ACROSS // max(width, 1), len(own.rows) // SHORTEST_PIECE) if own.header else 1
    if count < 2:
        return [own]
    size, blank = math.ceil(len(own.rows) / count), "\N{NO-BREAK SPACE}" if own.caption else ""
    pieces = [
        replace(
            own, rows=own.rows[first : first + size], caption=blank if first else own.caption, footnote=""
        )
        for first in range(0, len(own.rows), size)
    ]
    pieces[-1].footnote = own.footnote
    return pieces


def _table(own: Table) -> str:
    def line(tag: str, cells: list[str]) -> str:
        opened = (f'<{tag} class="n">' if right else f"<{tag}>" for right in own.to_right)
        inside = "".join(f"{start}{_text(cell)}</{tag}>" for start, cell in zip(opened, cells, strict=True))
        return f"<tr>{inside}</tr>"

    caption = f'<div class="caption">{_text(own.caption)}</div>' if own.caption else ""
    header = f"<thead>{line('th', own.header)}</thead>" if own.header else ""
    footnote = f"<small>{_text(own.footnote)}</small>" if own.footnote else ""
    body = "".join(line("td", row) for row in own.rows)
    return f"<div>{caption}<table>{header}<tbody>{body}</tbody></table>{footnote}</div>"
