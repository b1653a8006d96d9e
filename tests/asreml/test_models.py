"""A job must fit the same model as the config that a person would write for it."""

import numpy as np
import pytest

import reml
from tests.asreml.conftest import assert_same

SITES = {"site": ["north", "east", "west"]}
TRAITS = {"response": ["y", "z"]}
GRID = "5 col AR1 .1; 8 row AR1 .1; "
SAME = {
    "abbreviations": ("y ~ mu si tr ag !r var", {"fixed": "site + treat + age", "random": "variety"}),
    "expansions": (
        "y ~ mu site*treat,; site.(age !r row 0.3) + year/col",
        {"fixed": "site*treat + site:age", "random": "site:row + year/col"},
    ),
    "no mean": ("y ~ age", {"fixed": "0 + age"}),
    "sparse": ("y ~ mu age !r variety !f site", {"fixed": "site + age", "random": "variety"}),
    "a covariate stays one": ("y ~ mu !r age", {"random": "lin(age)"}),
    "pedigree": ("y ~ mu !r id ide(dam)", {"random": "nrm(id) + ide(dam)"}),
    "at by first appearance": ("y ~ mu !r at(site,2).variety", {"random": "at(site, east):variety"}),
    "at every level": ("y ~ mu site !r at(site).variety", {"fixed": "site", "random": "at(site):variety"}),
    "lin by first appearance": (
        "y ~ mu lin(year)",
        {"derive": {"k": "recode(year, 2004, 1, 1999, 2, 2001, 3)"}, "fixed": "k"},
    ),
    "ar1 by first appearance": (
        "y ~ mu !r ar1v(variety)",
        {"factors": {"variety": [f"v{i}" for i in range(11, -1, -1)]}, "random": "ar1(variety)"},
    ),
    "functions": (
        "log(y,1) ~ mu pow(age,2,-3) cos(row,8) ge(age,15)",
        {"response": "log(y + 1)", "derive": {"a": "(age - 3)^2", "b": "cos(pi * row / 4)", "c": "age >= 15"}}
        | {"fixed": "a + b + c"},
    ),
    "contrast and subset": (
        "!CONTRAST odd site 1 -2 5; !SUBSET two site 1 3; y ~ mu odd !r two.variety",
        {
            "factors": SITES,
            "fixed": "contrast(site, [1, -2, 5])",
            "random": "subset(site, north, west):variety",
        },
    ),
    "groupfactor": (
        "!GROUPFACTOR half row 1 1 1 1 2 2 2 2; y ~ mu half",
        {"derive": {"half": "row > 4"}, "fixed": "half"},
    ),
    "and": ("y ~ mu !r id and(dam,0.5)", {"random": "nrm(overlay(id, 0.5 * dam))"}),
    "weights": ("y !WT age ~ mu", {"weights": "age"}),
    "poisson": (
        "count !POISSON !DISP ~ mu !r variety",
        {"response": "count", "family": {"name": "poisson", "dispersion": "estimate"}, "random": "variety"},
    ),
    "sections by order": (
        "y ~ mu site; 3 1 0; 40 0 ID !S2=3; 40; 40",
        {"fixed": "site", "residual": "at(site):units"},
    ),
    "sections of grids": (
        "y ~ mu variety; site 2 0; " + GRID * 3,
        {"fixed": "variety", "residual": "at(site):ar1(col):ar1(row)"},
    ),
    "generated grids": (
        "!SECTION site !ROWFAC row !COLFAC col; y ~ mu variety !f mv; site 2 0",
        {"fixed": "variety", "residual": "at(site):id(col):ar1(row)"},
    ),
    "grid by order": (
        "y ~ mu variety; 1 2; 15; 8 0 AR1 .2",
        {"fixed": "variety", "residual": "id(site):id(col):ar1(row)"},
    ),
    "equal correlations": (
        "y ~ mu variety; site 2 0; " + "5 col ID; 8 row AR1 .1 !=%A; " * 3,
        {"fixed": "variety", "residual": "at(site):id(col):ar1(row)"}
        | {"constraints": "residual.row[north] = residual.row[east] = residual.row[west]"},
    ),
    "held ratio": (
        "y ~ mu !r variety 0.25 !GF",
        {"random": {"v": "variety"}, "constraints": "v = 0.25 * residual"},
    ),
    "held variance": (
        "y !SIGMAP ~ mu !r variety 0.25 !GF",
        {"random": {"v": {"term": "variety", "start": 0.25, "hold": True}}},
    ),
    "held scale": (
        "y ~ mu !r variety 2 !GF; 1 1 0; 0 !S2==3",
        {"random": {"term": "variety", "start": 2, "hold": True}}
        | {"residual": {"term": "units", "start": 3, "hold": True}},
    ),
    "held dispersion": (
        "y !DISP 3 ~ mu !r variety 2 !GF",
        {"random": {"term": "variety", "start": 2, "hold": True}}
        | {"residual": {"term": "units", "start": 3, "hold": True}},
    ),
    "ide in a linking structure": (
        "y ~ mu !r str(id dam us(2).ide(id))",
        {"random": "us(ide(id) + ide(dam))"},
    ),
    "terms that differ in the place of a structure": (
        "y ~ mu !r diag(site).treat site.diag(treat)",
        {"random": "diag(site):treat + site:diag(treat)"},
    ),
    "vcc": (
        "!VCC 1; y ~ mu !r variety row; 0 0 0; variety row * 0.1",
        {"random": {"v": "variety", "r": "row"}, "constraints": "r = 0.1 * v"},
    ),
    "us with equal covariances": (
        "y ~ mu site !r site.variety; 0 0 1; site.variety 2; site 0 US 1 !=0A0AA0; .5 1 .5 .5 1; variety",
        {"fixed": "site", "random": {"g": "us(site):variety"}}
        | {"constraints": "g[north, east] = g[north, west] = g[east, west]"},
    ),
    "a held variance follows the order of the data": (
        "y !SIGMAP ~ mu site !r site.variety; 0 0 1; site.variety 2; 3 0 DIAG 1 2 3 !GFPP; 12",
        {"fixed": "site", "random": {"term": "diag(site):variety", "start": {"north": 1}, "hold": "north"}},
    ),
    "xfa": (
        "y ~ mu site !r xfa(site,1).variety; 0 0 1; xfa(site,1).variety 2; 4 0 XFA1 3*.3 3*1; variety",
        {"fixed": "site", "random": "fa(site, 1):variety"},
    ),
    "zero covariance": (
        "y z ~ Trait !r us(Trait !INIT 1 0 1 !GPZP).variety",
        TRAITS | {"random": {"term": "us(trait):variety", "hold": "covariance[z, y]"}},
    ),
    "maternal for one trait": (
        "y z ~ Trait !r !{ Trait.variety at(Trait,1).age.variety !}; 1 2 1; 0; Trait 0 US *; "
        "Trait.variety 2; 3 0 DIAG 1 1 .01; variety",
        TRAITS | {"random": "diag(trait):variety + at(trait, y):lin(age):variety"},
    ),
    "subset of traits": (
        "!SUBSET second Trait 2 0; y z ~ Trait !r second.variety",
        TRAITS | {"random": "at(trait, z):variety"},
    ),
    "one mean for two traits": (
        "y z ~ mu",
        TRAITS | {"derive": {"one": "1"}, "fixed": "0 + one"},
    ),
    "kriging": (
        "y ~ mu variety !r fac(row,col); 0 0 1; fac(row,col) 1; fac(row,col) fac(row,col) IEUCV .7 .3 !GFP",
        {
            "fixed": "variety",
            "random": {"term": "ieuc(row, col)", "start": {"row_col": 0.7}, "hold": "row_col"},
        },
    ),
    "subsections": (
        "y ~ mu variety; 1 1 0; 0 0 AR1 .5 !SUBSECTION site",
        {"derive": {"plot": "8 * col + row"}, "fixed": "variety", "residual": "id(site):ar1(plot)"},
    ),
    "coordinates by field number": (
        "y ~ mu variety; 1 2 0; 3 site ID; 40 405 AEXP .3 .3",
        {"fixed": "variety", "residual": "id(site):aexp(row, col)"},
    ),
    "a loop of definitions": (
        "!FOR 1:2 !DO !SUBSET s$S site $S; y ~ mu s1.age s2.age",
        {"fixed": "at(site, north):age + at(site, east):age"},
    ),
    "negative binomial": (
        "count !NEGBIN !PHI 3 !OFFSET z ~ mu z",
        {"response": "count", "fixed": "z", "family": {"name": "negbin", "shape": 3, "offset": "z"}},
    ),
    "gamma": (
        "y !GAMMA !LOG !DISP ~ mu site",
        {"fixed": "site", "family": {"name": "gamma", "link": "log"}},
    ),
    "shared structure": (
        "y ~ mu !r site.variety year.variety; 0 0 2; site.variety 2; 3 0 CORUV .5 1 !NAME one; variety; "
        "year.variety 2; !USE one; variety",
        {"random": {"a": "coru(site):variety", "b": "coru(year):variety"}}
        | {"constraints": ["a.site = b.year", "a.variance = b.variance"]},
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_same_fit(trial, name):
    model, keys = SAME[name]
    assert_same(trial.job(model), trial.fit(**keys))


def dense_loglik(y, x, v):
    """REML, for an X of full rank."""
    inverse = np.linalg.inv(v)
    information = x.T @ inverse @ x
    residuals = y - x @ np.linalg.solve(information, x.T @ inverse @ y)
    return (
        -(np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1] + residuals @ inverse @ residuals) / 2
    )


def test_level_zero_and_missing_values_have_no_effect(trial):
    data = trial.data
    data.loc[20:29, "treat"], data.loc[40:44, "variety"], data.loc[60:62, "age"] = 0, None, np.nan
    model = "y ~ mu treat age at(treat,2).age !r variety 2 !GF; 1 1 0; 0 !S2==3"
    fit = reml.fit(trial.job(model, "!MVINCLUDE").config)
    age, treat = data["age"].fillna(0).to_numpy(), data["treat"].to_numpy()
    x = np.column_stack([np.ones(120), treat[:, None] == [1, 2, 3], age, (treat == 2) * age])
    z = np.column_stack([data["variety"].isin([f"v{i}"]) for i in range(12)]) * 1.0
    assert fit.loglik == pytest.approx(dense_loglik(data["y"].to_numpy(), x, 2 * z @ z.T + 3 * np.eye(120)))


def test_unknown_parents_keep_their_records(trial):
    trial.data.loc[:9, "dam"] = 0
    expected = trial.fit(random="us(nrm(id) + nrm(dam))")
    model = "y ~ mu !r id {0}; 0 0 1; id 2; 2 0 US *; id"
    assert_same(trial.job(model.format("dam")), expected)
    fields = "t; id !P; ewe !P; !CSKIP 7 y; ped.csv !SKIP 1; data.csv !SKIP 1; "
    assert_same(trial.whole(fields + model.format("ewe")), expected)


def test_missing_design_values_need_a_rule(trial):
    trial.data.loc[4, "age"] = np.nan
    with pytest.raises(reml.RemlError, match=r"data.csv, line 6: age is missing.*job.as, line 13.*!MVREMOVE"):
        trial.job("y ~ mu age")
    assert_same(trial.job("y ~ mu age", "!MVREMOVE"), trial.fit(fixed="age"))


def test_mv_keeps_the_gaps_of_a_grid_given_by_order(trial):
    trial.data.loc[[3, 50], "y"] = np.nan
    expected = trial.fit(residual="id(site):id(col):ar1(row)")
    assert_same(trial.job("y ~ mu mv; 1 2; 15; 8 0 AR1 .2"), expected)
    with pytest.raises(reml.RemlError, match="line 15: This section is 15 x 8.*118 records"):
        trial.job("y ~ mu; 1 2; 15; 8 0 AR1 .2")


def test_a_factor_made_by_a_comparison(trial):
    job = "t; !CSKIP 8 age y; old * !=age !>14; data.csv !SKIP 1; y ~ mu old"
    assert_same(trial.whole(job), trial.fit(derive={"old": "age > 14"}, fixed="old"))


def test_a_binary_trait_beside_a_normal_one(trial):
    trial.data["count"] = (trial.data["count"] > 2) * 1
    model = (
        "count y !BIN ~ Trait !r Tr.var; 1 2 1; 120; 2 0 US !GFPP; 1 .01 5; Tr.var 2; Tr 0 DIAG .1 1; variety"
    )
    expected = trial.fit(response=["count", "y"], family={"count": "binomial"}, random="diag(trait):variety")
    fit = reml.fit(trial.job(model, "!ASUV").config)
    assert fit.components["estimate"].tolist() == pytest.approx(
        expected.components["estimate"].tolist(), rel=5e-3
    )


def test_parents_switched_off_by_a_transformation(trial):
    job = (
        "t; id !P; mum !P; !CSKIP 6 age y; young !=age !<15; mum !*young; ped.csv !SKIP 1; data.csv !SKIP 1; "
    )
    translation = trial.whole(job + "y ~ mu !r id and(mum,0.5); 0 0 1; id 1; id 0 NRM 0.125")
    trial.data.loc[trial.data["age"] >= 15, "dam"] = 0
    assert_same(translation, trial.fit(random="nrm(overlay(id, 0.5 * dam))"))


def test_a_random_set_of_covariates_has_one_variance(trial):
    expected = trial.fit(random={"a": "lin(z)", "b": "lin(count)"}, constraints="a = b")
    assert_same(trial.whole("t; !CSKIP 9 y; m !G 2; data.csv !SKIP 1; y ~ mu !r m"), expected)


def test_traits_in_long_form(trial):
    trial.data.loc[3, "z"] = np.nan
    np.savetxt(
        trial.folder / "long.txt", np.c_[np.tile([1, 2], 120), trial.data[["y", "z"]].to_numpy().ravel()]
    )
    trial.write("long.txt", (trial.folder / "long.txt").read_text().replace("nan", "*"))
    translation = trial.whole("t; which 2; value; long.txt !ASMV 2; value ~ which; 1 2 0; 0; 2 0 US 5 1 2")
    assert_same(translation, trial.fit(**TRAITS))


def test_out_counts_the_records_analysed(trial):
    trial.data.loc[0, "y"] = np.nan
    assert trial.job("y ~ mu out(5)").config["fixed"] == "out(6)"


def test_starting_ratios_keep_their_proportion(trial):
    config = trial.job("y ~ mu !r variety 0.4").config
    assert config["random"]["variety"]["start"] == pytest.approx(0.4 * config["residual"]["start"])


def test_one_iteration_is_blup_at_the_starting_ratios(trial):
    expected = trial.fit(
        random={"v": "variety", "r": "row"}, constraints=["v = 2 * residual", "r = residual / 10"]
    )
    assert_same(trial.job("y ~ mu !r variety 2 row", "!MAXIT 1"), expected)


def test_a_matrix_follows_the_codes_of_its_factor(trial):
    size = 13  # one more row than there are varieties
    matrix = 0.6 ** np.abs(np.subtract.outer(np.arange(size), np.arange(size))) + np.diag(np.arange(size) / 5)
    inverse, labels = np.linalg.inv(matrix), [*(f"v{i}" for i in range(11, -1, -1)), "spare"]
    trial.write(
        "a.giv", "".join(f"{i + 1} {j + 1} {inverse[i, j]}\n" for i in range(size) for j in range(i + 1))
    )
    trial.write("b.grm", "".join(" ".join(map(str, matrix[i, : i + 1])) + "\n" for i in range(size)))
    expected = trial.fit(matrices={"G": {"file": matrix, "labels": labels}}, random="grm(variety, G)")
    job = "t; !CSKIP 5 variety !A; !CSKIP 3 y; a.giv; b.grm !DENSE; data.csv !SKIP 1; y ~ mu !r "
    for term in ("giv(variety,1) .3", "grm2(variety)", "variety; 0 0 1; variety 1; 13 0 GIV1 .3"):
        assert_same(trial.whole(job + term), expected)
    for matrix in ("giv(variety,1)", "id(giv(variety))", "grm1(variety)"):
        linked = trial.whole(job + f"str(variety y.variety us(2).{matrix})").config["random"]
        assert linked == {"variety": "us(grm(variety, G1) + y:grm(variety, G1))"}


def test_a_matrix_needs_the_pedigree_in_its_order(trial):
    trial.write("a.giv", "".join(f"{i} {i} {i}\n" for i in range(1, 151)))
    job = "t; id !P; !CSKIP 8 y; ped.csv !SKIP 1 !SORT; a.giv; data.csv !SKIP 1; y ~ mu !r giv(id,1)"
    assert trial.whole(job).config["random"] == {"giv_id_1": "grm(id, G1)"}
    trial.pedigree.loc[0, "sire"] = 150
    with pytest.raises(reml.RemlError, match="line 5: .*sorted pedigree"):
        trial.whole(job)


def test_equalities_stay_within_their_own_structures(trial):
    factors = ("variety", "site", "row", "col", "year", "treat")
    terms = " ".join(f"str({own} age.{own} diag(2 !=AA).{own})" for own in factors)
    assert len(trial.job(f"y ~ mu !r {terms}").config["constraints"]) == len(factors)


@pytest.mark.parametrize(
    ("model", "note"),
    [
        ("y ~ mu site*treat -tr.si", "tr.si stays in the model"),
        ("y ~ mu variety !r variety", "variety is listed twice"),
        ("y ~ mu !r expv(year)", "its code 1, 2, ... in order of first appearance"),
        ("!FILTER site !FILTER treat; y ~ mu", "!FILTER is given more than once"),
        ("!SECTION site; y ~ mu", "!SECTION is passed over"),
        ("!SPLINE spl(age,4) 10 12 15 19; y ~ mu age !r spl(age)", "no term with spl(age,4)"),
        ("!SPLINE spl(age) 10 15 19; !SPLINE z 1 2 3; y ~ mu age !r spl(age)", "no term with spl(z)"),
    ],
)
def test_what_may_not_be_meant_is_noted(trial, model, note):
    (found,) = trial.job(model).notes
    assert note in found


def test_markers_and_basis_functions(trial):
    markers = np.random.default_rng(1).integers(0, 3, (12, 40))
    lines = [f"v{i}," + ",".join(map(str, row)) for i, row in enumerate(markers)]
    path = trial.write("m.grr", "\n".join(["id," + ",".join(f"m{i}" for i in range(40)), *lines]))
    trial.write("m.txt", "".join(f"{i + 1} 0 {row[0]}\n" for i, row in enumerate(markers)))
    trial.data["m"] = [markers[int(own[1:]), 0] for own in trial.data["variety"]]
    translation = trial.whole(
        "t; !CSKIP 5 variety !A; !CSKIP 3 y; m.grr variety snp !CENTRE; data.csv !SKIP 1; "
        "!MBF mbf(variety,1) m.txt !RFIELD 2 !RENAME first; y ~ mu first !r grm1(variety)"
    )
    assert_same(
        translation, trial.fit(matrices={"G": {"markers": path}}, fixed="m", random="grm(variety, G)")
    )


@pytest.mark.parametrize(
    ("qualifier", "fourth", "term", "keys"),
    [
        ("!INBRED", "0", "id", {"inbred": True}),
        ("!FGEN", "2 0 1", "id", {"selfing": "extra"}),
        ("!XLINK", "ram ewe", "giv(id,1)", {"x_linked": "extra"}),
    ],
)
def test_inheritance(trial, qualifier, fourth, term, keys):
    own = trial.pedigree["extra"] = np.resize(fourth.split(), 120)
    translation = trial.whole(
        f"t; id !P; !CSKIP 8 y; ped.csv !SKIP 1 {qualifier}; data.csv !SKIP 1; y ~ mu !r {term}"
    )
    pedigree = trial.pedigree.assign(extra=[{"ram": "M", "ewe": "F"}.get(cell, cell) for cell in own])
    assert_same(
        translation,
        reml.fit(data=trial.data, response="y", random="nrm(id)", pedigree={"file": pedigree, **keys}),
    )


def test_pedigree_qualifiers(trial):
    trial.write("p.txt", "A 0 0\nB 0 0\nAB 0 0\n" + "".join(f"{i} A B\n" for i in range(31, 151)))
    job = "t; id !P; !CSKIP 8 y; {}; data.csv !SKIP 1; y ~ mu !r id"
    pedigree = trial.whole(job.format("p.txt !ALPHA !GROUPS 3")).config["pedigree"]
    assert (pedigree["groups"], pedigree["sum_to_zero"]) == (["A", "B"], [["A", "B"]])
    assert "AB" not in pedigree["file"]["id"]
    expected = reml.fit(
        data=trial.data, response="y", random="nrm(id)", pedigree={"file": trial.pedigree, "third": "mgs"}
    )
    assert_same(trial.whole(job.format("ped.csv !SKIP 1 !MGS")), expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("!DF 10; y ~ mu", "line 13: !DF cannot be translated"),
        ("!WIBBLE; y ~ mu", "line 13: !WIBBLE is not a qualifier"),
        ("y !BIN !POIS ~ mu", "cannot both apply"),
        ("y ~ mu sight", "no field 'sight'. Did you mean 'site'"),
        ("y ~ mu !r qtl(age,3)", r"qtl\(\) cannot be translated"),
        ("y ~ mu !r site and(variety)", "!AS site"),
        ("y ~ mu !r site.variety; 0 0 1; site.variety 2; 12 0 ID; 3 0 DIAG 1 1 1", "line 16: The order 12"),
        ("y ~ mu !r variety; 0 0 1; row 1; row 0 IDV 1", "line 15: 'row' is not a random term"),
        ("y ~ mu !r row; 0 0 2; row 1; row 0 IDV 1; row 1; row 0 AR1V .1 1", "line 17: .*already"),
        ("y ~ mu !r row; 0 0 1; row 1; row age EXPV .5 1", "line 16: .*coordinates from 'age'"),
        ("y ~ mu !r ar1v(row !SUBSECTION site)", "!SUBSECTION is for the residual"),
        ("y ~ mu; residual giv(variety,1)", "cannot be part of the residual"),
        ("y ~ mu; 1 2; 5 col AR1 .1", "line 14: The job ends"),
        ("y ~ mu; residual sat(site,1).units", "line 14: data.csv, line 42 is in 0 sections"),
        ("!VCC 1; y ~ mu !r variety row; 0 0 0; 3 4", "line 16: .*parameter numbers"),
        ("y ~ mu !r ante1(site !INIT 1 0 1 0 0 1 !GF).variety", "no counterpart"),
        ("!BLUP 2 !CONTINUE; y ~ mu !r variety", r"\.rsv"),
    ],
)
def test_refusals_name_the_line(trial, model, message):
    with pytest.raises(reml.RemlError, match=message) as caught:
        trial.job(model)
    assert str(caught.value).startswith("job.as, line ")
