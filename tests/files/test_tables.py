"""A table reads the same however it was saved, or the message says why not."""

import tempfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse.data.series_tables import read_catches, read_indices
from mse.errors import InputError
from mse.files import cells, grids
from mse.files.tables import Column, Wide, read_table
from mse.files.toml import read_toml
from mse.files.writing import write_csv

ROWS = st.lists(
    st.tuples(
        st.sampled_from(["cpue", "sürvey a"]), st.integers(1950, 2030), st.integers(1, 10**9).map(lambda n: n / 100)
    ),
    min_size=1,
    max_size=12,
    unique_by=lambda row: row[:2],
)


def values_of(table):
    return sorted(table.frame[["series", "year", "value"]].itertuples(index=False, name=None))


def read_text(content, reader=read_indices):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path)


@given(
    rows=ROWS,
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    dialect=st.sampled_from(
        [(",", ".", ""), (",", ".", ","), (";", ",", ""), (";", ",", "."), ("\t", ".", " "), ("\t", ",", "")]
    ),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.upper, str.title, lambda text: f" {text}  "]),
    title=st.sampled_from([[], ["Indices by year, 2024"], ["Table 3", ""]]),
    is_wide=st.booleans(),
)
def test_any_way_of_saving_reads_the_same(rows, encoding, dialect, ending, case, title, is_wide):
    separator, mark, thousands = dialect

    def number(value):
        text = f"{value:,.2f}".translate(str.maketrans({",": thousands, ".": mark}))
        return f'"{text}"' if separator in text else text

    lines = [[case(name) for name in ("series", "year", "value")], *([case(s), str(y), number(v)] for s, y, v in rows)]
    if is_wide:
        names, known = sorted({row[0] for row in rows}), {row[:2]: number(row[2]) for row in rows}
        years = sorted({row[1] for row in rows})
        lines = [
            [case("year"), *map(case, names)],
            *([str(y), *(known.get((s, y), "NA") for s in names)] for y in years),
        ]
    text = ending.join([*title, separator.join(lines[0]), "", *map(separator.join, lines[1:]), separator * 2])
    assert values_of(read_text(text.encode(encoding))) == sorted((cells.label(s), y, v) for s, y, v in rows)


@given(
    st.binary(max_size=200)
    | st.text('year,series;value\t\n"0123456789.-e', max_size=120).map(lambda t: f"series,year,value\n{t}")
)
def test_any_content_gives_a_table_or_a_message(content):
    try:
        assert (read_text(content).frame["value"] > 0).all()
    except InputError as error:
        assert "table.csv" in str(error)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_survive_being_written(value):
    assert cells.parse_number(repr(value), ".") == value
    assert cells.parse_number(repr(value).replace(".", ","), ",") == value
    assert cells.parse_plain_numbers([repr(value)])[0] == value


def test_a_workbook_reads_as_its_csv_would(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Data")
    for row in (
        ["My indices"],
        [],
        ["Year", "CPUE", "Survey", "Survey SE"],
        [2001, 1.234, "-"],
        [2002.0, "2.5", 7, 0.5],
    ):
        sheet.append(row)
    book.save(tmp_path / "indices.xlsx")
    table = read_indices(tmp_path / "indices.xlsx")
    assert values_of(table) == [("cpue", 2001, 1.234), ("cpue", 2002, 2.5), ("survey", 2002, 7)]
    assert table.frame["se"].dropna().tolist() == [0.5]


@pytest.mark.parametrize(
    ("text", "reader", "message"),
    [
        ("series,year,value\na,2001,1\na,2001,2\n", read_indices, "row 3: duplicate of row 2"),
        ("Title\n\nseries,year,value\na,2001,0\n", read_indices, "row 4: the index a is 0"),
        ("year,catch\n2001,5\n2002,-1\n", read_catches, "row 3: the catch -1.0 is negative"),
        ("year,catch\n2001,5\n2002,lots\n", read_catches, "row 3: 'lots' in column 'catch' is not a number"),
        ("year,catch\n2001.5,5\n", read_catches, "is not a whole number"),
        ("year;catch\n2001;1,234\n", read_catches, "ambiguous"),
        ("year;catch\n2001;1,5\n2002;2.5\n", read_catches, "row 3: '2.5'"),
        ("year,catch\n2001,1,5\n", read_catches, "row 2: there are 3 cells under 2 headers"),
        ("series,value\na,1\n", read_indices, "the column 'year' is missing"),
        ("year,catch,Catch\n2001,1,2\n", read_catches, "two columns named 'catch'"),
        ("", read_catches, "no header row"),
    ],
)
def test_a_fault_is_named_with_its_place(text, reader, message):
    with pytest.raises(InputError, match=message):
        read_text(text, reader)


def test_an_unused_column_is_reported(caplog):
    read_text("series,year,value,gaer\na,2001,1,old\n")
    assert "'gaer' is not used. Did you mean 'gear'?" in caplog.text


def test_a_code_page_is_a_guess_that_is_reported(caplog):
    assert values_of(read_text("series,year,value\nsø,2001,1\n".encode() + b"s\xe9,2001,2\n")) == [
        ("sé", 2001, 2),
        ("sø", 2001, 1),
    ]
    assert 'line 3: read as Windows-1252, "sé,2001,2"' in caplog.text


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(grids.MAX_FILE_MB * 10**6 + 1)
    with pytest.raises(InputError, match="the limit is 1000 MB"):
        read_catches(tmp_path / "huge.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_toml_from_notepad(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('name = "Lüderitz"\r\n[b]\r\nc =\xa01\r\n'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "Lüderitz", "b": {"c": 1}}


def test_text_is_never_written_as_a_formula(tmp_path):
    import pandas as pd

    write_csv(tmp_path / "a.csv", pd.DataFrame({"=name": ["=1+1", "@x", "plain"], "value": [-1.5, 2, 3]}))
    assert (tmp_path / "a.csv").read_text() == "'=name,value\n'=1+1,-1.5\n'@x,2.0\nplain,3.0\n"


def test_ages_as_headers_are_read_as_r_writes_them_and_must_be_whole(tmp_path):
    def ages(header):
        (tmp_path / "wide.csv").write_text(f"year,{header}\n2000,1,2,3\n")
        columns = [Column("year", "integer"), Column("age", "integer"), Column("count")]
        return read_table(tmp_path / "wide.csv", columns, wide=Wide("age", "count")).frame["age"].tolist()

    assert ages("Age.1,Age.2,Age.10") == ages("X1,X2,X10.") == ages("1.0,2.0,10+") == [1, 2, 10]
    with pytest.raises(InputError, match="the header '0.5' is not a value of age"):
        ages("0.5,1.5,2.5")
