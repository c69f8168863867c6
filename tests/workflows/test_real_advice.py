"""Tables as people keep them give the TAC of the clean ones. Blank, stale and mislabelled ones are refused."""

import zipfile
from dataclasses import dataclass

import openpyxl
import pytest
from toy import write_model

import mse

INDICES = "year,survey,cpue\n2021,90,9\n2022,100,10\n2023,110,11\n2024,120,12\n2025,130,\n"
CATCHES = "year,trawl,line\n2022,20,10\n2023,24,12\n2024,28,14\n"
RIGHT = (110 + 120 + 130) / 3 + (36 + 42) / 2


@dataclass(frozen=True)
class Rule(mse.Procedure):
    reads_catches: bool = True

    def advise(self, data):
        catch = data.catch().recent_mean(2) if self.reads_catches else 0
        return mse.Advice(data.index("survey").between(2023, 2030).mean() + catch)


@pytest.fixture
def advise(study):
    def on(indices=INDICES, catches=CATCHES, rule=None, year=2025, **options):
        files = {}
        for name, table in (("indices", indices), ("catches", catches)):
            files[name] = study / f"{name}.csv" if isinstance(table, str) else table
            if isinstance(table, str):
                files[name].write_text(table)
        return mse.advise(rule or Rule(), year=year, tac=40, **files, **options)

    return on


@pytest.mark.parametrize(
    "catches",
    [
        CATCHES,
        CATCHES.replace("line\n", "line\n,t,t\n"),
        CATCHES.replace("line\n", "line\n(Jan-Dec),(tonnes),t\n"),
        CATCHES + "Total,72,36\nMean,24,12\n",
        CATCHES + "Total 2022-24,72,36\n\nSource: the logbooks\n",
        "year,trawl,line,Total\n2022,20,10,30\n2023,24,12,36\n2024,28,14,42\n",
        "year,trawl,line,TAC,Notes\n2022,20,10,35,\n2023,24,12,35,\n2024,28,14,40,\n",
        "year,trawl,line,Why\n2022,20,10,\n2023,24,12,strike in May\n2024,28,14,provisional\n",
        "year,trawl,line,Remarks\n2022,20,10,\n2023,24,12,2 boats left\n2024,28,14,\n",
        "year,Total\n2022,30\n2023,36\n2024,42\n",
        "year,fleet,catch\n2023,a,24\n2023,b,12\n2023,Total,36\n2024,a,28\n2024,b,14\n2024,Total,42\n,Grand total,78\n",
        CATCHES + "2025,,\n",
        "year,trawl,line,Footnote\n2022,20,100,1\n2023,24,12,\n2024,28,14,\n",
        CATCHES.replace("line\n", "line\n,-,-\n"),
        "year,trawl,line,Agreed TAC,Flag\n2023,24,12,35,\n2024,28,14,40,\n",
        "year,trawl,line,Landings\n2023,24,12,36\n2024,28,14,42\n",
        "year,trawl,Line total,Updated,Basis\n2023,24,12,2024-03-01,\n2024,28,14,2025-03-01,2 boats missing\n",
        "year,trawl_a,trawl_b,trawl,line\n2023,20,4,24,12\n2024,20,8,28,14\n",
        "year,fleet,catch\n2023,a,24\n2023,b,12\n2023,,36\n2024,a,28\n2024,b,14\n2024,,42\n",
    ],
)
def test_ordinary_tables(advise, catches):
    advice = advise(catches=catches)
    assert advice["tac"] == RIGHT and advice["cautions"] == []


@pytest.mark.parametrize(
    ("catches", "message"),
    [
        ("year,catch\n2023,\n2024,\n", "has no catches, since every value is blank"),
        ("year,trawl,line\n2023,24,\n2024,28,\n", "the catch of line is blank in every year"),
        ("year,fleet,catch\n2024,trawl,28\n2024,line,\n", "the catch of line is blank in every year"),
        ("year,trawl,line\n2023,24,12\n2024,28,\n", "no catch for line in 2024"),
        ("year,catch\n2022,30\n2023,36\n", "end in 2023, and are needed up to 2024"),
        ("year,trawl,line,Total\n2023,24,12,36\n2024,28,14,52\n", "row 3: the total for 2024 is 52, but its parts"),
        (CATCHES.replace("14", "#DIV/0!"), "'#DIV/0!' in column 'line' is a spreadsheet's error. Mend the formula"),
        ("year,trawl,line\n2023,24,#REF!\n2024,28,#REF!\n", "is a spreadsheet's error"),
        ("year,trawl,line\n2023,24,12 t\n2024,28,14 t\n", "'12 t' in column 'line' is not a number. Give the number"),
        ("year,trawl,line\n2023,24,ca. 12\n2024,28,ca. 14\n", "'ca. 12' in column 'line' is not a number"),
        ("year,trawl,line\n2023,24,\n2024,28,pending\n", "'pending' in column 'line' is not a number"),
        (CATCHES.replace("line\n", "line\n,t,kg\n"), "in both kg and tonnes"),
        (CATCHES.replace("trawl,line", "trawl (kg),line ('000 t)"), "in both kg and thousand tonnes"),
        ("year,fleet,catch,unit\n2024,a,28,t\n2024,b,14,kg\n", "in both kg and tonnes"),
        ("year,trawl,line,Remarks\n2023,900,12,\n2024,1,614,14\n", "row 3: there is a bare number under 'Remarks'"),
        ("year,trawl,line,Remarks\n2023,900,12,\n2024,1,614,0\n", "row 3: there is a bare number under 'Remarks'"),
        ("year,trawl,line,Remarks\n2023,1,900,2\n2024,1,614,3\n", "row 2: there is a bare number under 'Remarks'"),
        (CATCHES + "2052,1,1\n", "2052 follows 2024"),
        (CATCHES.replace("2024", "2024/25"), "Name a season by one of its years"),
        (CATCHES + "2O25,1,1\n", "row 5: '2O25' in column 'year' is not a number"),
        (CATCHES.replace("2023", ""), "row 3: the value in column 'year' is missing"),
    ],
)
def test_catches_that_cannot_be_trusted(advise, catches, message):
    with pytest.raises(mse.InputError, match=message) as refusal:
        advise(catches=catches)
    assert "decimal mark" not in str(refusal.value)


def messages(advice):
    return " ".join(caution["message"] for caution in advice["cautions"])


def test_what_is_only_doubtful_is_a_caution(advise):
    old = advise(catches="year,catch\n2022,30\n", rule=Rule(reads_catches=False))
    assert old["data_to"] == {"survey": 2025, "cpue": 2024, "catch": 2022} and "end in 2022" in messages(old)
    assert "survey ends in 2024, and the rule could use 2025" in messages(advise(INDICES.replace("130", "")))
    assert "as if in other units" in messages(advise(INDICES.replace("130", "130000")))
    assert "line is blank before 2023" in messages(advise(catches=CATCHES.replace("10", "")))


def test_a_fleet_that_is_the_sum_of_the_others_is_questioned(advise):
    advice = advise(catches="year,trawl,line,everything\n2023,24,12,36\n2024,28,14,42\n")
    assert "'everything' equals the sum" in messages(advice) and advice["fleets"] == ["everything", "line", "trawl"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"catches": "year,trawl\n2023,24\n2024,28\n"}, "has no catches of cod by line"),
        ({"catches": "year,trawl,line,boats\n2023,24,12,5\n2024,28,14,5\n"}, "'boats' would be added to the catch"),
        ({"indices": "year,survey,cpue\n2023,,11\n2024,,12\n", "rule": "index-slope"}, "no values of survey of cod"),
        ({"indices": INDICES.replace("survey", "survye"), "rule": "index-slope"}, "The table has: survye, cpue"),
    ],
)
def test_a_model_says_what_the_tables_must_hold(study, advise, tables, message):
    write_model(study)
    with pytest.raises(mse.InputError, match=message):
        advise(model="toy", **tables)


def test_a_rule_that_takes_every_index_gets_only_indices(advise):
    usual = advise(rule="index-slope")["tac"]
    with_cv = "\n".join(
        f"{row},{cell}" for row, cell in zip(INDICES.split(), ["survey CV", 1, 2, 3, 4, 5], strict=True)
    )
    assert advise(with_cv, rule="index-slope")["tac"] == usual
    assert "survey is blank" in messages(advise("year,survey,cpue\n2023,,11\n2024,,12\n", rule="index-slope"))
    assert "survey ends in 2021" in messages(
        advise("year,survey,cpue\n2021,5,\n2023,,9\n2024,,8\n", rule="index-slope")
    )


def test_a_value_that_is_not_fitted_is_not_advised_on(advise):
    advice = advise("series,year,value,fitted\nsurvey,2023,110,1\nsurvey,2024,999,0\nsurvey,2025,130,1\n")
    assert advice["tac"] == RIGHT and "fitted = 0" in advice["notes"][0]


def test_indices_that_are_all_stale(advise):
    with pytest.raises(mse.InputError, match="every index that the rule reads is stale: survey ends in 2025"):
        advise(rule=Rule(reads_catches=False), year=2029)


def test_a_value_held_back_by_a_guessed_lag_is_noted(advise):
    advice = advise(INDICES.replace("130,", "130,13"), rule="index-slope")
    assert "give --lag cpue=0" in advice["notes"][0]


@pytest.mark.parametrize("model", [None, "toy"])
def test_a_mistyped_series(study, advise, model):
    write_model(study)
    rows = "series,year,value\nsurvey,2022,100\nsurvey,2023,110\nsurvey,2024,120\n"
    with pytest.raises(mse.InputError, match="row 5: 'suvrey.*' looks like a misspelling of 'survey"):
        advise(rows + "suvrey,2025,130\n", model=model)
    assert ("'acoustic" in messages(advise(rows + "survey,2025,130\nacoustic,2025,7\n", model=model))) == bool(model)


@pytest.mark.parametrize("other", ["survey_2", "survey2", "survey_nansen", "recruit_survey"])
def test_a_short_series_with_a_name_of_its_own(advise, other):
    rows = f"series,year,value\n{other},2020,5\nsurvey,2023,110\nsurvey,2024,120\nsurvey,2025,130\n"
    assert advise(rows)["cautions"] == []


def workbook(path, rows, merged=(), edit=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    if edit:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, edit(text))
    return path


def test_a_thousands_point_typed_in_a_workbook(study, advise):
    with pytest.raises(mse.InputError, match="'1.614' in column 'trawl' is ambiguous"):
        advise(catches=workbook(study / "a.xlsx", [["year", "trawl", "line"], [2023, 980, 12], [2024, "1.614", 14]]))


def test_merged_cells(study, advise):
    rows = [
        ["Landings"],
        ["year", "fleet", "catch"],
        [2023, "a", 24],
        [None, "b", 12],
        [2024, "a", 28],
        [None, "b", 14],
    ]
    assert advise(catches=workbook(study / "a.xlsx", rows, ["A1:C1", "A3:A4", "A5:A6"]))["tac"] == RIGHT
    with pytest.raises(mse.InputError, match="cells C5:C6 in column 'catch' are merged"):
        advise(catches=workbook(study / "b.xlsx", rows, ["A3:A4", "A5:A6", "C5:C6"]))
    with pytest.raises(mse.InputError, match="cells B3:C3 in column 'trawl' are merged"):
        advise(catches=workbook(study / "c.xlsx", [["year", "trawl", "line"], [2023, 24, 12], [2024, 42]], ["B3:C3"]))
    vast = workbook(study / "d.xlsx", rows, ["A3:A4"], lambda text: text.replace("A3:A4", "A3:XFD1048576"))
    with pytest.raises(mse.InputError, match="cells are merged, and the limit is"):
        advise(catches=vast)


@pytest.mark.parametrize(
    ("stored", "is_calculated", "is_read"), [("", True, False), ("0", False, False), ("42", True, True)]
)
def test_formulas(study, advise, stored, is_calculated, is_read):
    def as_saved(text):
        text = text.replace("</f><v />", f"</f><v>{stored}</v>").replace("</f><v></v>", f"</f><v>{stored}</v>")
        return text.replace('fullCalcOnLoad="1"', "") if is_calculated else text

    book = workbook(study / "a.xlsx", [["year", "catch"], [2023, 36], [2024, "=6*7"]], edit=as_saved)
    if is_read:
        assert advise(catches=book)["tac"] == RIGHT
    else:
        with pytest.raises(mse.InputError, match=r"row 3: '=6\*7' in column 'catch' is a formula with no stored value"):
            advise(catches=book)
