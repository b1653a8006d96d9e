"""Users' matrices in every format, singular ones, and wrong ones."""

import gzip

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse

from reml.errors import ConfigError, DataError, RemlError
from reml.genetics import triangles
from reml.genetics.pedigree import Pedigree
from reml.notes import Notes
from tests.genetics.oracles import check, frame_of, load, random_parents, tabular, vanraden

K = tabular(random_parents(np.random.default_rng(5), 12))
NAMES = [f"L{number}" for number in (5, 3, 9, 1, 12, 2, 4, 8, 7, 11, 6, 10)]
LOWER = np.tril_indices(12)


@pytest.fixture(autouse=True)
def narrow_bands(monkeypatch):
    monkeypatch.setattr(triangles, "BAND", 5)


def triplets(matrix, labels, separator=" "):
    cells = zip(*LOWER, strict=True)
    return "".join(
        separator.join(map(str, (labels[i], labels[j], matrix[i, j]))) + "\n"
        for i, j in cells
        if matrix[i, j]
    )


@pytest.mark.parametrize("key", ["file", "inverse"])
@pytest.mark.parametrize("labels", [NAMES, list(range(112, 100, -1))])
def test_labelled_tables(write, key, labels):
    matrix = K if key == "file" else np.linalg.inv(K)
    frame = pd.DataFrame(matrix, labels, labels)
    texts = [
        frame.to_csv(),
        frame.to_csv(index_label="id"),
        frame.iloc[:, ::-1].to_csv(sep=";", decimal=","),
        frame.to_csv(index_label=False, sep=" "),
        frame.to_csv(index=False),
        frame.to_csv(header=False),
        frame.add_prefix("X").to_csv(),
        frame.where(np.tri(12, dtype=bool)).to_csv(),
        frame.where(np.tri(12, dtype=bool).T).to_csv(),
        triplets(matrix, labels),
        "id1,id2,a\n" + triplets(matrix, labels, ","),
    ]
    for text in texts:
        check(load(matrix={key: write(text, "k.csv")}), K, labels)
    for table in (frame, pd.DataFrame(matrix, labels), frame.stack().rename_axis(["a", "b"]).reset_index()):
        check(load(matrix={key: table}), K, labels)


@pytest.mark.parametrize("size", [2, 3])
def test_tiny_tables_are_told_from_triplets(write, size):
    matrix, labels = np.eye(size) + 0.5, ["a", "b", "c"][:size]
    check(
        load(matrix={"file": write(pd.DataFrame(matrix, labels, labels).to_csv(), "k.csv")}), matrix, labels
    )
    diagonal = "".join(f"{i} {i} 2\n" for i in range(1, size + 1))
    check(load(matrix={"file": write(diagonal, "k.txt")}), 2 * np.eye(size))


@pytest.mark.parametrize(("key", "suffix"), [("file", "grm"), ("inverse", "giv")])
def test_unlabelled_forms(write, tmp_path, key, suffix):
    matrix = K if key == "file" else np.linalg.inv(K)
    rows = [matrix[i, : i + 1] for i in range(12)]
    records = [np.int32(row.nbytes).tobytes().join([b"", row.tobytes(), b""]) for row in [np.zeros(3), *rows]]
    np.save(tmp_path / "k.npy", matrix)
    sparse.save_npz(tmp_path / "k.npz", sparse.csr_array(matrix))
    sources = [
        matrix,
        np.asfortranarray(matrix),
        sparse.csc_matrix(matrix),
        sparse.tril(matrix),
        tmp_path / "k.npy",
        tmp_path / "k.npz",
        write(pd.DataFrame(matrix).to_csv(index=False, header=False), "k.csv"),
        write("!LDET -3.2\n" + triplets(matrix, range(1, 13)), f"sparse.{suffix}"),
        write("\n".join(np.array2string(row, precision=15).strip("[] ") for row in rows), f"dense.{suffix}"),
        write(matrix[LOWER].tobytes(), f"k.d{suffix}"),
        write(b"".join(records), f"records.d{suffix}"),
    ]
    before = matrix.copy()
    for source in sources:
        check(load(matrix={key: source, "labels": NAMES}), K, NAMES)
    assert (matrix == before).all()
    single = write(matrix[LOWER].astype("<f4").tobytes(), f"k.s{suffix}")
    check(load(matrix={key: single, "labels": write("\n".join(NAMES), "order.txt")}), K, NAMES, 1e-5)


def test_gcta(write):
    write("".join(f"fam\t{name}\n" for name in NAMES), "k.grm.id")
    check(load(matrix={"file": write(K[LOWER].astype("<f4").tobytes(), "k.grm.bin")}), K, NAMES)
    text = "".join(f"{i + 1}\t{j + 1}\t1000\t{K[i, j]}\n" for i, j in zip(*LOWER, strict=True))
    check(load(matrix={"file": write(gzip.compress(text.encode()), "k.grm.gz")}), K, NAMES)


def test_a_sparse_inverse_stays_sparse(rng):
    parents = random_parents(rng, 150)
    pedigree = Pedigree.read(frame_of(parents))
    found = load(matrix={"inverse": pedigree.inverse(), "labels": pedigree.labels})
    assert found.dense is None
    check(found, tabular(parents))


def test_sparse_families_stay_sparse(rng):
    clones = np.array([[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]])
    order = rng.permutation(502)
    matrix = linalg.block_diag(*[clones, np.eye(2) + 1] * 100, 0, 0)[np.ix_(order, order)]
    found = load(matrix={"file": sparse.csr_array(matrix), "labels": range(1, 503)})
    assert found.dense is None and found.precision.nnz == 800
    check(found, matrix)


@pytest.mark.parametrize("markers", [8, 200])
def test_singular_matrices_are_exact(rng, markers):
    counts = rng.integers(3, size=(30, markers)).astype(float)
    counts[[7, 20]] = counts[3]
    matrix = np.pad(vanraden(counts), (0, 1))
    found = load(matrix={"file": matrix, "labels": range(1, 32)})
    assert found.summary["rank"] == min(markers, 27)
    check(found, matrix)


def test_clones_are_single_entries_of_the_basis():
    copies = [*range(12), 4, 4]
    found = load(matrix={"file": K[np.ix_(copies, copies)], "labels": range(14)})
    assert found.basis.shape == (14, 12) and found.basis.nnz == 14


@pytest.mark.parametrize("decimals", [3, 6])
@pytest.mark.parametrize("markers", [15, 300])
def test_rounding_is_told_from_indefiniteness(rng, decimals, markers):
    matrix = vanraden(rng.integers(3, size=(60, markers)).astype(float))
    found = load(matrix={"file": matrix.round(decimals), "labels": range(1, 61)})
    check(found, matrix, tolerance=5 * 10.0**-decimals)
    with pytest.raises(DataError, match=r"eigenvalue -0\.0[45]"):
        load(
            matrix={
                "file": (matrix - 0.05 / 60 - 0.05 * (np.eye(60) - 1 / 60)).round(decimals),
                "labels": range(60),
            }
        )


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        (
            "file",
            ",a,b,c\na,1,0.1,0\nb,0.1,1,0.5\nc,0,0.2,1",
            "worst pair is 'b' and 'c', with 0.5 one way and 0.2",
        ),
        ("file", "a a 1\nb b 1\na b 0.3\nb a 0.6", "not symmetric"),
        ("file", ",a,b\na,1,2\nb,2,1", "eigenvalue -1"),
        ("file", ",a,b\na,-1,0\nb,0,-2", "eigenvalue -2"),
        ("inverse", ",a,b\na,1,2\nb,2,1", "eigenvalue -1"),
        ("inverse", ",a,b\na,1,-1\nb,-1,1", "Give a singular matrix itself"),
        ("inverse", "".join(f"{i} {i} 1\n" for i in range(1, 20)) + "2 1 3", "eigenvalue -2"),
        ("file", ",a,b,c\na,1,0,0\nb,NA,1,0\nc,0,0,1", "no finite value for 'b' and 'a'"),
        ("file", "a a 1\nb b 1\nb a 0.3\nb a 0.4", "0.3 at k.csv, line 3, but 0.4 at k.csv, line 4"),
        ("file", "a a 1\nb b 1\nc a 0.3\nb a 0.1", "no diagonal element for c"),
        ("file", "id,a,b,c\na,1,0,0\nb,0,1,0\na,0,0,1", "'a' is also the label"),
        ("file", "id,a,b,c\na,1,0,0\nb,0,1,0", "2 rows and 4 columns"),
    ],
)
def test_wrong_matrices(write, key, text, message):
    with pytest.raises(DataError, match=message):
        load(matrix={key: write(text, "k.csv")})


def test_wrong_files_and_keys(write):
    wrong = {
        "Give `labels`": {"file": K},
        "12 rows, but 2 labels": {"file": K, "labels": [1, 2]},
        "no lower triangle": {"file": write(bytes(16), "k.dgrm"), "labels": [1]},
        "under `inverse`": {"file": write("1 1 1", "k.giv")},
        "fixed genetic groups": {"inverse": write("!GROUPSDF 3\n1 1 1", "g.giv")},
        "cannot be read": {"file": write("not numpy", "k.npy")},
        "Give one of": {"file": K, "inverse": K},
        "only with `markers`": {"file": K, "min_maf": 0.1},
        "needs a `pedigree`": {"file": K, "blend": 0.1},
        "does not apply": {"file": K, "labels": NAMES, "skip": 1},
    }
    for message, matrix in wrong.items():
        with pytest.raises((ConfigError, DataError), match=message):
            load(matrix=matrix)


def test_labels_may_not_contradict_a_header(write):
    path = write(pd.DataFrame(K, columns=NAMES).to_csv(index=False), "k.csv")
    check(load(matrix={"file": path, "labels": NAMES}), K, NAMES)
    with pytest.raises(ConfigError, match="labels of its own"):
        load(matrix={"file": path, "labels": sorted(NAMES)})


def test_a_large_repair_of_a_coarse_matrix_draws_a_warning():
    matrix, notes = np.eye(400) + 0.25, Notes()
    matrix[0, 1] = matrix[1, 0] = 1.5
    load(matrix={"file": matrix, "labels": range(400)}, notes=notes)
    assert "eigenvalue -0.25" in notes.warnings[0]


def test_the_data_may_use_some_labels_but_no_others():
    matrix = {"file": K, "labels": NAMES}
    assert list(load(matrix=matrix, recorded=[["L2", "L1"]]).labels) == NAMES
    with pytest.raises(DataError, match="lacks 1 of the 2 levels in the data: L99.*`filter`"):
        load(matrix=matrix, recorded=[["L1", "L99"]], notes=Notes())


def test_damaged_files_raise_only_our_errors(write):
    rng = np.random.default_rng(2)
    texts = [",a,b,c\na,1,.2,0\nb,.2,1,0\nc,0,0,1\n", "1 1 1\n2 1 .5\n2 2 1\n3 3 2\n", "1\n.5 1\n0 0 2\n"]
    texts += ["id,m,n\na,0,1\nb,2,1\nc,1,0\n", "a 0121\nb 2201\nc 1100\n"]
    pieces, read = [*"0129,, \n\n-.a!", "NA", "1e400", "inf", ""], 0
    for _ in range(400):
        kind = rng.integers(5)
        text = list(texts[kind])
        for at in rng.integers(len(text), size=rng.integers(1, 4)):
            text[at : at + rng.choice([0, 1, 1, 30])] = [rng.choice(pieces)]
        key = "markers" if kind > 2 else rng.choice(["file", "inverse"])
        name = (
            "k.csv" if rng.random() < 0.5 else {"file": "k.grm", "inverse": "k.giv", "markers": "k.grr"}[key]
        )
        try:
            found = load(
                matrix={str(key): write("".join(text), name), "labels": [1, 2, 3] if kind == 2 else None}
            )
        except RemlError:
            continue
        assert np.isfinite(found.log_det)
        read += 1
    assert read > 30


def test_a_few_rounded_null_vectors_need_no_eigenvalues(rng, monkeypatch):
    monkeypatch.setattr(linalg, "eigh", None)
    matrix = vanraden(rng.integers(3, size=(60, 300)).astype(float))
    found = load(matrix={"file": matrix - 1e-7, "labels": range(1, 61)})
    assert found.summary["rank"] == 59
    check(found, matrix, tolerance=2 * 60 * 1e-7)  # an entry moves by at most twice the eigenvalue
