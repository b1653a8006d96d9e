"""The sections of a job, and its control qualifiers."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from reml.asreml.source import RUN_CONTROL, Run, continued, text_lines
from reml.asreml.words import NUMBER, Line, Qualifier, qualifiers_of, screened, set_option, unquoted
from reml.errors import ConfigError

DEFINITIONS = ("CONTRAST", "SUBSET", "SUBGROUP", "GROUPFACTOR", "SPLINE", "PVAL", "MBF")
USED = (
    "SKIP CSV DATAFILE FILTER SELECT EXCLUDE FOLDER FORMAT READ RREC MAXITERATIONS BLUP DDF ASUV ASMV "
    "MVINCLUDE MVREMOVE SECTION ROWFACTOR COLUMNFACTOR COLFACTOR IDLIMIT KNOTS OUTLIER VCC SIGMAPARAMETERS "
    "SPECIALCHAR"
)
PASSED_OVER = (
    f"{RUN_CONTROL} FCON SUMMARY X Y G JOIN DESIGN DISPLAY STEPSIZE AILOADINGS AIPENALTY AISINGULARITIES "
    "DENSE EMFLAG PXEM EQORDER EXTRA GDENSE GLMM LAST PRINT PVSFORM RESIDUALS SAVE SLNFORM SPATIAL "
    "TABFORM TXTFORM TWOWAY VGSECTORS YHTFORM CINV NOCHECK NOREORDER NOSCRATCH PPOINTS REPORT SCORE SLOW "
    "TOLERANCE VRB PEV"
)
_SUMMARISED = "the fit needs the records themselves, not an adjustment of their degrees of freedom."
_TEMPLATE = "its file may change which parameters are held. Put its values in the job."
REFUSED = {
    "DF": _SUMMARISED,
    "ADJUST": _SUMMARISED,
    "YSS": _SUMMARISED,
    "TSV": _TEMPLATE,
    "MSV": _TEMPLATE,
    "HOLD": "ASReml's internal parameter numbers are not known here. Use !GF.",
    "OWN": "write the structure as a Python class, under `structures`.",
    "SCREEN": "use `reml batch` to fit the submodels.",
    "MERGE": "use the MERGE directive, with !WITH and !TO.",
    "RSKIP": "use !SKIP.",
    "RECODE": "binary data files are not read. Save the data as text.",
    "GKRIGE": "list the points on the predict line, with !PARALLEL if they are pairs.",
    "FACPOINTS": "fac() has a level for every distinct value. Round the variable first.",
    "POLPOINTS": "pol() uses every distinct value. Round the variable first.",
    "SCALE": "splines are always on a standard scale. Remove it; only the size of their variance changes.",
}
_MATRIX = re.compile(r"\.([sd]?(giv|grm)|grr)$", re.IGNORECASE)


@dataclass
class Job:
    folder: Path
    title: str
    data: Line
    model: Line
    continues: bool
    fields: list[Line] = field(default_factory=list)
    merges: list[Line] = field(default_factory=list)
    pedigree: Line | None = None
    matrices: list[Line] = field(default_factory=list)
    options: dict[str, Qualifier] = field(default_factory=dict)
    definitions: list[Line] = field(default_factory=list)
    structures: list[Line] = field(default_factory=list)
    residual: Line | None = None
    tables: list[Line] = field(default_factory=list)  # predict and tabulate
    functions: list[Line] = field(default_factory=list)

    def find(self, word: str, line: Line) -> Path:
        """A file named as on Windows, where neither letter case nor the kind of slash matters."""
        if (path := self.look_for(word)) is None:
            raise line.error(f"There is no file '{unquoted(word)}' in {self.folder}.")
        return path

    def look_for(self, word: str) -> Path | None:
        others = [self.options["FOLDER"].word()] if "FOLDER" in self.options else []
        for folder in ("", *others):
            path = self.folder / folder.replace("\\", "/") / unquoted(word).replace("\\", "/")
            try:
                if path.is_file():
                    return path
                alike = [own for own in path.parent.iterdir() if own.name.lower() == path.name.lower()]
            except (OSError, ValueError):
                continue
            if len(alike) == 1 and alike[0].is_file():
                return alike[0]
        return None

    @property
    def estimates_nothing(self) -> bool:
        limit = self.options.get("MAXITERATIONS")
        return "BLUP" in self.options or bool(limit and limit.whole() == 1)


def read_job(path: Path, run: Run, notes: list[str]) -> Job:
    given, text = list(run.arguments), "\n".join(text_lines(path))
    title, *lines = run.lines(path, notes) or [Line(path.name, 1, "", notes)]
    for number, argument in enumerate(given, 1):
        if f"${number}" not in text:
            title.note(f"The job has no ${number}, so the argument '{argument}' does not change its model.")
    lines = [line for line in continued(lines) if line.words]
    models = [i for i, line in enumerate(lines) if "~" in line.text and not _is_table(line)]
    models = [i for i in models if not _names_file(lines[i]) or " ~" in lines[i].text]
    if not models:
        raise ConfigError(f"{path.name} has no model line, such as `y ~ mu`, in the part that is run.")
    if len(models) > 1:
        raise lines[models[1]].error("This is a second model. Give each its own !PART.")
    above, model = lines[: models[0]], lines[models[0]]
    files = [i for i, line in enumerate(above) if _names_file(line)]
    if not files:
        raise model.error("No data file is named above the model. Quote a name that has no extension.")
    job = Job(path.absolute().parent, title.text, above[files[-1]], model, run.continues)
    for line in above[: files[-1]]:
        _above_data(job, line)
    _control(job, job.data, job.data.words[1:])
    _below_data(job, above[files[-1] + 1 :] + lines[models[0] + 1 :])
    return job


def _is_table(line: Line) -> bool:
    return bool(re.match(r"(?i)(t?pred(ict|ic|i)?|tab(ulate)?)\s+(?!~)", line.text + " "))


def _names_file(line: Line) -> bool:
    """A field's label may hold none of these marks."""
    first = line.words[0]
    return (
        bool(re.search(r"""[./\\'"]""", first))
        and not re.search("[!(]", first)
        and not NUMBER.fullmatch(first)
    )


def _above_data(job: Job, line: Line) -> None:
    first = line.words[0]
    if first.upper().lstrip("!") == "MERGE" and "!WIT" in line.text.upper():
        job.merges.append(line)
    elif first.upper().startswith("!FOL"):
        _control(job, line, line.words)
    elif not _names_file(line):
        job.fields.append(line)
    elif _MATRIX.search(unquoted(first)):
        job.matrices.append(line)
    elif job.pedigree:
        raise line.error("Only a pedigree and .giv, .grm or .grr files may come before the data file.")
    else:
        job.pedigree = line


def _below_data(job: Job, lines: list[Line]) -> None:
    in_functions = False
    for line in lines:
        first = line.words[0].upper()
        in_functions &= not line.after_blank and len(first) == 1 and first.isalpha()
        if in_functions or first == "VPREDICT":
            job.functions.append(line)
            in_functions = True
        elif _is_table(line):
            job.tables.append(line)
        elif first == "RESIDUAL" and job.residual is None:
            job.residual = line
        elif first == "VCM":
            raise line.error("VCM cannot be translated. Write its equalities under `constraints`.")
        elif first.startswith("!FOW"):
            line.note("!FOWN is passed over. Ask for such tests under options.wald.tests.")
        elif definition_of(line):
            job.definitions.append(line)
        elif first.startswith("!") and line.number <= job.model.number:
            _control(job, line, line.words)
        else:
            job.structures.append(line)


def definition_of(line: Line) -> str | None:
    word = line.words[0].upper()
    fitting = (name for name in DEFINITIONS if len(word) > 3 and f"!{name}".startswith(word))
    return next(fitting, None) if len(line.words) > 2 else None


def _control(job: Job, line: Line, words: list[str]) -> None:
    head, found = qualifiers_of(line, words, [*USED.split(), *PASSED_OVER.split(), *REFUSED])
    if head:
        raise line.error(f"'{head[0]}' is not a qualifier. Quote a file name that has spaces.")
    for qualifier in found:
        job.continues |= qualifier.name in ("CONTINUE", "FINAL")
        if qualifier.name == "CONTINUE" and re.search(r"(?i)^[23]$|\.[tm]sv$", "".join(qualifier.arguments)):
            raise qualifier.refusal(_TEMPLATE)
    for qualifier in screened(found, PASSED_OVER.split(), REFUSED):
        set_option(job.options, qualifier.name.replace("COLF", "COLUMNF"), qualifier)
        if qualifier.name == "MAXITERATIONS" and qualifier.whole() != 1:
            line.note("!MAXIT is passed over: the fit runs until it converges.")
