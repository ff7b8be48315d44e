"""Tables as they are published, their columns, and the formats of other programs."""

import bz2
import gzip
import io
import json
import lzma
import re
import tarfile
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from reference import DATA, close, needs_data, relative_error

from qkaczmarz_pl import files
from qkaczmarz_pl._cli.main import main

VALUES = np.array([[2.5, -1, 3], [1, 4.25, -7], [0, 6, 2], [3, 1, 1]])
ROWS = [["u", "v", "y"], *VALUES.tolist()]
CSV = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
NAMED = (
    'id,u,v,y,kind\n"Smith; J. | 1",2.5,-1,3,big one\nA 7,1,4.25,-7,small\nb,0,6,2,big one\nc,3,1,1,tiny\n'
)
GAPS = "u,v,y\n1,NA,2\n2.5,-1,3\n1,4.25,-7\n5,5,\n0,6,2\n?,1,1\n3,1,1\n"


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def tar(**members):
    def write(buffer):
        with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
            for name, data in members.items():
                info = tarfile.TarInfo(name)
                info.size = len(data)
                archive.addfile(info, io.BytesIO(data))

    return written(write)


def zipped(**members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)

    return written(write)


def market(values):
    return written(lambda buffer: scipy.io.mmwrite(buffer, values))


def matlab(**arrays):
    return written(lambda buffer: scipy.io.savemat(buffer, arrays, do_compression=True))


def harwell_boeing(values):
    scipy.io.hb_write(text := io.StringIO(), scipy.sparse.csc_array(values))
    return text.getvalue()


@pytest.fixture
def save(tmp_path):
    def save(content, name="input.dat"):
        (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


A, B = VALUES[:, :2], VALUES[:, 2]
SAVINGS = {
    "text columns": NAMED,
    "R's row names": '"u" "v" "y"\n' + "".join(f'"a {u}" {u} {v} {y}\n' for u, v, y in VALUES),
    "markdown": "| u | v | y |\n|---|--:|:-:|\n" + "".join(f"| {u} | {v} | {y} |\n" for u, v, y in VALUES),
    "units": CSV.replace("y\n", "y\n(cm),m/s,-\n"),
    "no units": CSV.replace("y\n", "y\n-,-,-\n"),
    "fenced": f"```csv\n{CSV}```\n",
    "full width": CSV.translate({ord(c): ord(c) + 0xFEE0 for c in "0123456789.,-"}),
    "nist": "NIST/ITL StRD\nData: 1 Response\n\nData: y u v\n"
    + "".join(f" {y} {u} {v}\n" for u, v, y in VALUES),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(**{"data.csv": CSV, "README": "words", "__MACOSX/._data.csv": "\0"}),
    "suitesparse tar": tar(**{"p/p.mtx": market(A), "p/p_b.mtx": market(B[:, None])}),
    "xlsx": workbook(data=[["A title"], [], *ROWS]),
    "xlsx with a sheet of words": workbook(about=[["Read me"], ["Measured in 2020."]], data=ROWS),
    "xlsx with numbers as text": workbook(data=[ROWS[0], ["２，５", -1, "3"], [1, 4.25, "-7,0"], *ROWS[3:]]),
    "mat": matlab(A=A, b=B),
    "suitesparse mat": matlab(Problem={"name": "p", "A": scipy.sparse.csc_array(A), "b": B[:, None]}),
    "harwell-boeing": harwell_boeing(VALUES),
    "npz with y": written(lambda buffer: np.savez(buffer, A=A, y=B, tol=1.0)),
    "npz with B": written(lambda buffer: np.savez(buffer, A=A, B=B[:, None])),
    "npz without names": written(lambda buffer: np.savez(buffer, A, B)),
    "npz with labels": written(lambda buffer: np.savez(buffer, X=A, y=B, names=list("abcd"))),
    "mat 4": written(lambda buffer: scipy.io.savemat(buffer, {"A": A, "b": B}, format="4")),
    "mat with K and f": matlab(K=scipy.sparse.csc_array(A), f=B),
    "mat with a structure": matlab(data={"X": A, "y": B, "title": "text"}),
    "R's numbered rows": '"u" "v" "y"\n'
    + "".join(f'"{k}" {u} {v} {y}\n' for k, (u, v, y) in enumerate(VALUES, 1)),
    "numbered rows": "u\tv\ty\n" + "".join(f"{k}\t{u}\t{v}\t{y}\n" for k, (u, v, y) in enumerate(VALUES)),
}


@pytest.mark.parametrize("name", SAVINGS)
def test_every_form_gives_the_same_system(save, name):
    system = files.read_system(save(SAVINGS[name]))
    np.testing.assert_array_equal(scipy.sparse.csr_array(system.A).toarray(), A)
    np.testing.assert_array_equal(system.b, B)
    assert system.names in (None, ("u", "v"))


@pytest.mark.parametrize("name", [name for name, content in SAVINGS.items() if isinstance(content, bytes)])
def test_a_cut_file_is_refused_in_one_line(save, name):
    for share in (0.2, 0.5, 0.8):
        with pytest.raises(ValueError, match=r"\A\S*input.dat[^\n]*\Z"):
            files.read_system(save(SAVINGS[name][: int(share * len(SAVINGS[name]))]))


def test_columns_by_name_and_number(save):
    system = files.read_system(path := save(NAMED), target="U", columns=[4, "v"])
    assert (system.names, system.target) == (("y", "v"), "u")
    close(system.A, VALUES[:, [2, 1]])
    assert "text was left out: 'id', 'kind'" in files.read_system(path).notes[0]
    assert "--target y" in files.read_system(save(CSV.replace("u,v,y", "y,u,v"))).notes[0]
    assert files.read_system(save(CSV[6:])).target == "column 3"


def test_categories_and_powers(save):
    system = files.read_system(save(NAMED), columns=["u"], categorical=["kind"], intercept=True)
    assert system.names == ("intercept", "u", "kind=small", "kind=tiny")
    close(system.A, [[1, 2.5, 0, 0], [1, 1, 1, 0], [1, 0, 0, 0], [1, 3, 0, 1]])
    close(
        files.read_system(save(NAMED), columns=["u"], categorical=["kind"]).A[:, 1:].sum(axis=1), np.ones(4)
    )
    close(files.read_system(save(CSV), columns=["u"], degree=3).A, np.vander(A[:, 0], 4, increasing=True))


def test_missing_cells_count_only_in_columns_that_are_used(save):
    system = files.read_system(save(GAPS), drop_missing=True)
    close(system.A, A)
    assert "3 of 7 rows" in system.notes[0]
    assert len(files.read_system(save(GAPS), columns=["u"], drop_missing=True).b) == 5


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (GAPS, {}, "line 5: the cell in column 3 is missing"),
        ("u,v,y\n1,2,\n3,4,\n", {"drop_missing": True}, "'y' is blank in every row"),
        ("u,v,y\n1,2,NA\n3,4,NA\n", {"drop_missing": True}, "'y' is blank in every row"),
        (CSV.replace("-7.0", "-7x"), {"drop_missing": True}, "line 3: '-7x' in column 3 is not a number"),
        (CSV, {"target": "z"}, "no column 'z'. The columns are 'u', 'v', 'y', or 1 to 3"),
        (CSV, {"columns": ["y"]}, "pass --target"),
        (CSV, {"degree": 2}, "choose it with --columns"),
        (NAMED, {"target": "kind"}, "holds text"),
        (NAMED, {"columns": ["kind"]}, "--categorical"),
        (workbook(data=[*ROWS, ["1,234", 1, 1]]), {}, "--decimal"),
        (workbook(one=ROWS, two=ROWS), {}, "--sheet: .*'one', 'two'"),
        (written(lambda buffer: np.savez(buffer, A=A, y=B, z=B)), {}, "--target: 'y', 'z'"),
        (zipped(a=CSV, b=CSV), {}, "one matrix"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_name_the_remedy(save, content, options, words):
    with pytest.raises(ValueError, match=words):
        files.read_system(save(content), **options)


def test_the_limit_holds_once_unpacked(save, monkeypatch):
    monkeypatch.setattr(files._table, "MAX_TEXT_BYTES", 20_000)
    text = CSV.encode() + b"1,1,1\n" * 10_000
    for content in (
        zipped(a=text),
        tar(a=text),
        bz2.compress(text),
        workbook(a=ROWS * 200),
        matlab(A=np.ones((99, 99))),
    ):
        with pytest.raises(ValueError, match="too large"):
            files.read_matrix(save(content))


def test_sheets_vectors_triplets_and_small_integers(save):
    close(files.read_matrix(save(workbook(one=[[1]], two=ROWS)), sheet="two"), VALUES)
    close(files.read_matrix(save("%%MatrixMarket vector array real general\n2\n1.5\n-2\n")), [[1.5], [-2]])
    sparse = files.read_matrix(save("%%MatrixMarket vector coordinate real general\n3 1\n2 4\n"))
    close(sparse.toarray(), [[0], [4], [0]])
    triplets = save("1 1 2\n1 2 -1\n2 1 5\n2 2 3\n")
    assert "--triplets" in files.read_system(triplets).notes[0]
    close(files.read_matrix(triplets, triplets=True).toarray(), [[2, -1], [5, 3]])
    twice = scipy.sparse.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])), shape=(1, 1))
    assert files.read_matrix(save(written(lambda buffer: scipy.sparse.save_npz(buffer, twice))))[0, 0] == 200


def test_our_own_x_is_read_back(save, tmp_path, capsys):
    path, x = save(gzip.compress(b"u,v,y\n2,1,3\n1,3,5\n")), tmp_path / "x.csv"
    assert main(["solve", str(path), "-o", str(x)]) == 0
    capsys.readouterr()
    assert main(["solve", str(path), "--x0", str(x), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["steps"], result["target"]) == (0, "y")


@needs_data
def test_published_matrices():
    matrices = DATA / "matrices"
    stiffness = scipy.io.mmread(matrices / "bcsstk01.mtx", spmatrix=False).toarray()
    np.testing.assert_allclose(files.read_matrix(matrices / "bcsstk01.rsa").toarray(), stiffness, rtol=1e-10)
    expected = scipy.io.loadmat(matrices / "will57.mat")["Problem"]["A"][0, 0].toarray()
    np.testing.assert_array_equal(files.read_matrix(matrices / "will57.mat").toarray(), expected)


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["iris.csv --intercept", "diabetes.tab.txt --intercept", "NoInt1.dat", "Pontius.dat --degree 2"]
    + [f"Wampler{k}.dat --degree 5" for k in (1, 3, 5)],
)
def test_published_fits_take_one_command(command, capsys):
    name, *flags = command.split()
    path = DATA / "regression" / name
    assert main(["lstsq", str(path), *flags, "--json"]) == 0
    if name.endswith(".dat"):
        expected = np.array(re.findall(r"^\s+B\d+\s+(\S+)", path.read_text(), re.MULTILINE), float)
    else:
        layout = {"delimiter": ",", "usecols": range(4)} if name == "iris.csv" else {}
        table = np.loadtxt(path, skiprows=1, **layout)
        expected = np.linalg.lstsq(np.column_stack([np.ones(len(table)), table[:, :-1]]), table[:, -1])[0]
    assert relative_error(np.array(json.loads(capsys.readouterr().out)["x"]), expected) < 1e-5


def test_a_column_of_numbers_called_name_is_kept(save):
    close(files.read_matrix(save("name,x\n1,2\n3,4\n")), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("t,u,v\n0,1,5,7\n1,2,25,3\n", "counts the rows.*--columns"),
        ("My data\n1 2.5 3\n2 4 5\n", "counts the rows.*--columns"),
        (matlab(title="text"), "no array of numbers"),
        (matlab(M=VALUES, x=VALUES[:, 0]), "--target"),
    ],
    ids=["decimal commas", "a title", "no numbers", "a solution"],
)
def test_true_ambiguities_are_named(save, content, words):
    with pytest.raises(ValueError, match=words):
        files.read_system(save(content))
