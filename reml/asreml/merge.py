"""The MERGE directive. Its result stays in memory, where it can be the job's data file."""

from pathlib import Path

from reml.asreml.free_format import Row, Rows, read_rows
from reml.asreml.job import Job
from reml.asreml.words import Line, qualifiers_of, unquoted

Side = dict[str, tuple[str, ...]]


def merged_files(job: Job) -> dict[str, Rows]:
    """By name, each with its header as the first row."""
    files: dict[str, Rows] = {}
    for line in job.merges:
        sides = _sides(line)
        names = [unquoted(side["FILE"][0]) for side in sides]
        tables = [files.get(name) or read_rows(job.find(name, line)) for name in names]
        target = unquoted((sides[0] | sides[1])["TO"][0])
        files[target] = _merged(Rows(job.folder / target, is_csv=True), tables, sides, line)
    return files


def _sides(line: Line) -> list[Side]:
    known = ("KEY", "KEEP", "WITH", "TO", "SKIP", "NODUP", "SORT", "CHECK")
    head, qualifiers = qualifiers_of(line, line.words[1:], known)
    sides: list[Side] = [{"FILE": tuple(head)}]
    for qualifier in qualifiers:
        if qualifier.name == "SORT":
            raise qualifier.refusal("sort the first file, or give the fields of any grid by name.")
        if qualifier.name == "WITH":
            sides.append({})
        sides[-1]["FILE" if qualifier.name == "WITH" else qualifier.name] = qualifier.arguments
    if len(sides) != 2 or not all(side["FILE"] for side in sides) or not (sides[0] | sides[1]).get("TO"):
        raise line.error("Write MERGE first !WITH second !TO new.")
    return sides


def _columns(path: Path, header: Row, names: tuple[str | None, ...], line: Line) -> list[int]:
    for name in (name for name in names if name not in header):
        raise line.error(f"{path.name} has no field '{name}' in its first line.")
    return [header.index(name) for name in names]


def _merged(result: Rows, tables: list[Rows], sides: list[Side], line: Line) -> Rows:
    first, second = (table.records(len(table.cells[0]) if table.cells else 1) for table in tables)
    headers = [first.cells[0], second.cells[0]]
    common = tuple(name for name in headers[0] if name in headers[1])
    key_names = sides[0].get("KEY") or sides[1].get("KEY") or common
    keys, others = [], []
    for table, header, side in zip(tables, headers, sides, strict=True):
        keys.append(_columns(table.path, header, side.get("KEY") or key_names, line))
        left_out = keys[-1] + _columns(table.path, header, side.get("SKIP", ()), line)
        others.append([i for i in range(len(header)) if i not in left_out])
    if len(keys[0]) != len(keys[1]) or ("CHECK" in sides[0] | sides[1] and set(common) - set(key_names)):
        raise line.error("The files need equally many keys, and with !CHECK no other field in common.")
    once = _columns(second.path, headers[1], sides[1].get("NODUP", ()), line)

    def key(side: int, number: int) -> tuple[object, ...]:
        row = (first, second)[side].cells[number]
        return tuple(row[i] for i in keys[side]) if keys[side] and number else (number,)

    partners: dict[tuple[object, ...], list[int]] = {}
    for number in range(len(second.cells)):
        partners.setdefault(key(1, number), []).append(number)
    used: set[int] = set()
    unmatched = [-1] if "KEEP" in sides[0] else []  # a row without a partner stays only with !KEEP
    for number, row in enumerate(first.cells):
        for match in partners.get(key(0, number), unmatched):
            absent = others[1] if match < 0 else once if match in used else []
            brought = [None if i in absent else second.cells[match][i] for i in others[1]]
            result.cells.append([row[i] for i in keys[0] + others[0]] + brought)
            result.places.append(first.places[number])
            used.add(match)
    for number, row in enumerate(second.cells if "KEEP" in sides[1] else []):
        if number not in used:
            result.cells.append(
                [row[i] for i in keys[1]] + [None] * len(others[0]) + [row[i] for i in others[1]]
            )
            result.places.append(second.places[number])
    return result
