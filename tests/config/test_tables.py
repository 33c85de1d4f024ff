import random

import numpy as np
import pytest

from tfi_cli import InputError
from tfi_cli.config import columns, tables
from tfi_cli.config.tables import read_table

CLEAN = "x,y,u\n0.5,-0.25,1e-3\n2,0.125,30\n"
SAME = {
    "semicolons and decimal commas": "x;y;u\n0,5;-0,25;1E-03\n2;0,125;30\n",
    "tabs and decimal commas": "x\ty\tu\n0,5\t-0,25\t0,001\n2\t0,125\t30\n",
    "spaces": "  x     y   u\n .5  -.25   1d-3\n 2.  +0.125 30",
    "quoted decimal commas": '"x","y","u"\n"0,5","-0,25","0,001"\n2,"0,125",30\n',
    "header case, order and units": "U [\u00b0C], Y (m), X (m)\n1e-3, -0.25, 0.5\n30, 0.125, 2\n",
    "a row of units": CLEAN.replace("u\n", "u\nm,[m],\u00b0C\n"),
    "no header": "0.5,-0.25,1e-3\n2,0.125,30\n",
    "no header, spaces and decimal commas": "0,5 -0,25 0,001\n2 0,125 30\n",
    "a title": "Mesures d'\u00e9t\u00e9, 2024\n\n" + CLEAN,
    "a title and no header": "Run 3 of the plate test\n0.5;-0.25;1e-3\n2;0.125;30\n",
    "a title that mentions the names": "# Probe positions in x and y\n" + CLEAN,
    "a separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": "\nx,y,u\n,,\n0.5,-0.25,1e-3\n\n  \n2,0.125,30\n,,\n",
    "extra columns": 'id,x,note,y,u,\n1,0.5,"a, b",-0.25,1e-3,\n2,2,,0.125,30,\n',
    "comments": "# x y u\n0.5 -0.25 1e-3\n# later\n2 0.125 30\n",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "a Markdown fence": f"```csv\n{CLEAN}```\n",
    "a line break in a note": 'x,note,y,u\n0.5,"a\n\n# b,\nc",-0.25,1e-3\n2,,0.125,30\n',
    "ditto marks and inches": 'x,y,u,note,size\n0.5,-0.25,1e-3,"\n2,0.125,30,a,5"\n',
    "full-width digits": CLEAN.replace("30", "\uff13\uff10"),
    "a typographic minus": CLEAN.replace("-0", "\u22120"),
}


def read(tmp_path, content):
    (path := tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return np.stack(list(read_table(path, "data.file", "xyu").columns.values()), axis=1).tolist()


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_result(tmp_path, form):
    assert read(tmp_path, SAME[form]) == [[0.5, -0.25, 1e-3], [2, 0.125, 30]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert read(tmp_path, SAME["a title"].encode(encoding)) == read(tmp_path, CLEAN)


@pytest.mark.parametrize("row", ['"1,234.5",2,3', "1.234,5;2;3", "1\u202f234,5;2;3", "1'234.5\t2\t3"])
def test_thousands_marks_that_can_be_nothing_else(tmp_path, row):
    header = next(mark for mark in ";\t," if mark in row).join("xyu")
    assert read(tmp_path, f"{header}\n{row}") == [[1234.5, 2, 3]]


def test_a_note_may_break_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_ROWS", 7)
    assert read(tmp_path, "x,y,u,note\n" + '1,2,3,"a\nb\nc"\n' * 300) == [[1, 2, 3]] * 300


def test_a_single_row(tmp_path):
    assert read(tmp_path, "1,2,3") == read(tmp_path, "x,y,u\n1,2,3") == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN + "1,,3\n", r"row 3 \(line 4\): y is empty"),
        (CLEAN + "1,2\n", "row 3 .*u is empty"),
        (CLEAN + "\n1,2,nan\n", r"row 3 \(line 5\): u is 'nan'"),
        (CLEAN + "1,2,1e999\n", "row 3 .*not finite"),
        (CLEAN + "#N/A,2,1\n", "row 3 .*#N/A"),
        (CLEAN + "1_0,2,1\n", "row 3 .*1_0"),
        ("1,oops,3\n4,5,6\n", "row 1 .*y is 'oops'"),
        ("1,,3\n4,5,6\n", "line 1"),
        ("x,y,u\n0,5,0,25,1\n", "5 cells where 3 are expected.*decimal commas"),
        ("0,5,0,25,1,5\n", "6 numbers.*decimal commas"),
        ("x y u note\n1 2 3\n", "3 cells where 4"),
        ("x;y;u\n1.234;0,5;1\n", "both decimal marks"),
        ("x\ty\tu\n1,234\t2\t1\n", "decimal or a thousands mark"),
        ('x,y,u\n"1,234.5","1,200",1\n', "both decimal marks"),
        ("x,y,u,id\n1 200,3,4\n", "x is '1 200'"),
        ("x,y,T\n1,2,3\n", "no column u"),
        ("a,b,c\n1,2,3\n", "does not name the columns x,y,u"),
        ("x,y,u,u\n1,2,3,4\n", "column u twice"),
        ("x,y,u\n", "no rows"),
        ("x,y,u\nNaN,NaN,NaN\n1,2,3\n", "row 1 .*NaN"),
        ("", "no header"),
        (b"PK\x03\x04....", "Save it as CSV"),
    ],
)
def test_faults_are_named(tmp_path, content, said):
    with pytest.raises(InputError, match=f"^data.file: .*{said}"):
        read(tmp_path, content)


def test_fuzzed_files_are_refused_or_give_finite_numbers(tmp_path):
    rng, accepted = random.Random(0), 0
    for _ in range(1500):
        content = bytearray(rng.choice(list(SAME.values())).encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 2)] = rng.choices(b',;\t "\n\r.-e#x0\0\xff', k=rng.randint(0, 2))
        try:
            rows = np.array(read(tmp_path, bytes(content)))
        except InputError as error:
            assert all(message.startswith("data.file: ") for message in error.args)
        else:
            assert np.isfinite(rows).all() and 1 <= len(rows) <= 3
            accepted += 1
    assert accepted > 200


def outcome(tmp_path, content):
    try:
        return read(tmp_path, content)
    except InputError as error:
        return str(error)


def test_numpys_parser_never_changes_what_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_ROWS", 1)
    monkeypatch.setattr(tables, "_LOOK_AHEAD", 3)
    rng, contents = random.Random(1), []
    for _ in range(600):
        text = rng.choice(list(SAME.values())).rstrip() + "\n"
        tail = list("\n".join(text.splitlines()[-2:] * 2))
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(tail))
            tail[at : at + rng.randint(0, 2)] = rng.choices([*',;\t "\n.-ed#_0', "nan", "\u0661"], k=rng.randint(0, 2))
        contents.append(text + "".join(tail))
    quick = [outcome(tmp_path, content) for content in contents]
    monkeypatch.setattr(tables.Reader, "_at_once", lambda *_: None)
    assert quick == [outcome(tmp_path, content) for content in contents]


@pytest.mark.parametrize("row", ["0.5,1e-3,2,a", "0,5;1;2;1.2.2024;", "0.5 1d-3  2 a", '"0.5","1",2,"a, b"\r\n'])
def test_only_the_first_block_of_a_long_table_is_read_cell_by_cell(tmp_path, monkeypatch, row):
    monkeypatch.setattr(tables, "BLOCK_ROWS", 250)
    calls, cells = [], columns.split_cells
    monkeypatch.setattr(columns, "split_cells", lambda *arguments: calls.append(1) or cells(*arguments))
    header = (";" if ";" in row else "," if "," in row else " ").join(["x", "y", "u", "note"])
    assert len(read(tmp_path, "\n".join([header, *[row] * 10_000]))) == 10_000 and len(calls) < 2000


def test_faults_far_down_are_named_together(tmp_path):
    rows = ["x,y,u", "", *["0.5,1,2"] * 20_000, "0.5,,2", "0.5,1,nan"]
    with pytest.raises(InputError, match=r"row 20001 \(line 20003\): y is empty.*\n.*row 20002 .*u is 'nan'"):
        read(tmp_path, "\n".join(rows))


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A"])
def test_a_spreadsheets_error_in_a_single_column_is_no_comment(tmp_path, cell):
    (path := tmp_path / "x.csv").write_text(f"x\n# NOTE\n0.5\n{cell}\n0.75\n")
    with pytest.raises(InputError, match="row 2"):
        read_table(path, "points", "x")
