"""Tables as people keep them, in each format, and Fortran's rules."""

import io
import json
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xlwt
from hypothesis import given, strategies as st
from reference import close
from test_published import workbook, written, zipped

from qkaczmarz_pl import files
from qkaczmarz_pl._cli.main import main

ROWS = [
    ["region", "u", "v", "y"],
    ["North", 2.5, -1, 3],
    ["South", 1, 4.25, -7],
    ["East", 0, 6, 2],
    ["West", 3, 1, 1.5],
]
VALUES = np.array([row[1:] for row in ROWS[1:]])
A, B = VALUES[:, :2], VALUES[:, 2]
TOTAL = ["Total", 6.5, 10.25, -0.5]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return files.read_system(path, **options)

    path = tmp_path_factory.mktemp("files") / "input.dat"
    return read


def csv(rows, delimiter=","):
    return "".join(delimiter.join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)


def xls(rows):
    (book := xlwt.Workbook()).add_sheet("notes").write(0, 0, "none")
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell == "#DIV/0!":
                sheet.row(i).set_cell_error(j, cell)
            else:
                sheet.write(i, j, xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell)
    return written(book.save)


def ods(rows):
    return written(
        lambda buffer: pd.DataFrame(rows).to_excel(buffer, engine="odf", header=False, index=False)
    )


def xlsb(rows, last_row=None):
    def part(kind, body=b""):
        return (
            (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7]))
            + bytes([len(body)])
            + body
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = part(129) + part(148, struct.pack("<4I", 0, len(rows) - 1, 0, 3)) + part(145)
    for i, row in enumerate(rows):
        sheet += part(0, struct.pack("<I13x", last_row if last_row and row is rows[-1] else i))
        for j, cell in enumerate(row):
            place = struct.pack("<2I", j, 0)
            if cell is not None:
                sheet += (
                    part(6, place + wide(cell))
                    if isinstance(cell, str)
                    else part(5, place + struct.pack("<d", cell))
                )
    book = part(131) + part(143) + part(156, struct.pack("<2I", 0, 1) + wide("r1") + wide("data")) + part(144)
    links = '<Relationships><Relationship Id="{}" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{}" Target="{}"/></Relationships>'  # noqa: E501
    return zipped(
        **{
            "_rels/.rels": links.format("r0", "officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book + part(157, bytes(26)) + part(132),
            "xl/_rels/workbook.bin.rels": links.format("r1", "worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet + part(146) + part(130),
        }
    )


def records(rows):
    return json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]], indent=1)


def edited(content, member, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[member]
    return zipped(**members | {member: members[member].replace(old, new, 1)})


def matlab(fill):
    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        fill(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:]


def sparse_problem(file):
    problem, entries = file.create_group("Problem"), scipy.sparse.csc_array(A)
    problem.attrs["MATLAB_class"], problem["b"] = np.bytes_("struct"), B[None]
    (group := problem.create_group("A")).attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=4)
    group.update(data=entries.data, ir=np.uint64(entries.indices), jc=np.uint64(entries.indptr))


TABLES = {
    "csv": csv,
    "semicolons in UTF-16": lambda rows: csv(rows, ";").replace(".", ",").encode("utf-16"),
    "xlsx": lambda rows: workbook(data=rows),
    "xls": xls,
    "ods": ods,
    "xlsb": xlsb,
    "records": records,
    "columns": lambda rows: json.dumps({column[0]: column[1:] for column in zip(*rows, strict=True)}),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_same_table_in_each_format(read, name):
    rows = [[*row, "remarks" if row is ROWS[0] else None] for row in (*ROWS, TOTAL)]
    system = read(TABLES[name](rows))
    assert (
        (system.A == A).all() and (system.b == B).all() and (system.names, system.b_name) == (("u", "v"), "y")
    )
    assert all(words in " ".join(system.notes) for words in ("--keep-totals", "'remarks'", "'region'"))
    assert read(TABLES[name](rows), keep_totals=True).b.tolist() == [*B, -0.5]
    for asked in ({"target": "remarks"}, {"columns": ["u", "remarks"]}):
        with pytest.raises(ValueError, match="'remarks' is blank in every row"):
            read(TABLES[name](rows), **asked)


PAIRS = np.dtype([("real", float), ("imag", float)])


@pytest.mark.parametrize(
    ("content", "factor"),
    [
        (json.dumps({"title": "a system", "A": A.tolist(), "b": B.tolist()}), 1),
        (json.dumps(VALUES.tolist()), 1),
        (json.dumps({"A": {"re": A.tolist(), "im": A.tolist()}, "b": B.tolist()}), 1 + 1j),
        (matlab(lambda file: file.update(A=A.T, b=B[None])), 1),
        (matlab(lambda file: file.update(A=(A.T * (1 + 2j)).copy().view(PAIRS), b=B[None])), 1 + 2j),
        (matlab(sparse_problem), 1),
    ],
    ids=range(6),
)
def test_named_arrays(read, content, factor):
    system = read(content)
    assert (scipy.sparse.csr_array(system.A).toarray() == A * factor).all() and (system.b == B).all()


@pytest.mark.parametrize(
    "rows",
    [
        [*ROWS, ["Mean", 1.63, 2.6, -0.125]],
        [*ROWS, ["Grand total:", 6.5, 2.56, None], ["Average", 1.625, 2.5625, -0.125]],
        [*ROWS, ["Summe", *TOTAL[1:]]],
        [*ROWS, [None, *TOTAL[1:]]],
        [ROWS[0], TOTAL, *ROWS[1:]],
        [*ROWS[:3], ["Subtotal", 3.5, 3.25, -4], *ROWS[3:], ["Subtotal", 3, 7, 3.5], TOTAL],
        [*(row[1:] for row in ROWS), ["Total", 10.25, -0.5]],
    ],
)
def test_summaries_are_left_out_with_a_note(read, rows):
    system = read(csv(rows))
    assert (system.A == A).all() and (system.b == B).all() and "--keep-totals" in " ".join(system.notes)


@given(st.lists(st.lists(st.integers(-9, 9), min_size=3, max_size=3), min_size=2, max_size=6), st.booleans())
def test_an_equation_that_is_the_sum_of_the_others_stays(read, rows, is_named):
    rows = [*rows, np.sum(rows, axis=0).tolist()]
    table = [ROWS[0], *([f"eq {k}", *row] for k, row in enumerate(rows))] if is_named else rows
    assert read(csv(table)).b.tolist() == [row[2] for row in rows]


@pytest.mark.parametrize(
    ("others", "last"), [([1e308, 9e307], 5.0), ([1e308, 1e307], -1e308), ([4e13, 1e13], 5.0)]
)
@pytest.mark.parametrize("label", ["Total", "Max Weber", "East"])
def test_huge_values_make_no_row_a_summary(read, others, last, label):
    rows = [["region", "u", "y"], *(["North", own, own] for own in others), [label, last, last]]
    system = read(csv(rows))
    assert system.b.tolist() == [*others, last] and "sums" not in " ".join(system.notes)


def test_a_row_of_counts_is_left_out(read):
    assert read(csv([*ROWS, ["Count", 4, 4, 4]])).b.tolist() == B.tolist()


def test_doubtful_summaries_stay_with_a_note(read, tmp_path, capsys):
    for last, words in (
        (["Total", 71, 93, 55], "is called 'Total'"),
        (["Yhteensä", *TOTAL[1:]], "sums or means"),
    ):
        system = read(csv([*ROWS, ["Mid", 0, 0, 0], last]))
        assert system.b[-1] == last[-1] and words in " ".join(system.notes)
    (path := tmp_path / "a.csv").write_text(csv([*ROWS, TOTAL]))
    for flags, rows in (([], VALUES), (["--keep-totals"], np.vstack([VALUES, TOTAL[1:]]))):
        assert main(["lstsq", str(path), "--json", *flags]) == 0
        close(json.loads(capsys.readouterr().out)["x"], np.linalg.lstsq(rows[:, :2], rows[:, 2])[0], 1e-5)


FORMULAS = [ROWS[0], *([*row[:3], f"=B{k}*2"] for k, row in enumerate(ROWS[1:], 2))]
ONE_FORMULA = workbook(data=[*ROWS, ["Mid", 1, "=1+1", 4]])
ONE_XLS = xls([*ROWS, ["Mid", 1, "=1+1", 4]])
BLANK_VALUE, ERROR_VALUE = b"\3\0\0\0\0\0\xff\xff", b"\2\0\x17\0\0\0\xff\xff"
SHEET = "xl/worksheets/sheet2.xml"
SKEW = "%%MatrixMarket matrix coordinate {}\n2 2 2\n2 1 {}\n2 2 {}\n"
REFUSED = {
    "a column of formulas": (workbook(data=FORMULAS), "cell D2 is a formula.*open the file.*save"),
    "one formula": (ONE_FORMULA, "cell C6 is a formula"),
    "unnamed formulas in xls": (xls(FORMULAS[1:]), "cell D1 is a formula"),
    "one formula in xls": (ONE_XLS, "cell C6 is a formula"),
    "a formula's error in xls": (ONE_XLS.replace(BLANK_VALUE, ERROR_VALUE), "line 6: '#REF!' in column 3"),
    "an error in xls": (xls([*ROWS, ["Mid", "#DIV/0!", 1, 4]]), "line 6: '#DIV/0!' in column 2"),
    "an error in ods": (
        edited(
            ods([*ROWS, ["Mid", "#DIV/0!", 1, 4]]),
            "content.xml",
            b'office:string-value="#DIV/0!"',
            b'office:string-value="" calcext:value-type="error" '
            b'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"',
        ),
        "line 6: '#DIV/0!' in column 2",
    ),
    "a formula in ods": (
        edited(
            ods(ROWS),
            "content.xml",
            b"</table:table>",
            b'<table:table-row><table:table-cell/><table:table-cell table:formula="of:=1"/>'
            b"</table:table-row></table:table>",
        ),
        "cell B6 is a formula",
    ),
    "an error": (csv(ROWS).replace("2.5", "#DIV/0!"), "line 2: '#DIV/0!' in column 2"),
    "words": (csv(ROWS).replace("-1", "about 20.5"), "line 2: 'about 20.5' in column 3"),
    "words in the only column": (
        "k,y\nNorth,about 20.5\nSouth,21.5\nEast,23.5\n",
        "line 2: 'about 20.5' in column 2",
    ),
    "skew": (SKEW.format("real skew-symmetric", 1, 3), "line 4: .*diagonal"),
    "hermitian": (SKEW.format("complex hermitian", "1 1", "3 1"), "line 4: .*diagonal"),
    "ragged": ('{"A": [[1, 2], [3]], "b": [1, 2]}', "'A' is ragged: row 2"),
    "deep": ("[" * 10**5 + "]" * 10**5, "nested too deeply"),
    "three axes": ('{"A": [[[1]]], "b": [1]}', "nested too deeply"),
    "null": ('{"A": [[1, null], [2, 3]], "b": [1, 2]}', "'null', which is not a number"),
    "twice": ('[{"u": 1, "u": 2}]', "same name twice"),
    "cut json": (records(ROWS)[:-9], "truncated or damaged"),
    "a bad record": (records([*ROWS, ["Mid", 1, "2x", 3]]), "record 5: '2x'"),
    "cut xls": (xls(ROWS)[:999], "truncated or damaged"),
    "cut ods": (edited(ods(ROWS), "content.xml", b"</table:table>", b""), "truncated or damaged"),
    "cut matlab": (matlab(sparse_problem)[:999], "truncated or damaged"),
    "encrypted xlsx": (xls(ROWS)[:512] + "EncryptedPackage".encode("utf-16-le"), "encrypted"),
    "encrypted ods": (
        edited(ods(ROWS), "META-INF/manifest.xml", b"/>", b"/><manifest:encryption-data/>"),
        "encrypted",
    ),
    "huge ods": (
        edited(
            ods(ROWS),
            "content.xml",
            b"<table:table-row",
            b'<table:table-row table:number-rows-repeated="999999999"',
        ),
        "too large",
    ),
    "huge xlsb": (xlsb(ROWS, 2**31), "too large"),
    "huge matlab": (
        matlab(lambda file: file.create_dataset("A", (10**5, 10**5), float, chunks=(9, 9))),
        "too large",
    ),
    "a link": (
        matlab(lambda file: file.update(A=h5py.ExternalLink("other.mat", "A"))),
        "no array of numbers",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_cause_is_named_in_one_line(read, name):
    tracemalloc.start()
    with pytest.raises(ValueError, match=f"input.dat.*{REFUSED[name][1]}") as caught:
        read(REFUSED[name][0], drop_missing=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "\n" not in str(caught.value) and peak < 10**8


def test_a_formula_gives_its_stored_value_and_matters_only_where_used(read):
    def stored(value):
        return edited(ONE_FORMULA, SHEET, b"1+1</f>", b"1+1</f><v>%d</v>" % value)

    assert read(stored(2)).A[-1].tolist() == [1, 2]
    with pytest.raises(ValueError, match="cell C6 is a formula"):  # as XlsxWriter leaves it
        read(stored(0))
    assert read(workbook(data=FORMULAS), target="v", columns=["u"]).b.tolist() == A[:, 1].tolist()


def test_a_formula_that_a_spreadsheet_found_blank_is_a_missing_cell(read):
    backup, recalc_id = b"\x40\0\2\0", b"\xc1\1\2\0"  # one record stands in for the other
    assert ONE_XLS.count(backup) == 1
    assert read(ONE_XLS.replace(backup, recalc_id), drop_missing=True).b.tolist() == B.tolist()


@pytest.mark.parametrize(
    ("layout", "line"),
    [
        ("(1P,2F12.4)", "     15.0000    -25.0000"),
        ("(1P2E12.4)", "  1.5000E+00    -25.0000"),
        ("(-1P,2F8.3)", "   0.150  -0.250"),
        ("(2F8.3)", "    1500   -2500"),
        ("(2F5.3)", " 1500-2500"),
        ("(2E8.3)", "  150E+1  -25E+2"),
        ("(2(1X,E11.4))", "  0.1500E+01 -0.2500E+01"),
        ("(2E11.4)", " 0.1500E 01-0.2500E 01"),
        ("(2D11.4)", " 0.1500D+01-0.2500+001"),
        ("(2ES11.4)", " 1.5000E+00-2.5000E+00"),
        ("(BZ,2F5.3)", " 15  -25  "),
        ("(2E25.16)", "1.5 -2.5"),
    ],
)
def test_fortran_edit_descriptors(read, layout, line):
    head = f"title\n 3 1 1 1\nRUA 1 2 2 0\n(3I2)           (2I1)           {layout}\n 1 2 3\n11\n"
    system = read(head + line + "\n")
    close([system.A[0, 0], *system.b], [1.5, -2.5], 1e-15)
