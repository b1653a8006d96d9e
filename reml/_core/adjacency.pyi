from reml._core.arrays import Bools, Ints

def compressed(
    indptr: Ints,
    indices: Ints,
    nodes: Ints,
    members: Ints,
    first_member: Ints,
    entries: Ints,
    start: int,
    stop: int,
) -> tuple[Ints, Ints]: ...
def reduced(
    indptr: Ints, indices: Ints, kept: Ints, number: Ints, eliminated: Bools, room: int, start: int, stop: int
) -> tuple[Ints, Ints]: ...
def independent_set(indptr: Ints, indices: Ints, candidates: Ints) -> Bools: ...
def is_symmetric(indptr: Ints, indices: Ints) -> bool: ...
