"""Numbers, missing values, levels and dates."""

import numpy as np
import pytest

from emcompare.errors import InputError


def column(*texts):
    """A file with the texts in column x, beside a column of row numbers."""
    return "id\tx\n" + "".join(f"{row}\t{text}\n" for row, text in enumerate(texts))


@pytest.mark.parametrize("gap", ["", "NA", "na", "N/A", "NaN", "NAN", "#N/A", "#n/a", "."])
def test_the_usual_spellings_of_missing(read, cells, gap):
    assert cells(read(column("1", gap)))["x"] == [1, None]
    assert cells(read(column("None", gap)))["x"] == ["None", None]


def test_more_spellings_of_missing(read, cells):
    for texts in [("1", "-99", "-99.0"), ("1", "Unknown", "-99.0")]:
        assert cells(read(column(*texts), missing=["-99", "unknown"]))["x"] == [1, None, None]


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["−2", "+.5", "1E−3", "5."], [-2, 0.5, 0.001, 5]),
        (["77.5%", "3 %", "0"], [0.775, 0.03, 0]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1\u202f234,5", "1'000"], [1234.5, 1000]),
        (["1,234,567", "1,000"], [1234567, 1000]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["TRUE", "FALSE"], [1, 0]),
        (["12345678901234567890", "1"], [1.2345678901234567e19, 1]),
    ],
)
def test_ways_to_write_numbers(read, texts, expected):
    assert read(column(*texts)).numbers("x").tolist() == expected


@pytest.mark.parametrize(
    ("texts", "note"),
    [
        (["5%", "7%"], "read '5%' as 0.05"),
        (["1,234.5"], "read '1,234.5' as 1234.5"),
        (["1,5"], "comma as the decimal mark in 'x'"),
        (["a", "Total", "b", "Total", *"abcde"], "if those rows hold totals"),
    ],
)
def test_a_reading_that_involves_a_choice_is_noted(read, texts, note):
    assert note in read(column(*texts)).notes[0]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["1", "fifty", "2"], "'fifty', but it is not a number"),
        (["1", "1_0", "2"], "'1_0', but it is not a number"),
        (["1", "Inf"], "'inf', but it is not finite"),
        (["1.5", "2,5", "3.5"], "'2,5', but the decimal mark of this column is '.'"),
        (["1", "1,234"], "'1,234', but it may mean 1234 or 1.234; set `decimal`"),
        (["7", "5%"], "'5%', but '7' in the same column has no percent sign"),
        (["1", "#DIV/0!"], "'#DIV/0!', but it is a formula with no result"),
    ],
)
def test_a_bad_cell_is_named_only_when_its_column_is_used(read, texts, message):
    data = read(column(*texts))
    assert data.select(["id"]).matrix().shape == (len(texts), 1)
    with pytest.raises(InputError, match=f"data.csv, row 3, column 'x': found {message}"):
        data.numbers("X ")


def test_a_bad_cell_far_down_a_file(read):
    data = read(column(*["1.5", ""] * 1000, "fifty"))
    assert data.columns["x"][:2].tolist() == [1.5, None]
    with pytest.raises(InputError, match=r"row 2002.*'fifty'"):
        data.numbers("x", missing=True)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a;x\n0,5;1.300\n", {}, 1300),
        ("a;x\n0.5;1.300\n", {}, 1.3),
        ("a;x\n5;1,300\n", {}, 1.3),
        ('a,x\n0.5,"1,300"\n', {}, 1300),
        ("a;x\n5;1.300\n", {"decimal": "."}, 1.3),
        ("a;x\n5;1.300\n", {"thousands": "."}, 1300),
    ],
)
def test_the_rest_of_the_file_or_an_option_settles_a_lone_mark(read, content, options, expected):
    assert read(content, **options).numbers("x").tolist() == [expected]


@pytest.mark.parametrize("content", ["a;x\n5;1.300\n", 'a,x\n"1,2",1.300\n', "x\n1,300\n"])
def test_a_lone_mark_that_nothing_settles(read, content):
    with pytest.raises(InputError, match="set `decimal`"):
        read(content).numbers("x")


def test_spaces_and_accents_do_not_split_a_level(read):
    codes, levels = read(column("très bon", " tre\u0300s\xa0 bon ", "None")).factor("x")
    assert (codes.tolist(), levels) == ([0, 0, 1], ["très bon", "None"])


def test_levels_that_differ_by_letter_case_need_a_decision(read):
    content = column("AA", "Aa", "B")
    with pytest.raises(InputError, match=r"row 3.*'Aa'.*also has 'AA'.*`letter_case`"):
        read(content).factor("x")
    assert read(content, letter_case="keep").factor("x")[1] == ["AA", "Aa", "B"]
    merged = read(content, letter_case="merge")
    assert merged.factor("x")[0].tolist() == [0, 0, 1]
    assert "'AA' and 'Aa'" in merged.notes[0]


@pytest.mark.parametrize("digits", [15, 16, 17, 30])
def test_long_ids_stay_apart(read, digits):
    ids = ["1" * digits, "1" * (digits - 1) + "2"]
    assert read(column(*ids)).factor("x")[1] == ids


def test_ids_that_have_lost_digits_are_refused(read):
    with pytest.raises(InputError, match="lost digits"):
        read(column("1.23457E+17", "1.23457E+17")).factor("x")


@pytest.mark.parametrize(
    "texts",
    [
        ("2024-03-01", "2024-01-31"),
        ("2024/3/1", "2024/1/31"),
        ("01/03/2024", "31/01/2024"),
        ("3/1/2024", "1/31/2024"),
        ("2024-03-01", "31.1.2024"),
        ("1 March 2024", "31JAN2024"),
        ("01-Mar-24", "Jan 31, 2024"),
        ("20240301", "20240131"),
        ("2024-03-01T14:00:00+02:00", "1/31/2024 12:00 PM"),
    ],
)
def test_dates_become_years_since_the_earliest(read, texts):
    times, unit = read(column(*texts)).times("x")
    assert unit == "years"
    np.testing.assert_allclose(times, [30 / 365.25, 0])


def test_numbers_are_times_as_they_stand(read):
    times, unit = read(column("2020", "2021.5")).times("x")
    assert (times.tolist(), unit) == ([2020, 2021.5], None)


def test_a_column_of_dates_with_spaces_is_one_column(read):
    assert read("seen\n31 Jan 2024\n1 Mar 2024\n").names == ["seen"]


@pytest.mark.parametrize(("order", "days"), [("dmy", 29), ("mdy", 1)])
def test_date_order_settles_day_and_month(read, order, days):
    times, _ = read(column("01/02/2024", "01/03/2024"), date_order=order).times("x")
    assert times[1] * 365.25 == pytest.approx(days)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/01/2024", "01/02/2024"], "row 3.*`date_order`"),
        (["2024-01-31", "2024-02-31"], "row 3.*not a date"),
        (["2024-01-31", "soon"], "row 3.*'soon'"),
        (["2024-01-31", ""], "row 3.*an empty cell"),
        (["1 Jan 68", "1 Jan 70"], "century"),
    ],
)
def test_doubtful_dates_are_refused_only_as_times(read, texts, message):
    data = read(column(*texts))
    with pytest.raises(InputError, match=message):
        data.times("x")
