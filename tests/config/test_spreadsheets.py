"""A table's file is read as spreadsheets save it, or refused with its line."""

import pytest

import levysim

AT, VALUES = [0, 0.5, 1250], [0.029, -0.25, 3]


def table_in(tmp_path, content):
    path = tmp_path / "curve.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    sde = {"drift": "r(t)", "tables": {"r": {"file": str(path)}}}
    return levysim.build({"sde": sde, "grids": {"benchmark": 2}}).config["sde"]["tables"]["r"]


@pytest.mark.parametrize(
    "content",
    [
        "0,0.029\n0.5,-0.25\n1250,3",
        "\ufefftime,rate\r\n0,0.029\r\n0.5,-0.25\r\n1250,3\r\n,\r\n",
        "Kurve 2025;\n\nZeit;Zins\n0;0,029\n0,5;-0,25\n1.250;3\n",
        "sep=|\n0|2.9E-02\n.5|−0.25\n1250|+3\n",
        '"t","r"\n"0","2.9%"\n"0.5","(0.25)"\n"1,250.0","$3"\n',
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
        ("t,r\n", "holds no numbers"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_a_file_in_doubt_is_refused(tmp_path, content, message):
    with pytest.raises(levysim.InputError, match=f"sde.tables.r.file: .*curve.csv.*{message}"):
        table_in(tmp_path, content)
