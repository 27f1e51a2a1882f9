import datetime
import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from emcompare.errors import InputError


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_table_set_in_from_the_corner(read, cells):
    data = read(
        workbook(
            visits=[
                ["Clinic visits"],
                [],
                [None, "seen", "mass", "dose"],
                [None, datetime.date(2020, 1, 1), 1.234, "0,5"],
                [None, datetime.datetime(2020, 12, 31, 6), "#N/A"],
            ]
        )
    )
    assert cells(data.select(["mass", "dose"])) == {"mass": [1.234, None], "dose": [0.5, None]}
    assert data.times("seen")[0].tolist() == [0, 1]
    assert data.row_numbers.tolist() == [4, 5]


def test_the_decimal_option_leaves_true_numbers_alone(read, cells):
    assert cells(read(workbook(a=[["x"], [1.234], ["2,5"]]), decimal=",")) == {"x": [1.234, 2.5]}


def test_one_of_several_sheets_must_be_chosen(read):
    book = workbook(first=[["a"], [1]], second=[["b"], [2]])
    with pytest.raises(InputError, match=r"'first', 'second'.*`sheet`"):
        read(book)
    assert read(book, sheet="Second").names == read(book, sheet="3").names == ["b"]
    with pytest.raises(InputError, match="did you mean 'second'"):
        read(book, sheet="secnod")


def test_a_hidden_sheet_is_skipped_with_a_note(read):
    data = read(workbook(hidden=[["a"], [1]], shown=[["b"], [2]]))
    assert data.names == ["b"]
    assert "hidden" in data.notes[0]


def test_merged_cells_are_not_missing(read, cells):
    data = read(workbook("A2:A3", a=[["dose", "n"], ["low", 1], [None, 2], [None, 5]]))
    assert cells(data)["dose"] == ["low", "low", None]
    assert "A2:A3" in data.notes[0]


def test_a_formula_with_no_result_is_not_missing(read):
    data = read(workbook(a=[["x", "y"], [1, 2], [2, "=A3*2"], [3, 4]]))
    with pytest.raises(InputError, match=r"row 3, column 'y'.*formula"):
        data.numbers("y", missing=True)


def with_results(rows, results, recalculate=True):
    """A workbook whose formulas have these saved results, as XlsxWriter saves them."""
    source, saved = zipfile.ZipFile(io.BytesIO(workbook(a=rows))), io.BytesIO()
    results = iter(results)
    with zipfile.ZipFile(saved, "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode()
            xml = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(results)}</v>", xml)
            target.writestr(name, xml if recalculate else xml.replace('fullCalcOnLoad="1"', ""))
    return saved.getvalue()


FORMULAS = [["x", "y"], [1, 0], [2, "=2*A3"], [0, "=2*A4"], [7, 3]]


@pytest.mark.parametrize("use", ["numbers", "factor"])
def test_zeros_that_stand_in_for_results_are_refused(read, use):
    data = read(with_results(FORMULAS, [0, 0]))
    assert data.numbers("x").tolist() == [1, 2, 0, 7]
    with pytest.raises(InputError, match=r"row 3, column 'y'.*2\*A3.*formula.*recalculate"):
        getattr(data, use)("y")


def test_an_array_formula_is_uncomputed_in_all_its_cells(read):
    rows = [["x", "y", "z"], [1, ArrayFormula("B2:C2", "=A2*{1,2}"), 0], [2, 5, 6], [4, 1, 1]]
    with pytest.raises(InputError, match=r"row 2, column 'z'.*formula"):
        read(with_results(rows, [0])).numbers("z")


def test_zeros_that_were_computed_are_read(read):
    data = read(with_results(FORMULAS, [0, 0], recalculate=False))
    assert (data.numbers("y").tolist(), data.notes) == ([0, 0, 0, 3], [])
    data = read(with_results(FORMULAS, [4, 0]))
    assert data.numbers("y").tolist() == [0, 4, 0, 3]
    assert "B4" in data.notes[0]


def test_text_cells_keep_their_labels_and_empty_cells_their_steps(read):
    data = read(workbook(a=[["x"], [1.1], ["1.10"], [None], [2], [2.0]]))
    assert data.factor("x")[1] == ["1.1", "1.10", "2"]
    assert data.steps().tolist() == [0, 1, -1, 2, 3]


def test_an_empty_or_damaged_workbook(read):
    with pytest.raises(InputError, match="empty"):
        read(workbook())
    with pytest.raises(InputError, match="damaged"):
        read(workbook()[:500])
