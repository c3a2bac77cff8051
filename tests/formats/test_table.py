import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from oeim.errors import InputError, LimitError
from oeim.formats import read_table

X = np.random.default_rng(0).random((6, 4))
Y = np.array([3, 1, 4, 1, 5, 9])
WORDS = np.array(["cat", "dog, large", "cat", "owl", "owl", "cat"])
NAMED = pd.DataFrame(X, columns=list("abcd"))


@pytest.mark.parametrize(
    ("write", "label", "labels"),
    [
        (lambda file: np.savetxt(file, X), None, None),
        (lambda file: np.savetxt(file, np.c_[Y, X], delimiter=","), 0, Y),
        (lambda file: np.savetxt(file, np.c_[X, Y], delimiter=",", header="a,b,c,d,digit"), "digit", Y),
        (lambda file: NAMED.to_csv(file), None, None),
        (lambda file: NAMED.to_csv(file, index_label=False, header=True, index=False, sep="\t"), None, None),
        (lambda file: NAMED.set_axis(range(1, 7)).to_csv(file, index_label=False, sep=" "), None, None),
        (lambda file: NAMED.assign(Kind=WORDS).to_csv(file), "kind", WORDS),
        (lambda file: NAMED.assign(kind=WORDS).to_csv(file, header=False, index=False), "-1", WORDS),
        (lambda file: NAMED.assign(label=Y / 2).to_csv(file, sep=";", decimal=","), None, Y / 2),
        (lambda file: pd.DataFrame(X).to_csv(file), None, None),
        (lambda file: pd.DataFrame(X).to_csv(file, index=False), None, None),
        (lambda file: pd.DataFrame(X).assign(digit=Y).to_csv(file, index=False), "digit", Y),
        (lambda file: pd.DataFrame(X).assign(kind=WORDS).to_csv(file, index=False), "kind", WORDS),
        (lambda file: np.save(file, X.reshape(6, 2, 2)), None, None),
        (lambda file: np.save(file, np.c_[X, Y]), np.int64(-1), Y),
        (lambda file: np.savez(file, X, Y), None, Y),
        (lambda file: np.savez(file, X=X, y=WORDS), None, WORDS),
        (lambda file: np.savez(file, pixels=X, digit=Y[:, None]), "digit", Y),
        (lambda file: np.savez(file, np.c_[Y, X]), 0, Y),
        (lambda file: sparse.save_npz(file, sparse.csr_array(X)), None, None),
    ],
)
def test_tables_as_libraries_write_them(tmp_path, write, label, labels):
    with open(tmp_path / "data", "wb") as file:
        write(file)
    table = read_table(tmp_path / "data", label)
    assert np.array_equal(table.features, X)
    assert "6 rows and 4 features" in table.source
    if labels is None:
        assert table.labels is None
    else:
        assert (table.labels.tolist(), table.labels.dtype.kind) == (labels.tolist(), labels.dtype.kind)


def test_truth_values_and_single_rows_and_columns(save):
    assert read_table(save("a,b\nTrue,FALSE\nfalse,true\n")).features.tolist() == [[1, 0], [0, 1]]
    assert read_table(save("a,b\n0,1\n")).features.tolist() == [[0, 1]]
    assert read_table(save("0,1\n1,0\n")).features.tolist() == [[0, 1], [1, 0]]
    assert read_table(save("a\n0.5\n1\n")).features.tolist() == [[0.5], [1]]


def test_a_first_row_that_counts_from_zero_is_queried(save):
    path = save("0,1,2\n3,4,5\n")
    with pytest.raises(InputError, match=r"--assume header.*--assume no-header"):
        read_table(path)
    assert len(read_table(path, assume="header").features) == 1
    assert len(read_table(path, assume="no-header").features) == 2


@pytest.mark.parametrize(
    ("text", "label", "message"),
    [
        ("", None, "no rows of numbers"),
        ("a,b\n", None, "no rows of numbers"),
        ("a,kind\n1,cat\n0,dog\n", None, "--label kind"),
        ("a,kind\n1,cat\n0,dog\n", "knid", "did you mean kind"),
        ("a,a\n1,0\n", "a", "2 columns are named"),
        ("1,0\n0,1\n", "kind", "no names"),
        ("1,0\n0,1\n", 2, "out of range"),
        ("1,0\n0,1\n", 0.5, "name or position"),
        ("1\n0\n", 0, "no features"),
        ("a,b\n1,0\nNaN,1\n", None, "line 3: column 'a' is 'NaN'"),
        ("a,b\n1,\n0,1\n1,1\n", None, "line 2: column 'b' is empty"),
        ("a,label\n1,nan\n0,1\n", None, "line 2: the label"),
        ("1,0,1\n1,0\n0,1,1\n", None, "line 2: expected 3 values"),
        ("1,x,1,0\n0,1,1,0\n1,1,1,0\n", None, "line 1: cell 2 is 'x'"),
    ],
)
def test_a_faulty_table(save, text, label, message):
    with pytest.raises(InputError, match=message):
        read_table(save(text), label)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": X, "y": Y[:3]}, "one label for each of 6 rows"),
        ({"train": X, "test": X}, "name it X"),
        ({"X": X * np.nan}, r"X\[0, 0\] is nan"),
        ({"X": X, "y": WORDS.astype(object)}, "never unpickled"),
    ],
)
def test_a_faulty_archive(tmp_path, arrays, message):
    np.savez(tmp_path / "data.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "data.npz")


def test_a_sparse_table_too_large_to_hold_densely(tmp_path):
    sparse.save_npz(tmp_path / "data.npz", sparse.coo_array((10**6, 10**6)))
    with pytest.raises(LimitError):
        read_table(tmp_path / "data.npz")
