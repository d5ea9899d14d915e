"""Instance files whose fields name CSV, TSV and .xlsx tables."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import bilevel_bench as bb
from bilevel_bench.instances.files import sheets

NAMES = ("Road", "Brücke", "Dam")
COSTS = [[1200.5, 2, 3.25], [4, 5.125, 6], [7, 8, 9.5], [2, 1, 4]]
EXPECTED = bb.Instance(a=COSTS, profit=[3, -5, 7], c=1210, alpha=0.25)
ROWS = ["1200.5,2,3.25", "4,5.125,6", "7,8,9.5", "2,1,4"]
HEADER = "Road,Brücke,Dam"
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"


def load(folder, tables, encoding="utf-8", **fields):
    """Loads a TOML instance whose fields are `fields`, written as TOML, and otherwise those of EXPECTED."""
    for name, text in tables.items():
        (folder / name).write_bytes(text.encode(encoding))
    fields = {"alpha": "0.25", "c": "1210", "profit": "[3, -5, 7]", "a": '"a.csv"'} | fields
    (folder / "plan.toml").write_text("".join(f"{key} = {value}\n" for key, value in fields.items()))
    return bb.load_instance(folder / "plan.toml")


def with_first_column(header, labels):
    return "\n".join(f"{label},{row}" for label, row in zip([header, *labels], [HEADER, *ROWS], strict=True))


SAVED_FORMS = {
    "clean": CLEAN,
    "tabs and CRLF": CLEAN.replace(",", "\t").replace("\n", "\r\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "currency": CLEAN.replace("1200.5", '"$1,200.50"'),
    "a delimiter hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Costs; final\nYear,2024\n\n" + CLEAN,
    "a padded title": "Costs 2024,,\n,,\n" + CLEAN + ",,\n",
    "blank rows and columns": "\n\n".join(f",{line}," for line in CLEAN.splitlines()),
    "a note": CLEAN + "\nSource: our accounts\n",
    "dates": with_first_column("Date", [f"2024-01-0{day}" for day in "1234"]),
    "German dates": with_first_column("Datum", [f"0{day}.01.2024" for day in "1234"]),
    "an index": with_first_column("", "0123"),
    "years": with_first_column("Year", range(2020, 2024)),
    "dates and remarks last": f"{HEADER},Date,Remark\n" + "\n".join(f"{row},3 May,checked" for row in ROWS),
    "repeated weeks": with_first_column("Week", [9, 9, 10, 10]),
    "fiscal years": with_first_column("Fiscal year", [2021, 2021, 2022, 2022]),
    "items in rows": "Item,2021,2022,2023,2024\nRoad,1200.5,4,7,2\nBrücke,2,5.125,8,1\nDam,3.25,6,9.5,4",
    "spaces": CLEAN.replace(",", " , "),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_table_as_people_save_it_gives_the_same_instance(tmp_path, form):
    instance = load(tmp_path, {"a.csv": SAVED_FORMS[form]})
    assert (instance.checksum, instance.item_names, instance.name) == (EXPECTED.checksum, NAMES, "plan")


@pytest.mark.filterwarnings("ignore::bilevel_bench.InputWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encodings_of_excel(tmp_path, encoding):
    assert load(tmp_path, {"a.csv": CLEAN}, encoding).item_names == NAMES


@pytest.mark.parametrize(
    "profits",
    [
        "Dam,Road,Brücke\n7,3,-5",
        "Project,Profit\nDam,7\nRoad,3\nBrücke,-5",
        "Profits\n\nProject;Profit\nDam;7\nRoad;3\nBrücke;-5",
        "Dam,7\nRoad,3\nBrücke,-5",
        "Item,2024\nDam,7\nRoad,3\nBrücke,-5",
        "3,-5,7",
        "3\n-5\n7",
    ],
)
def test_tables_are_matched_by_name_and_otherwise_by_position(tmp_path, profits):
    assert load(tmp_path, {"a.csv": CLEAN, "p.csv": profits}, profit='"p.csv"').checksum == EXPECTED.checksum


def test_a_matrix_is_matched_on_both_axes(tmp_path):
    pairs = ",Dam,Road,Brücke\nRoad,1,0,2\nBrücke,3,0,0\nDam,0,4,0"
    instance = load(tmp_path, {"a.csv": CLEAN, "D.csv": pairs}, D='"D.csv"')
    assert instance.D[3].tolist() == [[3, 2, 1], [0, -5, 3], [4, 0, 7]]


def test_scenarios_with_the_same_labels_are_matched(tmp_path):
    tables = {"a.csv": with_first_column("Case", "wxyz"), "c.csv": "Case,Budget\nz,4\ny,3\nw,1\nx,2"}
    assert load(tmp_path, tables, c='"c.csv"').c.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Budget\n900*\n1100\n1200", "cell A2: '900[*]' is not a number"),
        ("Budget\n#N/A\n1100\n1200", "cell A2: '#N/A' is not a number"),
        ("Budget\n1100\n1200\n1000\n3300", "cell A5: this row holds the totals"),
        ("Case,Budget\nZ,4\ny,3\nw,1\nx,2", "cell A2: unknown row 'Z'; did you mean 'z'"),
    ],
)
def test_no_number_of_a_column_is_lost_or_misplaced(tmp_path, text, message):
    with pytest.raises(bb.InputError, match=message):
        load(tmp_path, {"a.csv": with_first_column("Case", "wxyz"), "c.csv": text}, c='"c.csv"')


def test_the_default_file_of_pandas(tmp_path):
    pd.DataFrame(COSTS).to_csv(tmp_path / "a.csv")
    assert load(tmp_path, {}).checksum == EXPECTED.checksum


def test_one_column_with_decimal_commas(tmp_path):
    tables = {"a.csv": CLEAN, "c.csv": "Budget\n1,5\n2,25\n3\n4,5"}
    assert load(tmp_path, tables, c='"c.csv"').c.tolist() == [1.5, 2.25, 3, 4.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("5.125", ""), "a.csv, cell B3: the cell is empty"),
        (CLEAN.replace("1200.5,2,3.25", "1200.5,,"), "a.csv, cell B2: the cell is empty"),
        (CLEAN.replace("7,8", "n/a,8"), "cell A4: 'n/a' is not a number"),
        (CLEAN.replace("7,8", "nan,8"), "cell A4: 'nan' is not a number"),
        (CLEAN.replace("7,8", "-7,8"), "cell A4: the number is negative"),
        (CLEAN.replace("9.5", "9.5,1"), "cell D2: the cell is empty"),
        (CLEAN + "1213.5,16.125,22.75", "cell A6: this row holds the totals"),
        (with_first_column("Case", "wxyz") + "\nTotal,1,1,1", "cell A6: the row 'Total' is not data"),
        (with_first_column("Case", "wxyz") + "\nTotal cost,1213.5,16.125,22.75", "cell B6: this row holds the totals"),
        ("x,y,Total\n1,2,3\n4,4,8", "cell C1: the column 'Total' is not data"),
        ("x,y,Total,Mean\n1,2,3,1.5\n4,4,8,4", "cell C1: the column 'Total' is not data"),
        ("Year,x\n2019,1\nbase,5\n2020,2\n2021,3\nAvg.,9", "cell A6: the row 'Avg.' seems to hold"),
        ("x,y,Note\n" + "".join(f"{row},2,ok\n" for row in range(1, 7)), "cell A2: this column may number the rows"),
        (CLEAN.replace("Dam", "Road"), "cell C1: the name 'Road' also stands in a.csv, cell A1"),
        ("x;y;z\n1,234;2;3", "cell A2: '1,234' may mean 1234 or 1.234"),
        ("x;y;z\n1,5;2.5;3", "cell A2: '1,5' has a decimal comma, but a.csv, cell B2: '2.5' a decimal point"),
        ("x,y,z\n" + "".join(f"{row},2,3\n" for row in range(1, 7)), "cell A2: this column may number the rows"),
        ("1,2,3,4,5\n7,7,7,7,7", "cell A1: this row may number the columns"),
        ("Day,410,380,620\nNight,450,520,600", "row 1: this row may be the header or data"),
        ("Site,101,205,307\nLow,4,3,6\nHigh,4,5,7", "row 1: this row may be the header or data"),
        (",2,3\n4,5,6\n7,8,9", "cell A1: the cell is empty"),
        ("101,102,103\n4,3,6\n4,5,7", "cell A1: this row may number the columns"),
        ("410k,380k,620k\n450,520,600", "cell A1: '410k' is not a number"),
        ("x,y,z\n410,380,620*", "cell C2: '620[*]' is not a number"),
        ("Year,x,y,z\n,$000,$000,$000\n2021,4,3,6", "cell A2: the cell is empty; give the row a label"),
        ("Year,x,y,z\n2021,4,3,6\n2022,4,5,7\nMax,4,5,7", "cell A4: the row 'Max' seems to hold units or a summary"),
        ("Year,x,y,z\nUnit,10,10,10\n2021,4,3,6\n2022,4,5,7", "cell A2: the row 'Unit' seems to hold units"),
        ("Item,Low,Mid,High\nx,4,3,6\ny,4,5,7\nz,1,1,2", "cell A1: the items could be in the rows or in the columns"),
        ("Season,x,y\n2021,4,3\n2022,4,5\n2023,1,1", "cell A2: this column may number the rows"),
        (HEADER, "a.csv: it holds no numbers"),
        ("", "a.csv: it holds no numbers"),
        ("x,y\n1,2\n3,5", r"a \(a.csv\) has shape 2 x 2"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cell(tmp_path, text, message):
    with pytest.raises(bb.InputError, match=f"plan.toml: .*{message}"):
        load(tmp_path, {"a.csv": text})


@pytest.mark.parametrize(
    ("profits", "message"),
    [
        ("Road,Brucke,Dam\n1,2,3", "p.csv, cell B1: unknown item 'Brucke'; did you mean 'Brücke'"),
        ("Road,Dam\n1,2", "p.csv: it lacks the item 'Brücke', which stands in a.csv, cell B1"),
        ("1\n2\n3", "could be one for each scenario or one for each item"),
    ],
)
def test_tables_that_do_not_match_are_refused(tmp_path, profits, message):
    with pytest.raises(bb.InputError, match=message):
        load(tmp_path, {"a.csv": "\n".join([HEADER, *ROWS[:3]]), "p.csv": profits}, profit='"p.csv"')


def save_workbook(path, costs=COSTS):
    workbook = openpyxl.Workbook()
    sheet = workbook.create_sheet("Costs")
    for row in [["Our costs"], [], ["Day", *NAMES]]:
        sheet.append(row)
    for day, row in enumerate(costs, start=1):
        sheet.append([datetime.date(2024, 1, day), *row])
    workbook.create_sheet("Profits").append([3, -5, 7])
    workbook.save(path)


def test_the_sheets_of_a_workbook(tmp_path):
    save_workbook(tmp_path / "plan.xlsx")
    instance = load(tmp_path, {}, a='"plan.xlsx#costs"', profit='"plan.xlsx#Profits"')
    assert (instance.checksum, instance.item_names) == (EXPECTED.checksum, NAMES)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("plan.xlsx#Costs", "plan.xlsx, sheet 'Costs', cell C5: '=1[+]1' is not a number; a formula"),
        ("plan.xlsx", "choose one by adding #Costs"),
        ("plan.xlsx#Cost", "unknown sheet 'Cost'; did you mean 'Costs'"),
        ("other.xlsx", "a: other.xlsx: cannot read the file"),
        ("cut.xlsx", "a: cut.xlsx: not a readable .xlsx workbook"),
    ],
)
def test_a_faulty_workbook_is_refused(tmp_path, table, message):
    save_workbook(tmp_path / "plan.xlsx", [[1, 2, 3], [4, "=1+1", 6]])
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "plan.xlsx").read_bytes()[:500])
    with pytest.raises(bb.InputError, match=message):
        load(tmp_path, {}, a=f'"{table}"')


def test_a_row_of_formulas_without_values_is_not_taken_for_blank(tmp_path):
    save_workbook(tmp_path / "plan.xlsx", [[1, 2, 3], ["=B4", "=C4", "=D4"], [4, 5, 7]])
    with pytest.raises(bb.InputError, match="cell B5: '=B4' is not a number"):
        load(tmp_path, {}, a='"plan.xlsx#Costs"')


def test_the_limits_hold_before_a_table_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_TABLE_BYTES", 2**20)
    monkeypatch.setattr(sheets, "MAX_TABLE_CELLS", 5)
    with zipfile.ZipFile(tmp_path / "huge.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2**21)
    with pytest.raises(bb.InputError, match="unpacks to more than the limit"):
        load(tmp_path, {}, a='"huge.xlsx"')
    with pytest.raises(bb.InputError, match="more than the limit of 5 cells"):
        load(tmp_path, {"a.csv": CLEAN})


def test_json_may_name_tables_and_a_table_alone_gets_advice(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "plan.json").write_text('{"a": "a.csv", "profit": [3, -5, 7], "c": "1210", "alpha": 0.25}')
    assert bb.load_instance(tmp_path / "plan.json").checksum == EXPECTED.checksum
    with pytest.raises(bb.InputError, match="a table alone is no instance"):
        bb.load_instance(tmp_path / "a.csv")


def test_a_toml_instance_is_exported_as_an_instance_and_not_as_a_suite(tmp_path):
    load(tmp_path, {"a.csv": CLEAN})
    bb.export(tmp_path / "plan.toml", tmp_path / "plan.lp")
    assert (tmp_path / "plan.lp").is_file()


@pytest.mark.wide
def test_a_suite_sees_an_edited_table_and_its_audit_needs_no_table(tmp_path):
    load(tmp_path, {"a.csv": CLEAN})
    (tmp_path / "suite.toml").write_text('backends = "reference"\n[[instances]]\nfiles = "plan.toml"')
    database = tmp_path / "runs.duckdb"
    bb.run_suite(tmp_path / "suite.toml", db=database, label="before")
    (tmp_path / "a.csv").write_text(HEADER + "\n2000,1,1", encoding="utf-8")
    bb.run_suite(tmp_path / "suite.toml", db=database, label="after")
    (tmp_path / "a.csv").unlink()
    assert {row["label"]: row["objective"] for row in bb.read_results(database)} == {"before": 10, "after": 7}
    assert bb.audit(database).ok
