from enum import IntEnum

from reml._core.arrays import Bools, Floats, Ints

class Spelling(IntEnum):
    EMPTY = 0
    WHOLE = 1
    POINT = 2
    COMMA = 3
    POINT_OR_GROUP = 4
    COMMA_OR_GROUP = 5
    OTHER = 6

def read_numbers(text: bytes, starts: Ints, stops: Ints) -> tuple[Floats, Ints, Ints]: ...
def read_integers(text: bytes, starts: Ints, stops: Ints) -> tuple[Ints, Bools] | None: ...
def find_distinct(text: bytes, starts: Ints, stops: Ints) -> tuple[Ints, Ints]: ...
