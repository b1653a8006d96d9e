"""The lines of one run of a job: without comments or other parts, and with every $ substituted."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from reml.asreml.words import Line, options_of, plain, words_of
from reml.data.files import read_bytes, to_utf8
from reml.errors import ConfigError
from reml.notes import Notes

MAX_LINE = 200_000
RUN_CONTROL = (
    "CONTINUE FINAL LOGFILE NOGRAPHS NOGRAPHICS WORKSPACE ASK BRIEF DEBUG GRAPHICS HARDCOPY INTERACTIVE "
    "ONERUN OUTFOLDER QUIET XML HPGL PS BMP WPM WMF PNG EPS PDF NODISPLAY MP"
)
_DOPART = re.compile(r"!DOP[A-Z]*\s*([^\s!]*)", re.IGNORECASE)
_DIRECTIVE = re.compile(r"!(PATH?|PART?|ASSIGN|ASSI|CYC[LE]*|FOR|IF)\b\s*(.*)", re.IGNORECASE)


def text_lines(path: Path) -> list[str]:
    text = to_utf8(read_bytes(path), None, path.name, Notes()).decode(errors="replace")
    return text.replace("\x1a", "").split("\n")


@dataclass
class Run:
    """What chooses among the analyses of a job."""

    arguments: list[str]
    part: int | None = None
    cycle: str | None = None
    continues: bool = False  # from the estimates of an earlier run
    strings: dict[str, str] = field(default_factory=dict)
    _chosen: int = 1
    _active: bool = True
    _parts: set[int] = field(default_factory=lambda: {1})
    _has_cycle: bool = False

    def lines(self, path: Path, notes: list[str]) -> list[Line]:
        """The title comes first."""
        written = list(_written(path, notes))
        if written and "!" in _DOPART.sub("", written[0].text) and not _DIRECTIVE.match(written[0].text):
            written[0] = self._top_line(written[0])
        lines: list[Line] = []
        for line in _joined(written):
            lines += self._expanded(line, is_title=not lines)
        if self.part is not None and self.part not in self._parts:
            raise ConfigError(f"{path.name} has no !PART {self.part}.")
        if self.cycle is not None and not self._has_cycle:
            raise ConfigError(f"{path.name} has no !CYCLE in the part that is run. Leave out --cycle.")
        return lines

    def _top_line(self, line: Line) -> Line:
        """Leaves only its !DOPART."""
        words = words_of(_DOPART.sub("", line.text))
        if re.fullmatch(r"!-\w+", words[0]):
            if "y" in words[0].lower():
                raise line.error("The option Y cannot be translated. Write $1 for the response.")
            self.continues = bool(re.search("[cf]", words[0].lower()))
            words = [*(["!RENAME"] if "r" in words[0].lower() else []), "!ARGS", *words[1:]]
        self.continues |= any(word.upper().startswith(("!CON", "!FIN")) for word in words)
        head, options = options_of(
            line, words, "ARGS RENAME", RUN_CONTROL, {"YVAR": "write $1 for the response."}
        )
        if head:
            raise line.error("A title may not hold a '!'. Give the qualifiers a line of their own, above it.")
        self.arguments = self.arguments or list(options["ARGS"].arguments if "ARGS" in options else [])
        if rename := options.get("RENAME"):
            count = rename.whole() if rename.arguments else 1
            if later := self.arguments[count:]:
                line.note(f"Only the first run is translated. Give {', '.join(later)} as arguments in turn.")
        return replace(line, text=" ".join(found[0] for found in _DOPART.finditer(line.text)))

    def _expanded(self, line: Line, is_title: bool = False) -> Iterator[Line]:
        line = replace(line, text=self._substituted(line))
        directive = _DIRECTIVE.match(line.text)
        name, rest = (directive[1].upper(), directive[2]) if directive else ("", "")
        if name.startswith("PA"):
            numbers = line.wholes(words_of(rest))
            self._parts.update(numbers)
            self._active = 0 in numbers or (self._chosen if self.part is None else self.part) in numbers
        elif not self._active:
            return
        elif name.startswith("ASS"):
            label, _, value = rest.replace("\t", " ").partition(" ")
            self.strings[label] = re.sub(r"!<(.*)!>", r"\1", value).strip()
        elif name.startswith("CYC"):
            self._cycle(line, _items(line, re.sub(r"(?i)!SAM\w*", "", rest)))
        elif name == "IF" and (test := re.fullmatch(r"(\S+)\s+==\s+(\S+)\s+(?!!(?i:IF|FOR))(.*)", rest)):
            yield from self._expanded(replace(line, text=test[3])) if test[1] == test[2] else ()
        elif name == "FOR" and (loop := re.fullmatch(r"(?i)(.*?)!DO\s+(?!!IF|!FOR)(.*)", rest)):
            for item in _items(line, loop[1]):
                yield from self._expanded(replace(line, text=loop[2].replace("$S", item)))
        elif name:
            raise line.error("Write `!IF a == b text` or `!FOR list !DO text`, and do not nest them.")
        else:
            yield from self._statement(line, is_title)

    def _statement(self, line: Line, is_title: bool) -> Iterator[Line]:
        if found := _DOPART.search(line.text):
            self._chosen = (line.whole(found[1]) if found[1] else 1) or 1
        if not is_title and (unknown := re.search(r"\$\w*", line.text)):
            raise line.error(f"{unknown[0]} has no value. Give it one with !ASSIGN, above this line.")
        if text := _DOPART.sub("", line.text).strip():
            yield replace(line, text=text)

    def _substituted(self, line: Line) -> str:
        text = line.text
        for name in sorted(self.strings, key=len, reverse=True):
            if text.count(f"${name}") * len(self.strings[name]) > MAX_LINE:
                raise line.error(f"This line grows past {MAX_LINE:,} characters.")
            text = text.replace(f"${name}", self.strings[name])
        for digit in re.findall(r"\$([1-9])", text):
            is_given = int(digit) <= len(self.arguments)
            if not is_given and self._active and not _DOPART.search(text):
                line.note(f"There is no argument for ${digit}, so it is 0.")
            text = text.replace(f"${digit}", self.arguments[int(digit) - 1] if is_given else "0")
        return text

    def _cycle(self, line: Line, items: list[str]) -> None:
        if not items or (self.cycle is not None and self.cycle not in items):
            raise line.error(f"!CYCLE does not list '{self.cycle or ''}'.")
        chosen, self._has_cycle = self.cycle or items[0], True
        if self.cycle is None and len(items) > 1:
            line.note(f"Only {chosen}, the first of {len(items)} cycles, is translated. See --cycle.")
        self.strings |= dict(zip("IJKL", chosen.split(";"), strict=False))


def _items(line: Line, text: str) -> list[str]:
    return [
        item
        for word in words_of(text)
        for item in (map(plain, line.reals([word])) if re.fullmatch(r"\d+:\d+", word) else [word])
    ]


def _written(path: Path, notes: list[str]) -> Iterator[Line]:
    after_blank = False
    for number, text in enumerate(text_lines(path), 1):
        after_blank |= not text.strip()
        if not re.match(r"!(\s|$)", text):
            for piece in filter(None, map(str.strip, re.split(r"(?<!\S)//", text.partition("#")[0]))):
                yield Line(path.name, number, piece.replace("\t", " "), notes, after_blank)
                after_blank = False


def _joined(lines: Sequence[Line]) -> Iterator[Line]:
    """An !ASSIGN runs on from !< to !>. Other continuations wait until the parts are chosen."""
    pending = iter(lines)
    for line in pending:
        is_list = re.match(r"(?i)!(ASS|CYC)", line.text)
        while is_list and ("!>" not in line.text if "!<" in line.text else line.text.endswith(",")):
            if (following := next(pending, None)) is None:
                raise line.error("This list never ends.")
            line = replace(line, text=f"{line.text} {following.text}")
        yield line


def continued(lines: Sequence[Line]) -> list[Line]:
    """A line that ends in a comma or a plus goes on, and so does a model that is broken at !r or !f."""
    joined: list[Line] = []
    for line in lines:
        last = joined[-1].text if joined else ""
        goes_on = last.endswith((",", " +")) or last.count("{") > last.count("}")
        if goes_on or (
            "~" in last and (last.lower().endswith(("+", "!r", "!f")) or re.match(r"(?i)![rf]\s", line.text))
        ):
            joined[-1] = replace(joined[-1], text=f"{last} {line.text}")
        else:
            joined.append(line)
    return joined
