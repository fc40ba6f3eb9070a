"""Data files as publishers and people save them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kargar_model as km
from kargar_model import empirics as em

QUARTERS = pd.period_range("1989Q3", periods=8, freq="Q", name="date")
CLEAN = pd.DataFrame({"a": [1234.5, 2, 3.25, 4, np.nan, 6, 7, 8], "é b": np.arange(-4, 4) / 8}, QUARTERS)


@pytest.fixture
def read(tmp_path):
    def run(content, reader=em.read, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, **options)

    return run


def table(date=str, number=str, missing="", separator=",", frame=CLEAN):
    rows = [
        [date(period), *(missing if np.isnan(v) else number(v) for v in row)] for period, *row in frame.itertuples()
    ]
    return "".join(separator.join(row) + "\n" for row in [["date", *frame], *rows])


def comma(value):
    return str(value).replace(".", ",")


LINES = table().splitlines(keepends=True)
SAME = {
    **{name: table().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{f"missing {code}": table(missing=code) for code in (".", "ND", "NA", "#N/A", "n/a", "NaN", "-99.99", "—")},
    **{f"separator {each!r}": table(separator=each) for each in (";", "\t", "|", " , ")},
    **{
        f"date {form}": table(lambda period, form=form: period.strftime(form))
        for form in ("%Y:Q%q", "%Y q%q", "Q%q %Y", "%qQ%Y", "%Y-Q%q", "%Y%q", "%Y%q.0000", "%Y0%q", "%Y:%q")
    },
    **{
        f"{end} {form}": table(lambda period, form=form, end=end: period.to_timestamp(how=end).strftime(form))
        for end in ("start", "end")
        for form in (
            "%Y-%m-%d",
            "%Y%m%d",
            "%m/%d/%Y",
            "%d/%m/%Y",
            "%d.%m.%Y",
            "%d-%b-%Y",
            '"%B %d, %Y"',
            "%Y-%m-%dT00:00:00Z",
        )
    },
    "windows": table().replace("\n", "\r\n"),
    "old mac": table().replace("\n", "\r"),
    "decimal comma": table(number=comma, separator=";"),
    "quoted decimal comma": table(number=lambda v: f'"{comma(v)}"'),
    "thousands": table(number=lambda v: f'"{v:,}"'),
    "brackets": table(number=lambda v: f"({-v})" if v < 0 else str(v)),
    "true minus": table(number=lambda v: str(v).replace("-", "−")),
    "title": "Dealers, 1989 to 1991\nExported,2024-01-05\n\n" + table(),
    "padded title": "Dealers,,\n2024,,\n,,\n" + table(),
    "units row": "".join([LINES[0], ",millions,ratio\n", *LINES[1:]]),
    "units row, unnamed dates": "".join([LINES[0][4:], ",millions,ratio\n", *LINES[1:]]),
    "comments": "".join(["# from the Board, 2017\n", *LINES[:3], "# revised, 1, 2\n", *LINES[3:]]),
    "declared separator": "sep=;\n" + table(separator=";"),
    "empty rows": "\n,,\n".join(LINES),
    "footer": table() + "\nSource: the Federal Reserve (2017)\n",
    "repeated header": "".join([*LINES[:4], LINES[0], *LINES[4:]]),
    "trailing separator": table().replace("\n", ",\n"),
    "newest first": "".join([LINES[0], *LINES[:0:-1]]),
    "unnamed dates": table().removeprefix("date"),
    "dates last": CLEAN.reset_index().iloc[:, [1, 2, 0]].to_csv(index=False),
    "year and quarter": table(lambda p: f"{p.year},{p.quarter}").replace("date", "Year,Quarter"),
}


@pytest.mark.parametrize("name", SAME)
def test_other_forms_give_the_clean_result(read, name):
    pd.testing.assert_frame_equal(read(SAME[name]), CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"PK\x03\x04....", "spreadsheet"),
        ("".join(LINES[1:]), "no row of column names"),
        ("name,a\nx,1\ny,2\n", "No table was found"),
        (table() + LINES[3], "Duplicate dates: 1990Q1 .first on line 10"),
        (table().replace("1990Q2", "1990-04"), "Line 5: mixed frequencies"),
        (table().replace("1990Q2", "199OQ2"), "Line 5: '199OQ2' is not a date"),
        (table().replace("1989Q3", "198gQ3"), "Line 2: '198gQ3' is not a date"),
        (table().replace("1989Q3", "#REF!")[4:], "Line 2: '#REF!' is not a date"),
        (table().replace("1991Q2", "1991Q5"), "Line 9: '1991Q5' is not a date"),
        (table().replace("1990Q2", ""), "Line 5: '' is not a date"),
        (table().replace("3.25", "3.2S"), "'3.2S' .line 4, column a. is not a number"),
        (table().replace("3.25", "inf"), "line 4, column a"),
        (table(number=comma), "Line 2 has 5 cells.*decimal comma"),
        (table()[:-7], "Line 9 has 2 cells"),
        (table(separator=";").replace("3.25", "3,25"), "decimal point and '3,25'"),
        (table().replace("é b", "a"), "Two different columns are named a"),
        ('date,a\n1990Q1,"1,234"\n1990Q2,"2,345"\n', "--decimal"),
        ("date;a\n1990Q1;1.234\n1990Q2;2.345\n", "--decimal"),
        ("date,a\n1/2/1990,1\n1/3/1990,2\n1/4/1990,2\n", "--day-first"),
        ("date,a\n3/31/90,1\n6/30/90,2\n", "two-digit year"),
        ("date,a\n32963,1\n33054,2\n", "spreadsheet's day number"),
        ("date,a\n1990.1,1\n1990.2,2\n", "could be a month, a quarter"),
        ("date,a\n1990-02-30,1\n1990-03-31,2\n", "not a date in the calendar"),
        (table() + "\ndate,c\n1990,1\n1991,2\n", "--block"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(km.InputError, match=f"data.csv.*{message}"):
        read(content)


def test_a_change_of_frequency_is_named_with_its_dates(read):
    quarters, months = pd.date_range("1990", periods=6, freq="QS"), pd.date_range("1991-07", periods=20, freq="MS")
    with pytest.raises(km.InputError, match="quarterly from 1990-01-01 to 1990-10-01, and monthly elsewhere"):
        read(pd.Series(1.5, quarters.append(months), name="a").to_csv())
    with pytest.raises(km.InputError, match="1991-04-01 and 1991-05-01 both fall in 1991Q2"):
        read(pd.Series(1.5, quarters.append(pd.DatetimeIndex(["1991-05-01"])), name="a").to_csv())


def test_options_settle_what_is_ambiguous(read):
    assert read('date,a\n1990Q1,"1,234"\n', decimal=",").iloc[0, 0] == 1.234
    assert read('date,a\n1990Q1,"1,234"\n', decimal=".").iloc[0, 0] == 1234
    dates = "date,a\n1/2/1990,1\n1/3/1990,2\n1/4/1990,2\n"
    assert [str(read(dates, day_first=first).index[0]) for first in (True, False)] == ["1990-02", "1990-01-02"]
    for code in ("secret", "0", "9999"):
        pd.testing.assert_frame_equal(read(table(missing=code, frame=CLEAN[["a"]]), missing=[code]), CLEAN[["a"]])
    assert read("n,when\n2000,1990Q1\n2001,1990Q2\n", date_column="WHEN")["n"].tolist() == [2000, 2001]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(missing="-999"), "-999 .line 6, column a. is taken as missing"),
        (table() + "Total,1264.75,-0.5\n", "Line 10, 'Total', has no date"),
        (table().replace("\n", ",final\n"), "Column final holds text"),
    ],
)
def test_what_is_left_out_is_said(read, content, message):
    with pytest.warns(em.DataWarning, match=message):
        pd.testing.assert_frame_equal(read(content), CLEAN)


def test_a_flow_of_minus_999_is_a_number(read):
    assert read("date,flow\n1990Q1,-2000\n1990Q2,-999\n1990Q3,3000\n")["flow"].tolist() == [-2000, -999, 3000]


FRENCH = """This file was created using the 202510 CRSP database.
Missing data are indicated by -99.99 or -999.

  Value Weight Returns -- Monthly
,Mkt-RF,Lo PRIOR   ,RF
192701,  10.00,  -999,   1.00
192702,  10.00,  6.01,   1.00
192703,  10.00,  1.00,   1.00

  Annual Factors: January-December
,Mkt-RF,Lo PRIOR   ,RF
  1927,  29.47,  -2.04,   3.12
  1928,  35.39,   4.51,   3.56

  Number of Firms in Portfolios
,Mkt-RF,Lo PRIOR   ,RF
192701,  10,  20,   30

Copyright 2025 Eugene F. Fama and Kenneth R. French
"""


def test_the_publishers_layouts(read):
    monthly = read(FRENCH)
    assert monthly["Lo PRIOR"].tolist() == pytest.approx([np.nan, 0.0601, 0.01], nan_ok=True)
    with pytest.warns(em.DataWarning, match="No quarterly value is left of Lo PRIOR"):
        assert em.convert(monthly, "quarterly", "compound")["Mkt-RF"].item() == pytest.approx(1.11**3 - 1.01**3)
    assert read(FRENCH, block=2).loc["1928", "RF"] == pytest.approx(0.0356)
    assert read(FRENCH, block=3).iloc[0].tolist() == [10, 20, 30]
    old = '"DATES" "FL664090005.Q" "FL664190005.Q"\n"195204" 100 95\n"195301" 120 108\n'
    new = "date,FL664090005.Q,FL664190005.Q,FL664090005.Q\r\n1952:Q3,ND,ND,ND\r\n"
    new += "1952:Q4,100,95,100\r\n1953:Q1,120,108,120\r\n"
    fred = "observation_date,BOGZ1FL664090005Q,BOGZ1FL664190005Q\n1952-10-01,100,95\n1953-01-01,120,108\n"
    for content in (old, new, fred):
        assert em.balance_sheet(read(content))["leverage"].rename(str).to_dict() == {"1952Q4": 20, "1953Q1": 10}


def test_only_frenchs_own_notices_change_the_units(read):
    for source in ("Source: CRSP database", "Source: Kenneth R. French"):
        assert read(f"date,r\n1990Q1,0.02\n1990Q2,0.03\n\n{source}\n")["r"].tolist() == [0.02, 0.03]
    decimals = pd.DataFrame({"r": 0.02}, pd.period_range("1990-01", periods=24, freq="M")).to_csv()
    with pytest.warns(em.DataWarning, match="decimals already"):
        read(f"{FRENCH.splitlines()[0]}\n\n{decimals}")


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        ("1990-03 1990-06 1990-09 1991-03", "1990Q1 1990Q2 1990Q3 1991Q1"),
        ("199001 199004 199007", "1990Q1 1990Q2 1990Q3"),
        ("Dec-1990 Dec-1991 Dec-1992", "1990 1991 1992"),
        ("1990Q4 1991Q4 1992Q4", "1990 1991 1992"),
        ("1990-03 1990-06 1990-07", "1990-03 1990-06 1990-07"),
    ],
)
def test_the_spacing_shows_a_lower_frequency_than_the_spelling(read, dates, expected):
    frame = read("date,a\n" + "".join(f"{date},1.5\n" for date in dates.split()))
    assert list(map(str, frame.dropna().index)) == expected.split()


def test_vintages_of_the_z1_are_not_mixed_silently():
    board = pd.DataFrame({"FL664090005.Q": 100.0, "FL664190005.Q": 95.0}, QUARTERS)
    assert (em.balance_sheet(pd.concat([board, board], axis=1))["leverage"] == 20).all()
    for other in (board + 1, pd.DataFrame({"BOGZ1FL664090005Q": 120.0}, QUARTERS)):
        with pytest.raises(km.InputError, match="different versions of FL664090005"):
            em.balance_sheet(pd.concat([board, other], axis=1))
    with pytest.warns(em.DataWarning, match="mixes FRED's series and the Board's"):
        em.balance_sheet(board.rename(columns={"FL664090005.Q": "BOGZ1FL664090005Q"}))


def test_stocks_may_be_named_by_numbers(read):
    for corner in ("date", ""):
        assert list(read(f"{corner},10001,10002\n1990Q1,0.1,0.2\n1990Q2,0.3,0.1\n")) == ["10001", "10002"]


@given(
    st.sampled_from(["D", "W", "M", "Q", "Y"]),
    st.dates(pd.Timestamp("1700").date(), pd.Timestamp("2200").date()),
    st.lists(st.floats(-90, 1e12), min_size=2, max_size=30),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", ".")]),
)
def test_any_series_survives_a_file(tmp_path_factory, frequency, first, values, marks):
    index = pd.period_range(first, periods=len(values) + 1, freq=frequency, name="date")
    frame, path = pd.DataFrame({"a": [0.5, *values]}, index), tmp_path_factory.getbasetemp() / "any.csv"
    frame.to_csv(path, sep=marks[0], decimal=marks[1])
    pd.testing.assert_frame_equal(em.read(path), frame, check_exact=True)


def test_a_period_that_is_not_covered_is_missing():
    months = pd.Series(0.01, pd.period_range("1990-02", "1990-11", freq="M")).drop(pd.Period("1990-08"))
    assert em.convert(months, "quarterly", "compound").tolist() == pytest.approx(
        [np.nan, 0.030301, np.nan, np.nan], nan_ok=True
    )
    assert em.convert(months, "quarterly", "last").isna().tolist() == [False, False, False, True]
    days = pd.Series(1.0, pd.bdate_range("1990-01-15", "1990-04-20"))
    assert em.convert(days, "monthly", "sum").tolist() == pytest.approx([np.nan, 20, 22, np.nan], nan_ok=True)
    assert em.convert(days.cumsum(), "monthly", "last").tolist() == pytest.approx([13, 33, 55, np.nan], nan_ok=True)
    weeks = pd.Series(1.0, pd.date_range("2021-04-07", "2021-06-02", freq="W-WED"))
    assert em.convert(weeks, "monthly", "sum").tolist() == pytest.approx([np.nan, 4, np.nan], nan_ok=True)
    with pytest.raises(km.InputError, match="not a return in decimals"):
        em.convert(months * -300, "quarterly", "compound")
    with pytest.raises(km.InputError, match="monthly, and cannot be made weekly"):
        em.convert(months, "weekly", "last")


def test_holidays_cover_a_period_but_holes_and_early_ends_do_not():
    def months(days, how="sum"):
        return em.convert(days, "monthly", how).fillna(0).tolist()

    days = pd.Series(1.0, pd.bdate_range("2024-01-02", "2024-03-28"))  # From New Year's Day to Good Friday.
    assert months(days) == [22, 21, 20]
    assert months(days.drop("2024-02-19")) == [22, 20, 20]
    assert months(days.drop(days["2024-02-13":"2024-02-22"].index)) == [22, 0, 20]
    assert months(days.drop(days["2024-02"].index), "last") == [1, 0, 1]
    assert months(days[1:-1]) == [0, 21, 0] and months(days[1:-1], "last") == [1, 1, 0]
    assert em.convert(days[:"2024-01-08"], "weekly", "sum").fillna(0).tolist() == [4, 0]
    assert months(pd.Series(1.0, pd.date_range("2024-02-01", "2024-03-29"))) == [29, 0]


@pytest.mark.parametrize("reader", [em.read, em.read_bonds])
def test_one_missing_code_may_be_given_as_text(read, reader):
    frame = read("date,maturity,coupon,price\n2000-01-03,4,9,98.5\n2000-01-04,4,9,999\n", reader, missing="999")
    assert frame["coupon"].tolist() == [9, 9] and frame["price"].isna().tolist() == [False, True]


def test_bond_quotes(read):
    quotes = read("Date;CUSIP;Maturity;Coupon;Price\n03.01.2000;91X;15.02.2004;4,75;98,5\n", em.read_bonds)
    assert quotes.iloc[0].tolist() == [pd.Timestamp("2000-01-03"), pd.Timestamp("2004-02-15"), 4.75, 98.5, "91X"]
    with pytest.raises(km.InputError, match="no column 'price'. Did you mean prices"):
        read("date,maturity,coupon,prices\n2000-01-03,4,4.75,98.5\n", em.read_bonds)
