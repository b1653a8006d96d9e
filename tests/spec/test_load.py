import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from reml.errors import ConfigError
from reml.spec.config import Config
from reml.spec.load import load_config
from reml.spec.written import json_schema

BASE = "data: records.csv\nresponse: y\n"
FULL = """\
title: 2024
data: {file: records.csv, missing: [-99, *, null]}
pedigree: {file: ped.csv, inbreeding: false, groups: 3}
matrices: {G: {markers: m.csv}, H: {file: g.csv, pedigree: true}}
derive: {trend: (column - 5.5) / 4.5}
filter: site == "s3"
factors: {country: [NO, on, 010, 1e-8, 1.50, 7, true], herd: }
response: [bwt, max(a, b), `odd, name`]
fixed: 1
random:
  animal: {term: us(trait):grm(id, G), start: [[2], [1e-1, 3]], hold: [animal[a, b], row]}
  dam: ide(dam)
residual:
  - at(site, S1):units
  - {term: at(site, S2):ar1(row), start: {row: .5}, unbounded: yes}
constraints: dam = residual
functions: {rg: animal[a, b] / sqrt(animal[a] * animal[b])}
options: {max_iterations: 010, tolerance: 1e-8, memory_limit: 500MB}
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, **changes):
        path = tmp_path / "model.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(path, **changes)

    return write_and_load


def test_every_key_is_normalised(load, tmp_path):
    config = load(FULL).config
    assert (config.title, config.fixed, config.constraints) == ("2024", "1", ("dam = residual",))
    assert config.pedigree.file == tmp_path / "ped.csv"
    assert (config.pedigree.inbreeding, config.pedigree.groups) == (False, 3)
    assert config.matrices["H"].pedigree is True
    assert set(config.data.missing) == {"-99", "*", "null"}
    assert config.factors == {"country": ("NO", "on", "010", "1e-8", "1.50", "7", "true"), "herd": None}
    assert config.response == ("bwt", "max(a, b)", "`odd, name`")
    animal, dam = config.random
    assert (animal.name, animal.term, animal.key) == ("animal", "us(trait):grm(id, G)", ("random", "animal"))
    assert (animal.start, animal.hold) == (((2, 0.1), (0.1, 3)), ("animal[a, b]", "row"))
    assert (dam.start, dam.hold, dam.unbounded) == (None, False, False)
    second = config.residual[1]
    assert (second.name, second.start, second.unbounded, second.key) == (
        None,
        {"row": 0.5},
        True,
        ("residual", 1),
    )
    assert config.functions == {"rg": "animal[a, b] / sqrt(animal[a] * animal[b])"}
    options = config.options
    assert (options.max_iterations, options.tolerance, options.memory_limit) == (10, 1e-8, 500_000_000)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b", [(None, "a + b")]),
        ("[a, {term: b, start: 1}, {c: d}]", [(None, "a"), (None, "b"), ("c", "d")]),
        ("{term: a, hold: true, start: 2}", [(None, "a")]),
        ("", []),
    ],
)
def test_forms_of_random(load, text, expected):
    loaded = load(f"{BASE}random: {text}")
    for config in (loaded.config, load_config(loaded.resolved()).config):
        assert [(term.name, term.term) for term in config.random] == expected


@pytest.mark.parametrize(("text", "size"), [("8", 8e9), ("0.5", 5e8), ("8 gb", 8e9), ("1GiB", 2**30)])
def test_memory_limit(load, text, size):
    assert load(f"{BASE}options: {{memory_limit: {text}}}").config.options.memory_limit == size


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(load, encoding):
    assert load(f"{BASE}fixed: année\n".replace("\n", "\r\n").encode(encoding)).config.fixed == "année"


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("id,y\n1,2\n", "key: value"),
        ("data: a.csv\n", "'response' is needed"),
        ("data: a.csv\nrespnse: y\n", "line 2: respnse: .*Did you mean 'response'"),
        (BASE + "response: z", "line 3: 'response' is already given on line 2"),
        (BASE + "random:\n\ta: b", "line 4: .*tabs"),
        (BASE + "random:\n  a:\n    term: b\n    strat: 2", "line 6: random.a.strat: .*'start'"),
        (BASE + "random: {a: {trem: b}}", "Did you mean 'term'"),
        (BASE + "random: {a: }", "random.a: .*found nothing"),
        (BASE + "random: {residual: a}", "taken"),
        (BASE + "residual: {term: units, start: big}", "residual.start: Expected a number.*'big'"),
        (BASE + "residual: {term: units, start: [[1, 2], [3]]}", "lower triangle"),
        (BASE + "residual: {term: units, start: nan}", "Expected a number"),
        (BASE + "pedigree: {file: p.csv, inbreding: no}", "line 3: .*'inbreeding'"),
        (BASE + "matrices: {G: {marker: m.csv}}", "matrices.G.marker: .*'markers'"),
        (BASE + "options:\n  threads: many", "line 4: options.threads: Expected a whole number.*'many'"),
        (BASE + "options: {max_iterations: 0}", "greater than or equal to 1"),
        (BASE + "options: {memory_limit: lots}", "8GB"),
        (BASE + "fixed: [a, [b]]", "line 3: fixed: Expected a single name or text, but found a list"),
        (BASE + "fixed: trait: sex", "line 3: .*quotes"),
        (BASE + "factors: {a: [x, y, x]}", "'x' is listed twice"),
        (BASE + "filter: !missing(x)", "line 3: .*'not'"),
        (BASE + "filter: a = 1", "line 3: filter: .*=="),
        (BASE + "functions:\n  h2: a / (a + b", r"line 4: functions.h2: .*'\)'"),
        (BASE + 'weights: "C:\\data"', "backslash"),
        (BASE + "structures: {mine: os.system}", "only the library"),
        (BASE + "---\n" + BASE, "one YAML document"),
        (BASE + "title: \x07", "line 3: .*control"),
        (BASE + "title: &a [*a]", "no earlier"),
        pytest.param(BASE + "title: " + "[" * 5000, "nested", id="deep"),
        pytest.param(BOMB, "aliases", id="bomb"),
        pytest.param(BASE + "#" * 2_000_000, "bytes", id="large"),
    ],
)
def test_errors_say_where_and_what(load, text, message):
    with pytest.raises(ConfigError, match=f"model.yaml.*{message}"):
        load(text)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent.yaml", tmp_path):
        with pytest.raises(ConfigError, match="cannot be read"):
            load_config(path)


def test_anchors_and_merge_keys(load):
    config = load(
        BASE + "random:\n  a: &held {term: a, start: 2, hold: true}\n  b: {<<: *held, term: b}"
    ).config
    assert [(term.term, term.start) for term in config.random] == [("a", 2), ("b", 2)]


def test_later_errors_are_located_once(load):
    loaded = load(FULL, overrides={"fixed": "sex"})
    error = loaded.locate(ConfigError("Bad.", ("random", "dam", "start")))
    assert str(loaded.locate(error)) == f"{loaded.path}, line 12: random.dam.start: Bad."
    assert str(loaded.locate(ConfigError("Bad.", ("fixed",)))) == "fixed: Bad."


def test_settings_reach_into_short_forms(load, tmp_path):
    settings = [
        "random.dam.start=2",
        "residual.0.hold=true",
        "pedigree.file=other.csv",
        "filter=",
        "fixed=a + b",
    ]
    config = load(FULL, settings=settings, overrides={"options": {"threads": 2}}).config
    assert (config.random[1].term, config.random[1].start, config.residual[0].hold) == ("ide(dam)", 2, True)
    assert (config.pedigree.file, config.pedigree.groups) == (Path.cwd() / "other.csv", 3)
    assert (config.filter, config.fixed) == (None, "a + b")
    assert (config.options.threads, config.options.max_iterations) == (2, 10)
    pedigree = load(BASE + "pedigree: p.csv", settings=["pedigree.inbreeding=false"]).config.pedigree
    assert (pedigree.file, pedigree.inbreeding) == (tmp_path / "p.csv", False)


@pytest.mark.parametrize(
    "setting", ["fixed", "a..b=1", "fixed.x=1", "residual.7.hold=true", "optons=", "title=["]
)
def test_bad_settings(load, setting):
    with pytest.raises(ConfigError):
        load(FULL, settings=[setting])


def test_python_values():
    frame = pd.DataFrame({"y": [1.0], "z": [2.0]})
    keywords = {
        "data": frame,
        "response": frame.columns,
        "factors": {"year": np.array([2020, 2021])},
        "residual": {"term": "units:us(trait)", "start": np.eye(2)},
        "structures": {"mine": dict},
    }
    loaded = load_config(None, keywords)
    for config in (loaded.config, load_config(loaded.config, {"fixed": 1}).config):
        assert config.data.file is frame or config.data.file[0] is frame
        assert (config.response, config.factors) == (("y", "z"), {"year": ("2020", "2021")})
        assert (config.residual[0].start, config.structures) == (((1, 0), (0, 1)), {"mine": dict})
    assert "<DataFrame>" in json.dumps(loaded.resolved())


def test_the_resolved_config_is_a_config(load):
    loaded = load(FULL)
    assert load(json.dumps(loaded.resolved())).config == loaded.config


def test_the_schema_has_short_and_long_forms():
    schema = json.loads(json.dumps(json_schema()))
    assert schema["required"] == ["data", "response"]
    assert all("description" in entry for entry in schema["properties"].values())
    assert "structures" not in schema["properties"]
    short, long = schema["$defs"]["Term"]["anyOf"]
    assert "string" in short["type"]
    assert list(long["properties"]) == ["term", "start", "hold", "unbounded"]
    assert schema["properties"]["data"] == {"$ref": "#/$defs/DataSource", "description": "The records."}


def test_a_config_is_validated_without_building_every_block():
    load_config({"data": "a.csv", "response": "y"})
    assert str(Config.__pydantic_core_schema__).count("'type': 'model',") == 1


def test_damaged_configs_raise_only_config_errors(load):
    rng = random.Random(1)
    pieces = [*"[]{}(),:-?*&!|>'\"`#%@\\\t\n ~0é\0", ": ", "\n  ", "<<", "null", "true", "[]", "{}", "1e999"]
    refused = 0
    for _ in range(400):
        text = FULL
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 0, 1, 5, 20]) :]
        try:
            json.dumps(load(text).resolved(), allow_nan=False)
        except ConfigError:
            refused += 1
    assert 100 < refused < 400
