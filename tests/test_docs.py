"""The manual's links lead somewhere, its first configs run, and it names every key."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import reml
from reml.cli import fit_main, main
from reml.spec.config import Config, Options
from reml.spec.load import load_config
from reml.spec.yaml_text import parse_yaml

ROOT = Path(__file__).parents[1]
README, DOCS, DATA = ROOT / "README.md", ROOT / "docs", ROOT / "configs" / "data"
PAGES = sorted(DOCS.glob("*.md"))
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+")


def blocks(page):
    """The language and text of each fenced block."""
    return BLOCK.findall(page.read_text("utf-8"))


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target for target in targets if not re.match(r"\w+:", target)]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def table_under(heading):
    """The code in each row of the table under a heading of config.md."""
    section = prose(DOCS / "config.md").split(f"\n## {heading}\n")[1].split("\n#")[0]
    return [re.findall(r"`([^`]+)`", row) for row in section.splitlines() if row.startswith("| `")]


def is_printed(line, output):
    """Whether a line of the output has the same words, and the same numbers to three digits."""

    def parts(text):
        return NUMBER.sub("#", text).split(), [float(number) for number in NUMBER.findall(text)]

    words, numbers = parts(line)
    return (words, pytest.approx(numbers, rel=1e-3)) in map(parts, output.splitlines())


def run_commands(text):
    for program, *arguments in map(shlex.split, text.splitlines()):
        assert {"reml": main, "reml-fit": fit_main}[program](arguments) == 0


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_links_and_anchors_resolve(page):
    assert [link for link in links(page) if not resolves(page, link)] == []


def test_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES} <= set(links(README))


def test_architecture_names_files_that_exist():
    names = re.findall(r"`([\w/]+\.py)`", prose(DOCS / "architecture.md"))
    files = [
        f"/{path.relative_to(ROOT).as_posix()}"
        for top in ("reml", "tests")
        for path in (ROOT / top).rglob("*.py")
    ]
    assert [name for name in names if not any(file.endswith(f"/{name}") for file in files)] == []


def test_readme_config_runs(tmp_path):
    shutil.copytree(DATA, tmp_path / "configs" / "data")
    (config,) = (text for language, text in blocks(README) if language == "yaml")
    (tmp_path / "birth.yaml").write_text(config, "utf-8")
    assert fit_main([str(tmp_path / "birth.yaml"), "--quiet"]) == 0
    fit = reml.load(tmp_path / "birth_results")
    assert fit.warnings == []
    assert fit.loglik == pytest.approx(reml.fit(ROOT / "configs" / "animal.yaml").loglik)


def test_tutorial_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    for name in ("calves.csv", "cattle_pedigree.csv"):
        shutil.copy(DATA / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    for language, text in blocks(DOCS / "tutorial.md"):
        if language == "csv":
            assert Path("calves.csv").read_text("utf-8").startswith(text)
        elif language == "yaml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text, "utf-8")
        elif language == "sh":
            run_commands(text)
        elif language == "python":
            exec(text, {})
        else:
            output = capsys.readouterr().out
            assert [line for line in text.splitlines() if line and not is_printed(line, output)] == []
    comparison = reml.compare("calves_results", "dam_results")
    assert comparison["p"].iloc[-1] == pytest.approx(0.5, abs=0.01)
    assert reml.load("two_results").observations == 2 * 1800 - 570


@pytest.mark.parametrize(
    ("heading", "keys"), [("Keys", {*Config.model_fields, "batch"}), ("Options", set(Options.model_fields))]
)
def test_config_page_names_every_key_and_no_other(heading, keys):
    assert {row[0] for row in table_under(heading)} == keys


@pytest.mark.parametrize(("short", "long"), table_under("Short and long forms"))
def test_short_form_is_the_first_key_of_the_long_one(short, long):
    def resolved(text):
        return load_config({"data": "calves.csv", "response": "bwt"} | parse_yaml(text).data).resolved()

    first_key_only = re.sub(r",[^}]*", "", long)
    assert resolved(short) == resolved(first_key_only) != resolved(long)
