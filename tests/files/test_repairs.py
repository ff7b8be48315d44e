"""Files that are sound but unusual: Rutherford-Boeing's vectors, Strict Open XML and MATLAB workspaces."""

import io
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from reference import DATA, close, needs_data

from qkaczmarz_pl import files

SIDES = np.array([[0, 9], [7, 0], [0, 0], [0, 5]])


def supplementary(path, header, sizes, formats, body):
    counts = "".join(f" {size:13d}" for size in sizes)
    path.write_text(f"{'Vectors':<72}KEY\n{header}{counts}\n{formats}\n{body}\n")
    return path


@pytest.mark.parametrize("content", ["rhs", "sln", "EST"])
def test_dense_vectors_are_columns(tmp_path, content):
    body = " 0.0 7.0 0.0 0.0 9.0\n 0.0 0.0 5.0"
    path = supplementary(tmp_path / "b.rb", f"{content}rd CASE     r", (4, 2, 8), "(5F4.1)", body)
    close(files.read_matrix(path), SIDES)


def test_sparse_and_complex_right_hand_sides(tmp_path):
    body = " 1 2 4\n 2 1 4\n 7.0 1.0 9.0 0.0\n 5.0-2.0"
    path = supplementary(tmp_path / "b.rb", "rhsrs CASE     c", (4, 2, 3), "(5I2) (5I2) (4F4.1)", body)
    expected = SIDES + 1j * np.array([[0, 0], [1, 0], [0, 0], [0, -2]])
    close(files.read_matrix(path).toarray(), expected)
    np.savetxt(tmp_path / "A.txt", np.eye(4))
    close(files.read_system(tmp_path / "A.txt", path, target=2).b, expected[:, 1])


@pytest.mark.parametrize(
    ("header", "message"),
    [("ords  CASE     i", "orderings"), ("evl   CASE     r", "eigenvalues"), ("rhsre CASE     r", "element")],
)
def test_other_supplementary_files_are_refused_by_name(tmp_path, header, message):
    with pytest.raises(ValueError, match=message):
        files.read_matrix(supplementary(tmp_path / "b.rb", header, (2, 1, 2), "(5I2)", " 2 1"))


@pytest.mark.parametrize(("is_strict", "slash"), [(True, "/"), (False, "\\"), (True, "\\")])
def test_strict_workbooks_and_windows_paths(tmp_path, is_strict, slash):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["u", "v", "y"], [2, 1, 3], [1, 3, 5]):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as target:
        for name in source.namelist():
            data = source.read(name)
            for part in (b"spreadsheetml/", b"officeDocument/") if is_strict else ():
                usual = b"schemas.openxmlformats.org/" + part + b"2006/"
                for ending in (b"main", b"relationships"):
                    data = data.replace(usual + ending, b"purl.oclc.org/ooxml/" + part + ending)
            target.writestr(name.replace("/", slash), data)
    system = files.read_system(tmp_path / "a.xlsx")
    assert (system.A.tolist(), system.b.tolist(), system.names) == ([[2, 1], [1, 3]], [3, 5], ("u", "v"))


def test_a_double_that_matlab_stored_compactly_is_a_double():
    samples = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    if not samples.is_dir():
        pytest.skip("this SciPy has no test files")
    A = files.read_matrix(samples / "testmatrix_7.4_GLNX86.mat")
    assert A.dtype == float and (-A)[0].tolist() == [-1, -2, -3, -4, -5]


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_workspace_with_an_object_integers_and_complex_numbers(tmp_path, is_compressed):
    saved = io.BytesIO()
    arrays = {"A": np.array([[2, 1j], [1, 3]]), "b": np.array([[3], [5]], np.int16)}
    scipy.io.savemat(saved, arrays, do_compression=is_compressed)
    opaque = struct.pack("<6I", 14, 16, 6, 8, 17, 0)
    (tmp_path / "a.mat").write_bytes(saved.getvalue() + opaque)
    system = files.read_system(tmp_path / "a.mat")
    close(system.A, arrays["A"])
    assert system.b.tolist() == [3, 5] and system.b.dtype == np.int16


@needs_data
def test_the_public_samples():
    close(files.read_matrix(DATA / "files" / "two_sides.rb").toarray(), SIDES)
    for name in ("strict.xlsx", "backslashes.xlsx", "workspace.mat"):
        system = files.read_system(DATA / "files" / name)
        assert (system.A.tolist(), system.b.tolist()) == ([[2, 1], [1, 3]], [3, 5])
