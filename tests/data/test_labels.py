"""Text labels, sorted and matched by the compiled kernels."""

import numpy as np
import pytest

from reml.data.labels import positions_in
from reml.data.spans import Spans


@pytest.mark.parametrize("prefix", ["", "HOLNZLF0000"])
def test_distinct_texts_are_sorted_by_character(prefix):
    rng = np.random.default_rng(1)
    cells = [prefix + "".join(rng.choice(list("ab0é\U0001f404"), rng.integers(1, 12))) for _ in range(3000)]
    codes, texts = Spans.of([*cells, "", "NA"]).distinct()
    assert texts == sorted(set(cells))
    assert [texts[code] for code in codes[:-2]] == cells
    assert codes[-2:].tolist() == [-1, -1]


def test_positions_of_text_and_of_numbers_among_text():
    known = np.array([str(n) for n in np.random.default_rng(2).permutation(5000)], object)
    wanted = np.arange(-5, 5005)
    expected = [*[-1] * 5, *np.argsort(known.astype(int)), *[-1] * 5]
    for labels in (wanted, wanted.astype(str), wanted.astype(str).astype(object)):
        assert positions_in(labels, known).tolist() == expected
