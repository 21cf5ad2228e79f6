import pytest

from tests.formats.curves.test_files import read

CLEAN = "curve,x,y\né,0,0.5\né,1250.25,-2\né,3,4\nb,1,2\nb,2.5,3\n"
CURVES = [[[0, 0.5], [1250.25, -2], [3, 4]], [[1, 2], [2.5, 3]]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [line.split(",") for line in CLEAN.splitlines()]

SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "title": "Wing x sections, rev 2,,\ndegree,5\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\né,3", "\n\n,,\n# note\né,3") + ",,\n\n",
    "case and units": CLEAN.replace("curve,x,y", "Curve ID,X (mm),Y [mm]"),
    "units row": CLEAN.replace("y\n", "y\n,mm,mm\n"),
    "no header": "Exported curves\n" + CLEAN.partition("\n")[2],
    "reordered, with notes": "".join(f"{y},some text,{name},{x}\n" for name, x, y in ROWS),
    "pandas": "".join(f"{i or ''},{','.join(row)}\n" for i, row in enumerate(ROWS)),
    "name once": "curve,x,y\né,0,0.5\n,1250.25,-2\n,3,4\nb,1,2\n,2.5,3\n",
    "numbered": "name,point,x,y\né,1,0,.5\né,2,1.25025E3,−2\né,3,+3,4.\nb,P0,1,2\nb,P1,2.5,3",
}


@pytest.mark.parametrize("data", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_gives_the_clean_result(data):
    batch = read(data)
    assert batch.names == ["é", "b"] and [piece.tolist() for piece in batch.pieces] == CURVES


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0,0.5\n1250.25,-2\n3,4",
        "X (mm),Y (mm)\n0,0.5\n1250.25,-2\n3,4",
        "X [in];Y [in]\n0;0,5\n1250,25;-2\n3;4",
        "X (mm)|Y (mm)\n0|0.5\n1250.25|-2\n3|4",
        "0,0.5\n1250.25,-2\n3,4",
        "0;0,5\n1250,25;-2\n3;4",
        "# x y\n0 0.5\n1250.25 -2\n3 4",
        "x,y\r\r\n0,0.5\r\r\n1250.25,-2\r\r\n3,4\r\r\n",
        "x,y\n0,0.5\n\n1250.25,-2\n3,4",
    ],
)
def test_without_a_curve_column_a_file_is_one_curve(text):
    assert [piece.tolist() for piece in read(text).pieces] == CURVES[:1]


@pytest.mark.parametrize("header", ["X (mm),Y (mm)\n", ""])
def test_whole_numbers_between_commas_are_not_decimals(header):
    assert read(header + "0,1\n10,30\n20,10").pieces[0].tolist() == [[0, 1], [10, 30], [20, 10]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "no curves"),
        ("x,y\n", "no rows under the header"),
        ("some\nprose", "no table of points"),
        (CLEAN.encode("cp1252"), "line 2: byte 0xE9 is not UTF-8"),
        (CLEAN.replace("1250.25", "n/a"), "line 3: 'n/a' is not a plain number"),
        (CLEAN.replace("1250.25", "nan"), "line 3: 'nan' is not a plain number"),
        (CLEAN.replace("1250.25", "1e999"), "line 3: '1e999' is too large"),
        (CLEAN.replace("1250.25", ""), "line 3: a coordinate is missing"),
        (CLEAN.replace("1250.25", "1250,25"), "line 3: 4 cells, not 3; decimal commas need"),
        (EUROPEAN.replace("1250,25", "1.250"), "line 3: '1.250' has another decimal mark"),
        ("x;y\n0;1\n1.250;2", "line 3: '1.250' may have three decimals or be in the thousands"),
        ('x,y\n0,1\n"1,250",2', "line 3: '1,250' may have three decimals"),
        ("x,y\n0,0\n1,1\n\n2,2\n3,3", "line 4: a gap in the rows may or may not start a new curve"),
        ("1,0,0\n1,5,5\n2,7,7\n2,9,3", "line 1: the first column may number the curves"),
        ("0,O.5\n1,2\n3,4", "line 1: '0,O.5' is neither a point nor a header"),
        ("a,b\n1,2\n3,4", "line 1: 'a,b' is neither a point nor a header"),
        ("0,1\n0.5,0.5\n1.5,3.0", "line 1: '0,1' may number the columns"),
        (",0,1\n0,5,5\n1,7,3", "line 1: ',0,1' may number the columns"),
        ("id,x,y\n1,0,0\n2,1,1", "line 2: .* call it point"),
        ("0.5mm\t0mm\n1mm\t2mm", "numbers without units"),
        ("x,y,t\n0,0,0\n1,1,1", "line 1: column 't' holds numbers"),
        ("x,y,tension\n0,0,\n1,1,0.7\n2,0,n/a", "'tension' holds numbers"),
        ("x_mm,y_in\n0,0\n1,1", "differ in unit"),
        ("0.5,1,2,4\n0.5,3,5,6", "4 numbers in a row may be"),
        (
            "\n".join(f"{(i / 10) ** 2} {i * (100 - i * i) / 9000}" for i in range(-10, 11)),
            "control points",
        ),
        ("x,y,W\n0,0,1\n1,1,2", "line 1: column 'W' has weights.*rational"),
        ("x,z\n0,0\n1,1", "line 1: coordinates x, z"),
        ("x,y,X\n0,0,0\n1,1,1", "line 1: columns 'x' and 'X' mean the same"),
        (CLEAN + "é,0,0\né,1,1", "line 7: curve 'é' starts again"),
        (CLEAN + "Total,9,9", "line 7: curve 'Total' has this one point"),
        ("point,x,y\n0,0,0\n1,1,1\n0,2,2\n1,3,3", "line 4: point 0 follows point 1"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_line(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


@pytest.mark.parametrize("header", ["x/c,y/c", "X/C,Z/C", "x / c (-),y / c (-)", "x/chord,y/chord"])
def test_an_airfoils_header_names_the_coordinates(header):
    (piece,) = read(f"Upper surface\n{header}\n0,0\n0,0.05\n0.4,0.1\n1,0").pieces
    assert piece.tolist() == [[0, 0], [0, 0.05], [0.4, 0.1], [1, 0]]
    outline = "".join(f"{abs(n) / 8},{n * (8 - abs(n)) / 200}\n" for n in range(8, -9, -1))
    with pytest.raises(ValueError, match="looks like points measured on an airfoil"):
        read(f"{header}\n{outline}")
    with pytest.raises(ValueError, match="differ in unit"):
        read(f"{header.partition(',')[0]},y (mm)\n0,0\n1,1")
