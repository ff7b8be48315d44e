"""A file gives the numbers that it holds however it was saved, or one line that says why not."""

import gzip
import io
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings, strategies as st
from reference import DATA, draw, needs_data

from qkaczmarz_pl import files

VALUES = np.array([[2.5, -1, 3], [0.001, 4.25, -7], [0, 1234.5, 2]])
ROWS = ["2.5,-1,3", "1e-3,4.25,-7", "0,1234.5,2"]
BARE = "\n".join(ROWS) + "\n"
CLEAN = "größe,b c,y\n" + BARE
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
MARKET = "%%MatrixMarket matrix coordinate real general\n% note\n2 2 2\n1 1 1.5\n2 2 -3\n"

SAVINGS = {
    "bare": BARE,
    "no final newline": CLEAN.strip(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "shift-jis": ("温度,圧力,収率\n" + BARE).encode("shift-jis"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": BARE.replace(",", "  ").replace(".", ","),
    "quoted decimal commas": '"2,5",-1,3\n"0,001","4,25",-7\n0,"1234,5",2',
    "grouped": EUROPEAN.replace("1234", "1.234"),
    "grouped by spaces": EUROPEAN.replace("1234", "1\u00a0234").replace("-7", "−7"),
    "grouped and quoted": CLEAN.replace("1234.5", '"1,234.5"'),
    "padded": CLEAN.replace(",", " ,\t"),
    "aligned": "Plant data 1965\n  a   b   y\n" + "\n".join(f"  {r.replace(',', '   ')} " for r in ROWS),
    "directive": "sep=;\n" + EUROPEAN,
    "title": "Plant data, 1965\n\n" + CLEAN,
    "title from a spreadsheet": "Plant data,,\n,,\n" + CLEAN + ",,\n,,\n",
    "title without header": "Plant data\n" + BARE,
    "header over two lines": '"air\nflow",b,y\n' + BARE,
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "empty margins": "\n".join(f",{line}," for line in CLEAN.splitlines()),
    "comments": "# a,b,y\n" + BARE + "# the end\n",
    "pandas index": ",a,b,y\n" + "\n".join(f"{i},{r}" for i, r in enumerate(ROWS)),
    "fortran": BARE.replace("1e-3", "+1.0D-03"),
}


@pytest.fixture
def save(tmp_path):
    def write(content, name="input.dat"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def saved(writer, *args, **options):
    buffer = io.BytesIO()
    writer(buffer, *args, **options)
    return buffer.getvalue()


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


@pytest.mark.parametrize("name", SAVINGS)
def test_ordinary_savings(save, name):
    np.testing.assert_array_equal(files.read_matrix(save(SAVINGS[name])), VALUES)


@settings(max_examples=150)
@given(
    st.lists(
        st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=3),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.booleans(),
)
def test_a_table_is_read_exactly_or_called_ambiguous(tmp_path_factory, rows, marks, end, encoding, header):
    lines = [["é", "b", "y"]] * header + [
        [repr(value).replace(".", marks[1]) for value in row] for row in rows
    ]
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_bytes(end.join(map(marks[0].join, lines)).encode(encoding))
    try:
        table = files.read_matrix(path)
    except ValueError as error:
        assert "--decimal" in str(error)
        table = files.read_matrix(path, decimal=marks[1])
    np.testing.assert_array_equal(table, rows)


def test_systems_names_and_notes(save):
    one = files.read_system(save("Title\n" + CLEAN))
    assert (one.names, one.b_name, one.b.tolist()) == (("größe", "b c"), "y", [3, -7, 2])
    assert len(one.notes) == 1 and "line 1 was skipped" in one.notes[0]
    for b in ("1,5\n-2\n3,25\n", "b\n1,5\n-2,0\n3,25", "1.5 -2 3.25", saved(np.save, [1.5, -2, 3.25])):
        assert files.read_system(save(EUROPEAN), save(b, "b")).b.tolist() == [1.5, -2, 3.25]
    both = files.read_system(save(saved(np.savez, A=VALUES, b=[1, 2, 3])))
    assert both.A.shape == (3, 3) and both.b.tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="b: b has 2 rows and 1 columns, but A has 3 rows"):
        files.read_system(save(BARE), save("1\n2\n", "b"))


def test_options_settle_what_is_ambiguous(save):
    assert files.read_matrix(save("1,234;2\n"), decimal=",").tolist() == [[1.234, 2]]
    assert files.read_matrix(save("1,234;2\n"), decimal=".").tolist() == [[1234, 2]]
    assert files.read_matrix(save("0,1\n.5,2.5\n"), skip=1).tolist() == [[0.5, 2.5]]
    assert files.read_matrix(save("0,1\n.5,2.5\n"), skip=0).tolist() == [[0, 1], [0.5, 2.5]]
    assert files.read_matrix(save("1:2\n"), delimiter=":").tolist() == [[1, 2]]
    assert files.read_system(save("ток,y\n1,2".encode("cp1251")), encoding="cp1251").names == ("ток",)


@pytest.mark.parametrize("is_complex", [False, True])
def test_what_numpy_and_scipy_write(save, is_complex):
    values = draw(np.random.default_rng(0), (3, 4), is_complex)
    contents = [saved(writer, values) for writer in (np.save, np.savez, np.savez_compressed, np.savetxt)]
    contents += [
        saved(scipy.sparse.save_npz, scipy.sparse.coo_array(values).asformat(f))
        for f in ("csc", "coo", "dia")
    ]
    for content in [*contents, gzip.compress(contents[0]), saved(np.savetxt, values, delimiter=",")]:
        np.testing.assert_array_equal(dense(files.read_matrix(save(content))), values)


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("field", ["real", "integer", "complex", "pattern"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_every_matrix_market_form(save, layout, field, symmetry):
    values = np.round(9 * draw(np.random.default_rng(0), (4, 4), field == "complex"))
    values = (
        values
        + {"general": 0, "symmetric": values.T, "skew-symmetric": -values.T, "hermitian": values.conj().T}[
            symmetry
        ]
    )
    values = values.astype(int) if field == "integer" else values
    given_as = scipy.sparse.coo_array(values) if field == "pattern" else layout(values)
    content = saved(scipy.io.mmwrite, given_as, field=field, symmetry=symmetry)
    expected = dense(scipy.io.mmread(io.BytesIO(content), spmatrix=False))
    for variant in (
        content,
        gzip.compress(content),
        content.decode().replace("\n", " \r\n").encode("utf-16"),
    ):
        np.testing.assert_array_equal(dense(files.read_matrix(save(variant))), expected)


def test_fortran_exponents_in_matrix_market(save):
    assert files.read_matrix(save(MARKET.replace("1.5", "1.5D+03")))[0, 0] == 1500


@needs_data
def test_public_matrices_load_as_with_scipy():
    paths = sorted((DATA / "matrices").glob("*.mtx"))
    assert paths
    for path in paths:
        np.testing.assert_array_equal(
            dense(files.read_matrix(path)), dense(scipy.io.mmread(path, spmatrix=False))
        )


def huge_npy():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    return saved(np.lib.format.write_array_header_1_0, header)


def archive(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


SPARSE_PARTS = {"format": b"csr", "shape": [2, 2], "data": [1.0], "indices": [0], "indptr": [0, 1, 1]}
FAULTS = [
    (CLEAN.replace("4.25", ""), "line 3: the cell in column 2 is missing"),
    (CLEAN.replace(",-7", ","), "line 3: the cell in column 3 is missing"),
    (CLEAN.replace("-7", "-7,1"), "line 3: the table has 3 columns, but this row has 4"),
    (BARE.replace(",3\n", "\n"), "line 1: the table has 3 columns, but this row has 2"),
    (CLEAN[:-4], "line 4: .*truncated"),
    (CLEAN.replace("4.25", "four"), "line 3: 'four' in column 2 is not a number"),
    (CLEAN.replace("4.25", "4_25"), "line 3: '4_25'"),
    (CLEAN.replace("4.25", "1e999"), "line 3: '1e999' in column 2 is too large"),
    (CLEAN.replace("2.5,", "2.5x,"), "line 2: '2.5x' in column 1"),
    (BARE.replace("2.5,", "abc,"), "line 1: 'abc' in column 1"),
    (BARE.replace("2.5,-1,3", "2.5,oops"), "line 1: 'oops'"),
    (CLEAN.replace("2.5,-1,3", "NA,NA,NA"), "line 2: 'NA'"),
    (CLEAN.replace("0,1234.5", "#N/A,1234.5"), "line 4: '#N/A'"),
    (CLEAN + "Other,1,2\n", "line 5: 'Other'"),
    ("abc 1 2\nx y z\n1 2 3\n", "line 1: 'abc'"),
    ('"Title\n' + BARE + '"\n1,2,3\n', "line 1: a quotation"),
    ('1,2\n3,"4', "line 2: .*truncated"),
    ("x,y\n1,5,2,5\n3,5,4,5\n", "line 1: this line has 2 names, but the rows below have 4"),
    ("1,234;2\n", "line 1: '1,234' may have decimals or thousands"),
    ("1.234;2\n", "line 1: '1.234' may have decimals or thousands"),
    ("1,5;2\n1.5;2\n", "line 2: '1.5' has another decimal mark"),
    ("0,1,2\n0.5,1.5,2.5\n", "line 1: .*column numbers"),
    ("a,b\n", "no row of numbers"),
    ("\n \n", "empty"),
    (CLEAN.encode("utf-16")[:-1], "truncated"),
    (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "truncated"),
    (pickle.dumps(VALUES), "binary data"),
    (MARKET[:-7], "line 4: the file is truncated: it ends after 1 of 2"),
    (MARKET[:-4], "line 5: an entry needs 3 numbers"),
    (MARKET + "1 2 4\n", "line 6: there are more entries"),
    (MARKET.replace("1.5", "1,5"), "line 4: .*no finite number"),
    (MARKET.replace("1.5", "nan"), "line 4: .*no finite number"),
    (MARKET.replace("1 1 1.5", "0 1 1.5"), "line 4: the index '0'"),
    (MARKET.replace("real", "octonion"), "line 1: the banner"),
    (MARKET.replace("2 2 2", "4000000000 4000000000 2"), "line 3: .*too large"),
    (MARKET.replace("2 2 2", "2 2 99999999999"), "line 3: .*too large"),
    ("%%MatrixMarket matrix array real general\n100000 100000\n1\n", "line 2: .*too large"),
    ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "line 4: .*one triangle"),
    (saved(np.save, VALUES)[:-8], "truncated"),
    (saved(np.save, VALUES)[:30], "truncated"),
    (saved(np.savez, VALUES)[:-30], "truncated"),
    (saved(np.save, np.array([{}], object)), "never loaded"),
    (saved(np.savez, A=np.array([{}], object)), "never loaded"),
    (saved(np.save, np.array(["1"])), "not a matrix or vector of numbers"),
    (saved(np.save, [[1, np.nan]]), r"entry \[0, 1\] is nan"),
    (saved(np.savez, p=VALUES, q=VALUES), "name them A and b"),
    (saved(np.savez, **{**SPARSE_PARTS, "indices": [9]}), "damaged"),
    (saved(np.savez, **{**SPARSE_PARTS, "shape": [2, 10**12]}), "too large"),
    (huge_npy(), "too large"),
    (archive(**{"A.npy": huge_npy()}), "too large"),
    (archive(**{"mimetype": "", "sheet.xml": "<a/>"}), "truncated or damaged"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[f"{i}-{m}" for i, (_, m) in enumerate(FAULTS)])
def test_faults_name_the_file_and_the_line(save, content, message):
    with pytest.raises(ValueError, match=message) as caught:
        files.read_matrix(save(content))
    assert "input.dat" in str(caught.value) and "\n" not in str(caught.value)


def test_text_past_the_limit_is_refused_even_when_compressed(save, monkeypatch):
    monkeypatch.setattr(files._table, "MAX_TEXT_BYTES", 1000)
    for content in (BARE * 100, gzip.compress(BARE.encode() * 100)):
        with pytest.raises(ValueError, match="too large"):
            files.read_matrix(save(content))
