from reml._core.arrays import Floats, Ints
from reml._core.panels import Panels

def forward_panels(
    panels: Panels, which: Ints, rhs: Floats, reach: Ints, slot: Ints, aside: Floats
) -> None: ...
def backward_panels(panels: Panels, which: Ints, rhs: Floats) -> None: ...
def null_vectors(
    panels: Panels, dependent: Ints, span: Ints, lengths: Floats
) -> tuple[Floats, Ints, Ints]: ...
