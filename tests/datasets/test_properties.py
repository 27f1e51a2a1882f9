"""Seeded properties of the reader over generated files."""

import csv
import io
from contextlib import suppress

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from emcompare.errors import InputError

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=120,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
NAMES = ["mass", "body length", "größe", "n", "dose (mg)", "x_1"]
NUMBERS = st.integers(-(10**6), 10**6).map(lambda hundredths: hundredths / 100)
LEVELS = st.sampled_from(["yes", "None", "Zürich", "New York", "a, b", "c; d", 'e "f"'])
FRAGMENTS = [
    *',;\t |"\n\n\n\r#%.-\0\xa0',
    *[
        "a",
        "A",
        "b",
        "1",
        "23",
        "456",
        "e9",
        "NA",
        "Total",
        "sep=",
        "1/2/2024",
        "2 Jan 99",
        " 9:60",
    ],
]


@st.composite
def tables(draw):
    """Columns by name. One of them is numeric and complete, so that no row is empty."""
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    size = draw(st.integers(2, 7))
    kinds = [draw(st.sampled_from([NUMBERS, LEVELS])) | st.none() for _ in names[1:]]
    kinds.insert(draw(st.integers(0, len(kinds))), NUMBERS)
    return {
        name: draw(st.lists(kind, min_size=size, max_size=size))
        for name, kind in zip(names, kinds, strict=True)
    }


@st.composite
def saved(draw, table):
    """The bytes of a table in some dialect."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    delimiter, decimal, gap = pick(",", ";", "\t"), pick(".", ","), pick("", "NA", "#N/A", ".")

    def write(cell):
        return str(cell).replace(".", decimal) if isinstance(cell, float) else cell or gap

    rows = [list(table), *([*map(write, row)] for row in zip(*table.values(), strict=True))]
    if pick(False, True):
        rows = [[str(number or ""), *row] for number, row in enumerate(rows)]
    blank = [""] * len(rows[0])
    rows = pick([], [["Field notes of May", *blank[1:]], blank], [["# saved 2024"]]) + rows
    rows += pick([], [blank])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=delimiter,
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(rows)
    return text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))


@seeded
@given(tables(), st.data())
def test_a_table_reads_back_the_same_in_any_dialect(read, cells, table, data):
    assert cells(read(data.draw(saved(table)))) == table


@seeded
@given(
    st.binary(max_size=60)
    | st.lists(st.sampled_from(FRAGMENTS), min_size=5, max_size=40).map("".join),
    st.sampled_from([{}, {"header_row": 0}, {"header_row": 2}, {"delimiter": " "}]),
)
def test_any_bytes_give_a_dataset_or_an_input_error(read, content, options):
    with suppress(InputError):
        data = read(content, **options)
        assert len(data) == len(data.row_numbers) > 0
        for name in data.names:
            for use in (data.numbers, data.factor, data.times):
                with suppress(InputError):
                    use(name)
