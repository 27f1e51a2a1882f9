"""Encodings, delimiters, headers and footers."""

import subprocess
import sys

import pytest

from emcompare.datasets.files.reader import ReadOptions, read_file
from emcompare.errors import InputError
from emcompare.foundation.settings import parse

CLEAN = "mass,age\n5.5,8\n,6\n7.25,11\n"
TABLE = {"mass": [5.5, None, 7.25], "age": [8, 6, 11]}
SAME_TABLE = {
    "byte-order mark": "\ufeff" + CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-le unmarked": CLEAN.encode("utf-16-le"),
    "utf-16-be unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "european": "mass;age\r\n5,5;8\r\n;6\r\n7,25;11\r\n",
    "quoted decimal commas": 'mass,age\n"5,5",8\n,6\n"7,25",11\n',
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "tabs after commas": CLEAN.replace(",", ",\t"),
    "aligned": " mass age\n 5.5   8\n   NA  6\n7.25  11\n",
    "aligned with a blank": "Field notes\nmass   age\n 5.5     8\n         6\n7.25    11\n",
    "aligned decimal commas": "mass age\n5,5 8\n. 6\n7,25 11\n",
    "padded title": "Field notes,\n,\n" + CLEAN + ",\n",
    "title with a year": "Field notes, 1950\n" + CLEAN,
    "title with commas": "Notes, by me, on voles\n" + CLEAN,
    "details": "Author,Ann\nSite,Wytham Woods\n\n" + CLEAN,
    "comments": "# a, b; c\n# d\nmass,age\n5.5,8\n# moved\n,6\n7.25,11\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "numpy header": "# mass age\n5.5 8\nnan 6\n7.25 11\n",
    "group names": "Body,\n" + CLEAN,
    "stray spaces": " mass\xa0, age \n 5.5 ,\xa08\n ,6\n7.25,11\n",
    "trailing columns": CLEAN.replace("\n", ",,\n"),
    "trailing delimiter in rows": "mass,age\n5.5,8,\n,6,\n7.25,11,\n",
    "write.csv": '"","mass","age"\n"1",5.5,8\n"2",NA,6\n"3",7.25,11\n',
    "write.table": '"mass" "age"\n"9" 5.5 8\n"2" NA 6\n"3" 7.25 11\n',
    "write.table with tabs": "mass\tage\nann\t5.5\t8\nbo\tNA\t6\ncy\t7.25\t11\n",
    "printed by R": "  mass age\n1 5.50   8\n2   NA   6\n3 7.25  11\n",
    "pandas twice": ",Unnamed: 0,mass,age\n0,0,5.5,8\n1,1,,6\n2,2,7.25,11\n",
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_way_of_saving_gives_the_same_table(read, cells, content):
    assert cells(read(content)) == TABLE


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1,5\n2,25\n3\n", {"x": [1.5, 2.25, 3]}),
        ("x\n1,5\nNA\nNA\nNA\n2,5\n", {"x": [1.5, None, None, None, 2.5]}),
        ("Weights, by day\nx\n1,5\n2,5\n", {"x": [1.5, 2.5]}),
        ("Clinic visits\nvisits\n0\n3\n", {"visits": [0, 3]}),
        ('Field notes\n""\nbody mass\n"1.5"\n""\n"2.5"\n', {"body mass": [1.5, 2.5]}),
        ("number of visits\n0\n3\n", {"number of visits": [0, 3]}),
        ("town\nNew York\nOslo\nSan Jose\n", {"town": ["New York", "Oslo", "San Jose"]}),
        ('"","x"\n"1",4\n"2",7\n', {"x": [4, 7]}),
        ('"x"\n"1" 4\n"2" 7\n', {"x": [4, 7]}),
        ("a b\n1 234\n2 345\n", {"a": [1, 2], "b": [234, 345]}),
        ("a,b\n1,5\n2,5\n", {"a": [1, 2], "b": [5, 5]}),
        ("a, cm;b, kg\n1,5;2,5\n3,5;4,5\n", {"a, cm": [1.5, 3.5], "b, kg": [2.5, 4.5]}),
        (
            "body mass  age\n      5.5    8\n      7.5    6\n",
            {"body mass": [5.5, 7.5], "age": [8, 6]},
        ),
        ("a,b,n\n,,96\nno,yes,3\n", {"a": [None, "no"], "b": [None, "yes"], "n": [96, 3]}),
        ("a,b,n\nno,yes,3\n,,96\n", {"a": ["no", None], "b": ["yes", None], "n": [3, 96]}),
        ("Survey,\na,b\nno,yes\nyes,\n", {"a": ["no", "yes"], "b": ["yes", None]}),
        ("kids,sex\nnone,m\n1,f\n2,m\n", {"kids": ["none", 1, 2], "sex": ["m", "f", "m"]}),
        ("Na,K\n1,2\n3,5\n", {"Na": [1, 3], "K": [2, 5]}),
        ("#,x\n1,2\n2,5\n", {"#": [1, 2], "x": [2, 5]}),
        ("id,2020\n1,2\n2,5\n", {"id": [1, 2], "2020": [2, 5]}),
        (",n\nno,1\nno,2\n", {"column 1": ["no", "no"], "n": [1, 2]}),
        ("a,\n1,2\n3,4\n", {"a": [1, 3], "column 2": [2, 4]}),
    ],
)
def test_tables_that_could_mislead(read, cells, content, expected):
    assert cells(read(content)) == expected


def test_a_clean_file_has_no_notes(read):
    data = read(CLEAN)
    assert (data.source, data.notes) == ("data.csv", [])
    assert all(column.dtype == float for column in data.columns.values())


def test_what_is_skipped_is_noted_and_rows_keep_their_line_numbers(read):
    data = read('Voles\n,x,remark\n0,1,"two\nlines"\n\n1,4,\n')
    assert data.row_numbers.tolist() == [3, 6]
    assert data.notes == [
        "Took row 2 as the header, and skipped row 1 above it ('Voles').",
        "Skipped blank row 5.",
        "Read text that runs over several lines as one cell in row 3.",
        "Skipped column 1, which has no name, as row labels.",
    ]


def test_a_code_page_is_assumed_with_a_note_or_can_be_named(read):
    data = read("größe\n1\n".encode("cp1252"))
    assert data.names == ["größe"]
    assert "Windows-1252" in data.notes[0]
    assert read("вес\n1\n".encode("cp1251"), encoding="cp1251").names == ["вес"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("a,b\n", "no rows of data"),
        (bytes(range(256)), "binary"),
        (b"\xd0\xcf\x11\xe0 old", r"\.xls workbook"),
        ('[{"a": 1}]', "JSON"),
        ("1,2\n3,4\n", "no header: row 1 .*`header_row`"),
        ("3\n4\n", "no header"),
        ("3.5 1\n4.5 2\n", "no header"),
        ("no,yes,10\nyes,no,4\n", "no header"),
        ("no,yes\nyes,no\nno,yes\n", "no header"),
        ("a,b,a\n1,2,3\n", "columns 1 and 3 are both named 'a'"),
        ("a,b\ncm,kg\n1,2\n", "either row 1 .* or row 2"),
        ("a,b\n1,2\n3\n4,5\n", "row 3 .* has 1 field, but the header in row 1 has 2"),
        ("a,b\n1,2\n3,4,5\n4,5\n", "row 3 .* has 3 fields"),
        ("a,b\n9,2,1\n3,4,5\n", "row 2 .* has 3 fields"),
        ("a,b\n1\n2\n3,4\n", "row 2 .* has 1 field"),
        ("a b\n1 2\n3\n4 5\n", "row 3 .* has 1 field"),
        ("a,b\n1,2\na,b\n3,4\n", "row 3 repeats the header"),
        ('a,b\n1,2\n3,"x\n4,5\n', "row 3 opens a quotation mark"),
        ("a,n\nno,1\nyes,2\nTotal,3\n", "row 4 .* totals; set `last_row` to 3"),
        ("a,n\nno,1\nyes,2\nmaybe,4\n,7\n", "row 5 .* sum of the rows above"),
        ("a,b\nno,yes\nyes,no\nSource: a survey,\n", "row 4 .* footnote"),
        ("a,b\n1,2\n3,4\n\nSource: a survey\n", "row 5 .*`last_row`"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"^data.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,2\n3,4\n", {"header_row": 0}, {"x1": [1, 3], "x2": [2, 4]}),
        ("1,2\n3,4\n", {"header_row": 0, "decimal": ","}, {"x1": [1.2, 3.4]}),
        ("0,1\n3,4\n", {"header_row": 1}, {"0": [3], "1": [4]}),
        ("p,q\na,b\n3,4\n", {"header_row": 2}, {"a": [3], "b": [4]}),
        ("a:b\n3:4\n", {"delimiter": ":"}, {"a": [3], "b": [4]}),
        ("a,b\tc\nx,y\tz\n", {"delimiter": "tab"}, {"a,b": ["x,y"], "c": ["z"]}),
        ("a,n\nno,1\nTotal,1\n", {"last_row": 2}, {"a": ["no"], "n": [1]}),
        ("a\nPartial\nTotal\n", {"last_row": 3}, {"a": ["Partial", "Total"]}),
    ],
)
def test_options_settle_the_layout(read, cells, content, options, expected):
    assert cells(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "utf-9"}, "encoding 'utf-9'"),
        ({"encoding": "ascii"}, "row 2 is not valid ascii"),
        ({"header_row": 9}, "past the end"),
        ({"sheet": "one"}, "not an .xlsx workbook"),
    ],
)
def test_options_that_do_not_suit_the_file(read, options, message):
    with pytest.raises(InputError, match=message):
        read("a\né\n", **options)


@pytest.mark.parametrize("given", [{"delimiter": "ab"}, {"decimal": ",", "thousands": ","}])
def test_impossible_options(given):
    with pytest.raises(InputError, match=list(given)[-1]):
        parse(ReadOptions, given)


def test_a_path_that_is_not_a_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_file(tmp_path)
    with pytest.raises(InputError, match=r"no file .*absent\.csv"):
        read_file(tmp_path / "absent.csv")


def test_text_and_arrays_need_no_heavy_imports(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    script = (
        "import pathlib, sys; from emcompare.datasets import memory;"
        "from emcompare.datasets.files import reader;"
        "reader.read_file(pathlib.Path(sys.argv[1])); memory.from_memory([[1, None]]);"
        "assert not {'pandas', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], check=True)
