"""A table's file is read as spreadsheets save it, or refused with its line."""

import tracemalloc

import pytest
from support import ROOT

import levysim

AT, VALUES = [0, 0.5, 1250], [0.029, -0.25, 3]
CASES = ROOT / "tests/cases/files"


def table_in(tmp_path, content, **columns):
    path = tmp_path / "curve.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    sde = {"drift": "r(t)", "tables": {"r": {"file": str(path), **columns}}}
    return levysim.build({"sde": sde, "grids": {"benchmark": 2}}).config["sde"]["tables"]["r"]


@pytest.mark.parametrize(
    "content",
    [
        "0,0.029\n0.5,-0.25\n1250,3",
        "\ufefftime,rate\r\n0,0.029\r\n0.5,-0.25\r\n1250,3\r\n,\r\n",
        "Kurve 2025;\n\nZeit;Zins\n0;0,029\n0,5;-0,25\n1.250;3\n",
        "sep=|\n0|2.9E-02\n.5|−0.25\n1250|+3\n",
        '"t","r"\n"0","2.9%"\n"0.5","(25%)"\n"1,250.0","300%"\n',
        "0,$0.029\n0.5,($0.25)\n1250,$3\n",
        "t r\n0 0,029\n0,5 -0,25\n1250 3,0\n",
        "0\t0.029\n0.5   -0.25\n1250 \t3\n",
        "0, 0.029\n0.5, -0.25\n1250, 3\n",
        "Exported 2024-01-01 12:00\nRows;3\nt;r\n0;0,029\n0,5;-0,25\n1250;3\n\x1a",
        "t;r €\n0;0,029 €\n0,5;-0,25 €\n1250;3 €\n",
        "0,0.029\n0.5,-0.25\n1250,3\n".encode("utf-16-be"),
        "Срок;Ставка\n0;0,029\n0,5;–0,25\n1250;3\n".encode("cp1251"),
        "# t r\n  0   0.029\n0.5  -0.25\n1.25e3 3\n",
        ",t,r,\r,0,0.029,\r,0.5,-0.25,\r,1250,3,\r",
        "t\tr\n0\t0,029\n0,5\t-0,25\n1250\t3\n".encode("utf-16"),
        "durée;taux\n0;0,029\n0,5;–0,25\n1\xa0250;3\n".encode("cp1252"),
    ],
)
def test_a_file_gives_the_same_numbers_however_it_was_saved(tmp_path, content):
    assert table_in(tmp_path, content) == {"at": AT, "values": VALUES, "between": "linear"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,r\n0,1\n\n1,#N/A\n", "line 4: '#N/A' is not a finite number"),
        ("0,NaN\n1,2\n", "line 1: 'NaN' is not a finite number"),
        ("0,1\n1,\n2,3\n", "line 2: there is only one cell"),
        ("0,1\n1,2\nTotal,3\n", "line 3: 'Total'"),
        ("0,1,5\n1,2,5\n", "line 1: there are 3 cells"),
        ("date,r\n2025-01-31,1\n", "line 2: .* is a date"),
        ("0\t1,250\n1\t2\n", "line 1: 1,250 is ambiguous"),
        ("0;0,5\n1;0.25\n", "line 2: .* another decimal mark"),
        ("0,1\n1,2\n1,3\n2,4\n", r"1 \(line 3\) is repeated"),
        ("0,1\n2,2\n1,3\n3,4\n", r"1 \(line 3\) comes after 2"),
        ("rate,Time\n0.02,0\n0.03,1\n", "line 1: the second column is headed Time"),
        ("0,1\n1,=1+1\n", r"line 2: '=1\+1' is not a finite number"),
        ((CASES / "mixed-percent.csv").read_bytes(), "line 3: 3.5 has no percent sign, but 2%"),
        ((CASES / "several-columns.csv").read_bytes(), "1 'Year', 2 'Mean', 3 'Uncertainty'"),
        ("0;1\n1;2\nSource: office, 2024\n", "line 3: there is only one cell"),
        ("0,1\n1,2,3\n2,3\n", "line 2: there are 3 cells"),
        ("0,1\n1,2\n".encode("utf-16")[:-1], "is cut short"),
        ("", "holds no numbers"),
        ("t,r\n", "holds no numbers"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_a_file_in_doubt_is_refused(tmp_path, content, message):
    with pytest.raises(levysim.InputError, match=f"sde.tables.r.file: .*curve.csv.*{message}"):
        table_in(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "at", "values"),
    [
        ("r,site,t\n0.029,Mauna Loa,0\n-0.25,,0.5\n3,A B,1250,\n", "T", "R"),
        ("Survey 4\n\nid;t;r;\n;years;-;\na;0;0,029\nb;0,5;-0,25\nc;1250;3\n", " t ", 3),
        ("# NOAA, 2025\n# t  n  r\n0  NaN  0.029\n0.5  1  -0.25\n1250  1  3\n", "t", "r"),
        ("t (years)  n  r\n0  5  0.029\n0.5  1  -0.25\n1250  1  3\n", "t (years)", "r"),
        ("0,9,0.029\n0.5,9,-0.25\n1250,9,3\n,9,\n", 1, 3),
        ("t,2023,2024\n0,9,0.029\n0.5,9,-0.25\n1250,9,3\n", "t", 2024),
        ('"t\n(a)",r,note\n0,0.029,"two\nlines"\n0.5,-0.25\n1250,3,"x; y"\n', "t (a)", "r"),
        ("day,t,r\n2025-01-31 12:00,0,0.029\n1/2/25,0.5,-0.25\n1/3/25,1250,3\n", "t", "r"),
        ("Durée;n;r\n0;1;0,029\n0,5;1;-0,25\n1250;1;3\n".encode("cp1252"), "DURÉE", "r"),
        ("t,r,note\n0,0.029,\n0.5,-0.25,\n1250,3,provisional; a|b\n", "t", "r"),
        ("site,t,r\nA,0,0.029\nB,0.5,-0.25\nC; D,1250,3\n", "t", "r"),
        ("r,t\n3,1250\n-0.25,0.5\n0.029,0\n", 2, 1),
    ],
)
def test_columns_are_named_by_heading_or_by_number(tmp_path, content, at, values):
    table = table_in(tmp_path, content, at=at, values=values)
    assert sorted(zip(table["at"], table["values"], strict=True)) == list(
        zip(AT, VALUES, strict=True)
    )


@pytest.mark.parametrize(
    ("content", "values", "message"),
    [
        ("t,Mean,sd\n0,1,2\n", "Maen", "no column 'Maen'. Its columns are 1 't', 2 'Mean', 3 'sd'"),
        ("t,r\n0,1\n", 3, "no column '3'"),
        ("t,r,R\n0,1,2\n", "r", "line 1: two columns are headed 'r'"),
        ("t,r\n0,1\n", "t", "both name column 1"),
        ("t,r\n0,1,5\n1,2,5\n", "r", "line 2: there are 3 cells"),
        ("t,r\n0,1,5\n1,2,5\n", 2, "line 2: there are 3 cells"),
        ("t r sd\n0 1 2\n1 2\n2 3 4\n", "r", "line 3: there are 2 cells"),
        ("t,r,sd\n0,,1\n1,2,1\n", "r", "line 2: column 2 is empty"),
        ("t,r,sd\n0,n/a,1\n1,2,1\n", "r", "line 2: 'n/a' is not a finite number"),
        ('t,r,note\n0,1,"a\n1,2,b\n2,3,c\n', "r", "line 2: a quote opens here"),
    ],
)
def test_named_columns_in_doubt_are_refused(tmp_path, content, values, message):
    with pytest.raises(levysim.InputError, match=message):
        table_in(tmp_path, content, at=1, values=values)


@pytest.mark.parametrize(
    "row",
    [pytest.param(b"1,2\n", marks=pytest.mark.slow), b"1,", b"\xe9"],
    ids=["rows", "cells", "bytes"],
)
def test_a_file_past_a_limit_is_not_read_whole(tmp_path, row):
    content = row * (49_000_000 // len(row))
    tracemalloc.start()
    try:
        with pytest.raises(levysim.InputError, match="past the limit"):
            table_in(tmp_path, content)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < len(content)
