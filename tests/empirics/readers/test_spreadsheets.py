"""What spreadsheets leave in a table: numbers as text, merged cells, and dates that are written once or twice."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import kargar_model as km
from kargar_model import empirics as em

pytestmark = [pytest.mark.usefixtures("cases"), pytest.mark.filterwarnings("error::kargar_model.errors.DataWarning")]
QUARTERS = ["2000Q1", "2000Q2", "2000Q3"]


def read_text(text, **options):
    Path("typed.csv").write_text(text)
    return em.read("typed.csv", **options)


def read_workbook(rows, merged="", **options):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append([None if cell == "" else cell for cell in row])
    for cells in merged.split():
        sheet.merge_cells(cells)
    book.save("typed.xlsx")
    return em.read("typed.xlsx", **options)


def one_column(*values):
    return [["Date", "a"], *zip(QUARTERS, values, strict=True)]


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [
        ((1200, "1.250", 1300), ",", 1250),
        ((1200.5, "1.250", 1300), ",", 1250),
        ((1.2, "1,234", 1.3), ",", 1.234),
        ((1.2, "1,234", 1.3), ".", 1234),
        ((1.234, "1.234", 1.3), ",", 1234),
    ],
)
def test_a_numeric_cell_says_nothing_of_a_texts_decimal_mark(cells, decimal, expected):
    with pytest.raises(km.InputError, match=r"line 3, column a\) could have a decimal mark.*--decimal"):
        read_workbook(one_column(*cells))
    assert read_workbook(one_column(*cells), decimal=decimal)["a"].tolist() == [cells[0], expected, cells[2]]


def test_texts_show_their_own_mark_and_numeric_cells_need_none():
    assert read_workbook(one_column(1.125, "1.250", "2,5"))["a"].tolist() == [1.125, 1250, 2.5]
    assert read_workbook(one_column(1.125, 987, 1e-7))["a"].tolist() == [1.125, 987, 1e-7]


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_stata])
def test_nor_does_a_numeric_column_of_stata_or_parquet(write):
    write(pd.DataFrame({"date": QUARTERS, "a": [1.5, 2.5, 3], "b": ["987", "1,034", "990"]}), "typed")
    with pytest.raises(km.InputError, match="--decimal"):
        em.read("typed")
    assert em.read("typed", decimal=".").iloc[1].tolist() == [2.5, 1034]


def test_a_dot_among_hundreds_is_in_doubt_between_tabs():
    with pytest.raises(km.InputError, match="--decimal"):
        read_text("date\ta\n2000Q1\t987\n2000Q2\t1.034\n")
    assert read_text("date\ta\tb\n2000Q1\t987\t5\n2000Q2\t990\t1.034\n").iloc[1].tolist() == [990, 1.034]


TWO_ROWS = "Date,Nominal,,Real,,Rate\n,GDP,Cons,Inv,Gov,", "Nominal GDP,Nominal Cons,Real Inv,Real Gov,Rate"
CROSSED = "Date,Debt,,Loans,\n,Banks,Funds,Funds,Banks", "Debt Banks,Debt Funds,Loans Funds,Loans Banks"


def assert_named(frame, names):
    assert list(frame) == names.split(",") and frame.to_numpy().tolist() == [list(range(frame.shape[1]))] * 3


@pytest.mark.parametrize(
    ("header", "names", "merged"),
    [
        (*TWO_ROWS, "A1:A2 B1:C1 D1:E1 F1:F2"),
        (*CROSSED, "A1:A2 B1:C1 D1:E1"),
        (",Real,,Log,\nDate,GDP,Price,Wage,Rent", "Real GDP,Real Price,Log Wage,Log Rent", "B1:C1 D1:E1"),
        (",Real,,\nDate,Price,Rent,Rate", "Real Price,Real Rent,Rate", "B1:C1"),
        (",Banks,,,\nDate,Loans,Debt,Loans,Debt", "Banks Loans,Banks Debt,Loans,Debt", "B1:C1"),
        (",Real,,Rate\nDate,Price,Rent,", "Real Price,Real Rent,Rate", "B1:C1 D1:D2"),
        ("Date,Real,,\n,Price,Rent,Rate", "Real Price,Real Rent,Rate", "A1:A2 B1:C1"),
        ("Date,Yield,\n,1,10", "Yield 1,Yield 10", "A1:A2 B1:C1"),
        ("Date,Real,,\n,Debt,,Rent\n,Banks,Funds,", "Real Debt Banks,Real Debt Funds,Real Rent", "A1:A3 B1:D1 B2:C2"),
        ("US data,,\nDate,Price,Rent", "Price,Rent", "A1:C1"),
    ],
)
def test_a_merged_heading_names_the_columns_that_it_covers(header, names, merged):
    rows = [line.split(",") for line in header.splitlines()]
    rows += [[quarter, *range(len(rows[0]) - 1)] for quarter in QUARTERS]
    assert_named(read_workbook(rows, merged), names)


def test_a_merged_heading_in_the_old_format_of_excel():
    assert em.read("merged_heading.xls").iloc[0].to_dict() == {"Real Price": 1, "Real Dividend": 2, "Rate": 3}


@pytest.mark.parametrize(("header", "names"), [TWO_ROWS, CROSSED, ("date,r,a\n,%,$bn", "r,a")])
def test_names_go_on_under_the_header_of_a_text_but_units_do_not(header, names):
    numbers = ",".join(map(str, range(names.count(",") + 1)))
    assert_named(read_text(header + "".join(f"\n{quarter},{numbers}" for quarter in QUARTERS)), names)


def test_headings_that_may_have_been_merged_in_a_text_draw_a_warning():
    with pytest.warns(em.DataWarning, match="'Real' is taken to cover GDP alone, and not Price"):
        read_text(",Real,,Nominal,\nDate,GDP,Price,Wage,Rent\n2000Q1,1,2,3,4\n2000Q2,1,2,3,4\n")


@pytest.mark.parametrize("tickers", [["SPY"], ["SPY", "TLT"]])
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_the_levels_of_pandas_are_joined_as_in_parquet(ending, tickers):
    columns = pd.MultiIndex.from_product([["Close", "Open"], tickers], names=["Price", "Ticker"])
    dates = pd.date_range("2000-01-01", periods=3, freq="MS", name="Date")
    table = pd.DataFrame(np.arange(3.0 * len(columns)).reshape(3, -1), dates, columns)
    table.to_parquet("levels.parquet")
    (table.to_csv if ending == "csv" else table.to_excel)(f"levels.{ending}")
    pd.testing.assert_frame_equal(em.read(f"levels.{ending}"), em.read("levels.parquet"))


@pytest.mark.parametrize(
    "text",
    [
        "Date,SPX,,Date,VIX\n2000-01-31,1,,2000-03-31,30\n2000-02-29,2,,2000-04-30,40",
        "Date,SPX,Date.1,VIX\n2000Q1,1,2000Q1,30\n2000Q2,2,2000Q3,40",
        "date_spx,SPX,date_vix,VIX\n2000Q1,1,2000Q2,30\n2000Q2,2,2000Q3,40",
        "year,a,year,b\n2000,1,2002,30\n2001,2,2003,40",
        "Date,a,,Month,b\n2000-01,1,,2000-02,30\n2000-02,2,,2000-03,40",
        "Date,a,Date,b\n2000Q1,1,2000Q1,30\n2000Q2,2,2000Q2,40\n,,2000Q3,50",
    ],
)
def test_series_side_by_side_never_get_each_others_dates(text):
    with pytest.raises(km.InputError, match="both hold dates, and on line . they differ"):
        read_text(text)


@pytest.mark.parametrize(("name", "dates"), [("Date", ["2000Q1", "2000:Q2"]), ("release", ["2000Q2", "2000Q3"])])
def test_the_same_dates_again_or_those_of_a_release_are_left_out(name, dates):
    with pytest.warns(em.DataWarning, match="Every series has the dates of column 1"):
        frame = read_text(f"Date,a,{name},b\n2000Q1,1,{dates[0]},30\n2000Q2,2,{dates[1]},40")
    assert frame.loc["2000Q2"].to_dict() == {"a": 2, "b": 40}


@pytest.mark.parametrize("mark", ["-", "/", ""])
@pytest.mark.parametrize("years", [range(2000, 2004), range(2001, 2012), range(1995, 2020)])
def test_fiscal_years_are_not_months(years, mark):
    rows = "".join(f"{year}{mark}{(year + 1) % 100:02},1\n" for year in years)
    with pytest.raises(km.InputError, match="look like fiscal years" if mark or years[0] > 1999 else "date"):
        read_text(f"year,a\n{rows}")
    assert read_text("year,a\n2000-01,1\n2000-02,2\n").index.freqstr == "M"


def test_a_year_that_is_written_once_holds_for_the_quarters_below_it():
    periods = pd.period_range("2000Q3", periods=7, freq="Q")
    rows = [[each.year if k in (0, 2, 6) else "", f"Q{each.quarter}", k] for k, each in enumerate(periods)]
    rows.insert(0, ["Year", "Quarter", "a"])
    text = "\n".join(",".join(map(str, row)) for row in rows)
    for frame in (read_workbook(rows, "A2:A3 A4:A7"), read_text(text), read_text(text.replace(",Q4,1", ",4,1"))):
        assert frame["a"].to_dict() == dict(zip(periods, range(7), strict=True))
    with_a_hole = read_text("Year,Month,a\n2000,Jan,1\n,Feb,\n,Mar,3\n,Source: made up,\n")
    assert with_a_hole["a"].fillna(0).tolist() == [1, 0, 3]


@pytest.mark.parametrize(("rows", "line"), [("2000,Q4,1\n,Q1,2", 3), (",Q1,1\n2000,Q2,2\n,Q3,3", 2)])
def test_but_it_is_never_guessed(rows, line):
    with pytest.raises(km.InputError, match=f"Line {line} has no year"):
        read_text(f"Year,Quarter,a\n{rows}")


def test_a_panel_whose_dates_are_written_once_loses_no_row():
    with pytest.raises(km.InputError, match="Line 3.*Give every row"):
        read_text("date,ticker,a\n2000Q1,A,1\n,B,2\n2000Q2,A,3\n,B,4\n")
