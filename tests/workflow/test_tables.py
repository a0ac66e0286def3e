"""Tables as people and spreadsheets write them: the clean result, or a message with the cause."""

import csv
import datetime
import gzip
import io
import unicodedata
import warnings
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import carpy
from carpy import CarpyWarning, InputError, read_table
from carpy.inputs import delimited, tables, workbooks

pytestmark = pytest.mark.filterwarnings("error::carpy.CarpyWarning")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)

CLEAN = """\
area,name,observed,expected
01001,Alegría,12,10.5
01002,Añana,0,8.25
28079,"Madrid, Villa",1500,1400.75
"""
TABLE = pd.DataFrame(
    {
        "area": ["01001", "01002", "28079"],
        "name": ["Alegría", "Añana", "Madrid, Villa"],
        "observed": [12, 0, 1500],
        "expected": [10.5, 8.25, 1400.75],
    }
)
ROWS = list(csv.reader(io.StringIO(CLEAN)))


def joined(rows, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **options).writerows(rows)
    return text.getvalue()


SEMICOLONS = joined(ROWS, ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(list(row))
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


TYPED_ROWS = [ROWS[0], *TABLE.astype(object).to_numpy().tolist()]
SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Excel's Unicode text": joined(ROWS, "\t").encode("utf-16"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": joined(ROWS, "\t"),
    "bars": joined(ROWS, "|"),
    "spaces": joined(ROWS, " "),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1500", "1.500").replace("1400", "1.400"),
    "thousands spaces": SEMICOLONS.replace("1500", "1\u00a0500").replace("1400", "1\u202f400"),
    "thousands commas": CLEAN.replace("1500,1400.75", '"1,500","1,400.75"'),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "all quoted": joined(ROWS, quoting=csv.QUOTE_ALL),
    "stray spaces": joined([[f" {cell} " for cell in row] for row in ROWS]),
    "title": "Lung cancer 2015\n\n" + CLEAN,
    "padded title": "Lung cancer, men;;;\n;;;\n" + SEMICOLONS,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "empty margins": joined([["", *row, ""] for row in ROWS]),
    "repeated header": joined([*ROWS[:2], ROWS[0], *ROWS[2:]]),
    "exponents and points": CLEAN.replace("10.5", "1.05E1").replace(",12,", ",12.0,"),
    "full-width digits": CLEAN.replace(",12,", ",\uff11\uff12,"),
    "padding with NUL": CLEAN.replace("Añana", "Añana\0\0"),
    "workbook": workbook(data=TYPED_ROWS),
    "workbook of text": workbook(data=ROWS),
    "workbook with title and notes": workbook(
        about=[["Provisional"]], data=[["Title"], [], *([None, *row] for row in TYPED_ROWS)]
    ),
    "Parquet": TABLE.to_parquet(),
    "Parquet with an index": TABLE.set_index("area").to_parquet(),
    "Parquet of decimals": TABLE.assign(expected=TABLE.expected.map(Decimal)).to_parquet(),
}
SAME_WITH_WARNING = {
    "Windows-1252, which gives 'Alegría'": CLEAN.encode("cp1252"),
    "taken from line 3": "Exported,2024-01-01\nBy,registry\n" + CLEAN,
    "taken from line 2": "Place,,Cases,\n" + CLEAN,
    "Line 5 .* row of totals": CLEAN + "Total,,1512,1419.5\n",
    "Line 6 .* notes": CLEAN + "\nProvisional\n",
    "Line 5 .* notes": CLEAN + "Source: the registry,,,\n",
}
REFUSED = {
    "is empty": "",
    "no rows of data": CLEAN.splitlines()[0],
    "Line 2 .* code page is unclear": "area,name\n1,Москва\n".encode("cp1251"),
    "Line 3 .* though other lines are": CLEAN.encode().replace("ñ".encode(), b"\xf1"),
    "Line 4 has 5 fields": CLEAN.replace('"', ""),
    "Line 4 has 3 fields": CLEAN[:-11],
    "Line 4 .* quotation mark": CLEAN.replace('Villa"', "Villa"),
    "Line 1 .* holds numbers": CLEAN.partition("\n")[2],
    "Line 2 has words": joined([ROWS[0], ["code", "", "-", "cases"], *ROWS[1:]]),
    "More than one column is called 'area'": CLEAN.replace("name", "area"),
    "'1.234' on line 2.* decimal=": "area;cases\na;1.234\nb;17\n",
    "'1,234' on line 3.* decimal=": 'area,cases\na,17\nb,"1,234"\n',
    "'8,25' on line 3": "area;x\na;10.5\nb;8,25\n",
    "binary data": b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x01\x02",
    r"old \(.xls\)": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "several sheets: 'men', 'women'": workbook(men=ROWS, women=ROWS),
    "formulas with no value: B2": workbook(data=[["area", "y"], ["a", "=1+1"], ["b", 3]]),
    "workbook is damaged": workbook(data=ROWS)[:-200],
    "Parquet file is damaged": TABLE.to_parquet()[:-20],
    "compression is damaged": gzip.compress(CLEAN.encode())[:-9],
}


@pytest.mark.parametrize("variant", SAME)
def test_a_variant_reads_as_the_clean_file(read, variant):
    pd.testing.assert_frame_equal(read(SAME[variant]), TABLE)


@pytest.mark.parametrize("message", SAME_WITH_WARNING)
def test_a_judgement_is_announced(read, message):
    with pytest.warns(CarpyWarning, match=message):
        pd.testing.assert_frame_equal(read(SAME_WITH_WARNING[message]), TABLE)


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_file_is_refused_with_the_cause(read, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(REFUSED[message])


def test_options_settle_each_doubt(read):
    assert read("area;cases\na;1.234\n", decimal=",").cases[0] == 1234
    assert read("area;cases\na;1.234\n", decimal=".").cases[0] == 1.234
    assert read("id,name\n1,Москва\n".encode("cp1251"), encoding="cp1251").name[0] == "Москва"
    assert len(read(workbook(men=ROWS, women=ROWS[:2]), sheet="women")) == 1
    assert list(read("a,b\nid,5\nx,1\n", header=2)) == ["id", "5"]
    assert list(read("a:b\n1:2\n", separator=":")) == ["a", "b"]


@pytest.mark.parametrize("marker", ["<5", "< 10", "*", "..", "-", "[c]", "Suppressed", "#DIV/0!"])
def test_a_withheld_count_is_missing_unless_replaced(read, marker):
    content = CLEAN.replace(",0,", f",{marker},")
    with pytest.warns(CarpyWarning, match="1 of 3 values are withheld.*line 3.*too high"):
        np.testing.assert_array_equal(read(content).observed, [12, np.nan, 1500])
    assert read(content, replace={marker: 2}).observed.tolist() == [12, 2, 1500]


@pytest.mark.parametrize("cell", ["about 8", "(8.25)", "8.25-", "8%", "$8", "8²"])
def test_a_stray_word_never_turns_numbers_into_classes_unnoticed(read, cell):
    content = CLEAN.replace("8.25", cell)
    with pytest.warns(CarpyWarning, match="'expected' is text.*line 3"):
        read(content)
    with pytest.raises(InputError, match=r"'expected' is text.*line 3"):
        read(content, expect="expected")


def test_a_leading_zero_does_not_turn_a_quantity_into_classes(read):
    assert read(CLEAN.replace("8.25", "08.25")).expected.tolist() == [10.5, 8.25, 1400.75]
    with pytest.warns(CarpyWarning, match="'observed' is text.*'07' on line 3"):
        read(CLEAN.replace(",0,", ",07,"))
    assert read(CLEAN.replace(",0,", ",07,"), expect="observed").observed[1] == 7
    assert read("month,y\n09.2020,1\n10.2020,2\n").month.tolist() == ["09.2020", "10.2020"]


def test_ids_are_not_mistaken_for_numbers_or_blanks(read):
    content = "code,long,province\n1E5,12345678901234567,NA\n1.10,12345678901234568,BI\n"
    with pytest.warns(CarpyWarning, match="'NA' was kept"):
        table = read(content, text="code")
    assert table.to_numpy().tolist() == [row.split(",") for row in content.split()[1:]]
    assert read("id,type\n1,flat\n2,NA\n").type.isna().tolist() == [False, True]


def test_a_last_row_with_only_an_id_is_data(read):
    assert read("area,y\nSt Clair,1\nSt Louis,\n").area.tolist() == ["St Clair", "St Louis"]


def test_headers_take_the_expected_spelling(read):
    content = CLEAN.replace("area,name,observed", "AREA ,Name,Observed  Cases")
    table = read(content, text="area", expect=["observed_cases"])
    assert list(table) == ["area", "Name", "observed_cases", "expected"]


def test_a_workbook_keeps_its_own_numbers_and_dates(read):
    table = read(workbook(data=[["day", "x"], [datetime.date(2020, 2, 1), 1.234]]))
    assert table.to_numpy().tolist() == [["2020-02-01", 1.234]]


@pytest.mark.parametrize("variant", ["clean", "workbook", "Parquet"])
def test_too_many_cells_are_refused(read, monkeypatch, variant):
    for module in (delimited, tables, workbooks):
        monkeypatch.setattr(module, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="more than 10 cells"):
        read(SAME[variant])


def test_a_huge_file_is_refused_unread(tmp_path, read, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as sparse_file:
        sparse_file.truncate(delimited.MAX_BYTES + 1)
    with pytest.raises(InputError, match="more than 250,000,000 bytes"):
        read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(delimited, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="once unpacked"):
        read(gzip.compress(b"1,2\n" * 1000))


def test_a_wrong_path_is_explained(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@seeded
@given(
    records=st.lists(
        st.tuples(
            st.text("abñЖ ,;\"'\n=<", max_size=6).map(lambda text: f"z{text}z"),
            st.integers(0, 10**9),
            st.floats(-1e12, 1e12),
        ),
        min_size=1,
        max_size=8,
    ),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Deaths by area\n\n"]),
    data=st.data(),
)
def test_any_table_reads_back_exactly_in_any_order(scratch, records, style, encoding, title, data):
    separator, decimal = style
    records = data.draw(st.permutations([*records, ("zz", 0, 0.5)]))
    rows = [(name, count, repr(x).replace(".", decimal)) for name, count, x in records]
    scratch.write_bytes((title + joined([("id", "y", "x"), *rows], separator)).encode(encoding))
    assert list(read_table(scratch).itertuples(index=False, name=None)) == records


FRAGMENTS = [*',;\t"\n\r .-*<e0', "12", "1,234", "1.234", "NA", "id", "Total", "é", "sep=", "inf"]


@settings(seeded, max_examples=300)
@given(
    st.binary(max_size=40)
    | st.lists(st.sampled_from(FRAGMENTS), max_size=30).map(lambda parts: "".join(parts).encode())
)
def test_any_bytes_give_a_table_or_an_input_error(scratch, content):
    scratch.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CarpyWarning)
        try:
            table = carpy.read_table(scratch)
        except InputError as error:
            assert "table.csv" in str(error)
        else:
            assert len(table) and table.columns.is_unique
