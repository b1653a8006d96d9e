"""Parts, substitution, the command, and damaged jobs."""

import random
import re

import pytest

import reml
from reml.asreml import translate
from reml.cli import main
from tests.asreml.conftest import FIELDS
from tests.asreml.test_models import SAME

JOB = """!WORKSPACE 100 !RENAME !ARGS 2 3 !DOPART $1
A title
!ASSIGN both !< site
   treat !>
 !CSKIP 2 site !A
 !CSKIP 4 treat *  # a comment
 age y z
data.csv !SKIP 1 !MAXIT 30
!IF $2 == old !ASSIGN both age
!PART 1 // y ~ mu
!PART 2 4:5
y ~ mu $both
!PART 3
!CYCLE y;age z;treat
$I ~ mu $J
"""


@pytest.mark.parametrize(
    ("arguments", "keys", "response", "fixed"),
    [
        ((), {}, "y", "site + treat"),
        (("1",), {}, "y", None),
        (("5", "old"), {}, "y", "age"),
        (("1",), {"part": 3}, "y", "age"),
        (("3",), {"cycle": "z;treat"}, "z", "treat"),
    ],
)
def test_choosing_a_run(trial, arguments, keys, response, fixed):
    config = trial.whole(JOB, *arguments, **keys).config
    assert (config["title"], config["response"], config.get("fixed")) == ("A title", response, fixed)


def test_what_is_passed_over_is_noted(trial):
    text = trial.whole(JOB).yaml()
    assert "# Line 1: !WORKSPACE does not change the model" in text
    assert "# Line 1: Only the first run is translated. Give 3" in text
    assert "# Line 8: !MAXIT is passed over" in text


@pytest.mark.parametrize(("keys", "message"), [({"part": 7}, "no !PART 7"), ({"cycle": "y"}, "no !CYCLE")])
def test_a_run_that_the_job_lacks_is_refused(trial, keys, message):
    with pytest.raises(reml.RemlError, match=message):
        trial.whole(FIELDS.format(options="") + "y ~ mu", **keys)


def test_an_unused_argument_and_a_repeated_label_are_noted(trial):
    argument, label = trial.whole("t; !CSKIP 7 x x y; data.csv !SKIP 1; y ~ mu", "z").notes
    assert "no $1" in argument and "reads no new column" in label


def test_the_command(trial, capsys):
    trial.whole(JOB)
    words = ["import", str(trial.folder / "job.as"), "4"]
    assert main(words) == 0
    assert "job_4.yaml" in capsys.readouterr().out
    expected = trial.fit(fixed="site + treat").loglik
    assert reml.fit(trial.folder / "job_4.yaml").loglik == pytest.approx(expected)
    assert main(words) == 2
    assert "--force" in capsys.readouterr().err
    assert main([*words, "--force"]) == 0


REQUESTS = (
    "; predict site 1 age 10:12 !AVE treat {1 1 1}/3 !IGNORE variety; tabulate y ~ site"
    "; VPREDICT !DEFINE; F a 1 + Residual * 2; H h 1 a; R r 1:3"
)
SEEDS = [JOB, *(FIELDS.format(options="") + model for model, _ in SAME.values())]
SEEDS += [
    FIELDS.format(options="").replace("age y", "age !M0 !/10 !D>9 y")
    + "y ~ mu site age treat !r variety"
    + REQUESTS
]
STRAYS = "0 -1 1e99 999999999 * ( ) ' \" ! !G !A !I !P !L != !GF !GZ ~ , . : $9 é ² mv Trait units us( // `"


def damaged(rng):
    pieces = re.findall(r"\w+|\W", rng.choice(SEEDS))
    donor = [*rng.choice(SEEDS).split(), *STRAYS.split()]
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(rng.choice([0, len(pieces) // 2]), len(pieces))
        pieces[place] = rng.choice(["", rng.choice(donor), f" {rng.choice(donor)} {pieces[place]}"])
    return "".join(pieces)


def test_damaged_jobs_give_only_our_errors(trial):
    rng, refused = random.Random(0), 0
    trial.whole(JOB)
    for _ in range(300):
        try:
            assert (
                translate(trial.write("job.as", damaged(rng).replace("; ", "\n")))
                .yaml()
                .startswith("# Imported")
            )
        except reml.RemlError:
            refused += 1
    assert 100 < refused < 300
