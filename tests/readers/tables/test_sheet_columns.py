"""The columns of a sample sheet that change a result, and those of the table of compounds."""

import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.tables.compound_table import read_compounds
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.readers.tables.sample_sheet import read_sheet
from flexp2_cli.records.units import unit_ratio


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        (tmp_path / "sheet.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_sheet(tmp_path / "sheet.csv", RunNames(["a", "b", "c"]))

    return read


@pytest.mark.parametrize(
    ("header", "cells", "scale"),
    [
        *((name, "4", 4) for name in ("Multiplier", "Sample Dilution Factor", "Dilution 1", "DF", "Dil. Factor")),
        ("Dilution,Multiplier", "4,0.5", 2),
        ("Dil. factor 1,Dil. factor 2,Multiplier 1,Multiplier 2", "4,5,3,", 60),
        ("dilution,Dil Factor", "4,4.0", 4),
        ("dilution,Dil Factor", "1,4", 4),
        ("dilution", "NA", 1),
    ],
)
def test_factors_are_read_under_the_vendors_names(read, header, cells, scale):
    sheet = read(f"sample,{header}", f"a,{cells}", "b")
    assert ([one.scale for one in sheet.injections], sheet.warnings) == ([scale, 1], ())


@pytest.mark.parametrize(
    "header", ["ISTD Amt", "ISTD Amount", "ISTD Corr Amt", "IntStd", "internal_standard_amount:d8"]
)
def test_the_amount_of_internal_standard_is_read(read, header):
    sheet = read(f"sample,type,{header}", "a,,10", "b,,25", "c,blank,0")
    assert [one.standard_amount("d8") for one in sheet.injections[:2]] == [10, 25]
    assert (sheet.injections[2].standard_amounts, sheet.warnings) == ({}, ())


def test_other_numbers_that_differ_are_named(read):
    header = ",Line,Vial,sample,Sample Wt,Inj Vol,Weight (g),Verdünnung,Date,Remark"
    (warning,) = read(header, "1,1,7,a,0,1,1.02,,1/2/2026,x", "2,2,9,b,0,1.0,0.97,1:10,2/2/2026,y").warnings
    assert "not used, in: 'Weight (g)', 'Verdünnung'." in warning


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["sample,type,conc,Multiplier", "a,cal,1,10", "b,,,10"], "gives standards a multiplier"),
        (["sample,dilution,Multiplier", "a,10,10"], "Both are applied"),
        (["sample,batch", "a,1", "b,"], "gives no batch for b"),
        (["sample,ISTD Amt", "a,5", "b,"], "taken to have the usual one"),
    ],
)
def test_a_doubtful_sheet_is_warned_of(read, lines, message):
    (warning,) = read(*lines).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("header", "cells", "compound", "unit"),
    [
        ("Analyte Concentration [ng/mL]", "3", "*", "ng/mL"),
        ("concentration\uff08ng/mL\uff09", "3", "*", "ng/mL"),
        ("conc ng/mL", "3", "*", "ng/mL"),
        ("concentration_ng_per_mL", "3", "*", "ng/mL"),
        ("concentration (ng/mL):x", "3", "x", "ng/mL"),
        ("concentration:PCB (28) (ng/mL)", "3", "PCB (28)", "ng/mL"),
        ("concentration:PCB (28)", "3", "PCB (28)", ""),
        ("concentration,unit", "3,µM", "*", "µM"),
        ("concentration (mg/L)", "3 ug/L", "*", "ug/L"),
        ("concentration,Exp. Conc.", "NA,3", "*", ""),
    ],
)
def test_a_level_keeps_the_unit_that_it_was_given_in(read, header, cells, compound, unit):
    (row,) = read(f"sample,type,{header}", f"a,cal,{cells}").injections
    assert (row.levels, row.unit(compound)) == ({compound: 3}, unit)


@pytest.mark.parametrize(
    ("given", "wanted", "ratio"),
    [
        *(("mg/L", "µg/mL", 1), ("ng/uL", "ug/l", 1000), ("mg L-1", "g/m3", 1), ("mg/100 mL", "mg/dL", 1)),
        *(("mM", "umol/L", 1000), ("ppb", "ppm", 0.001), ("ug/g", "mg/kg", 1), ("drops", "Drops", 1)),
        *(("ppm", "mg/L", None), ("mg/kg", "mg/L", None), ("uM", "ug/L", None), ("ppt", "ppb", None)),
    ],
)
def test_units_convert_only_where_that_takes_no_density_or_molar_mass(given, wanted, ratio):
    assert unit_ratio(given, wanted) == ratio


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["sample,concentration (x),concentration (y)", "a,1,2"], "two columns of concentrations"),
        (["sample,concentration,Exp. Conc.", "a,1,2"], "two columns of concentrations"),
        (["sample,conc:x,concentration:X", "a,1,2"], "two columns of concentrations"),
        (["sample,conc (mg/L),unit", "a,1,ug/L"], "the unit is ug/L, but the header says"),
        (["sample,conc", "a,1 mg/L", "b,500"], "line 3: conc has no unit, though other rows have one"),
        (["sample,dilution,DF", "a,2,3"], "two columns for the dilution"),
        (["sample,ISTD Amt 1,ISTD Amt 2", "a,2,3"], "internal_standard_amount:NAME"),
        (["sample,type,conc,ISTD Amt", "a,cal,1,0", "b,,,14"], "but for no standard"),
        (["sample,multiplier", "a,0"], "multiplier must be above zero"),
        (["sample,dilution", 'a,"1,000"'], "could have decimals or thousands"),
        (["sample,internal_standard_added", "a,yes"], "Write before or after"),
        (["sample" + ",x" * 19_999, *["a"] * 101], "more than 2,000,000 cells"),
        (["Run,12 May", "sample,dilution", "a,2,5"], "line 3: it has 3 cells"),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(read, lines, message):
    with pytest.raises(Flexp2Error, match=message):
        read(*lines)


def test_each_compound_of_a_masshunter_batch_table_gets_its_own_levels(read):
    band, names = "Sample,,,x Method,x Results,y Method", ",Data File,Type,Exp. Conc.,RT,Exp. Conc."
    sheet = read(band, names, "!,a.D,Cal,1,5.3,20", ",b.D,Sample,,5.3,")
    assert [one.levels for one in sheet.injections] == [{"x": 1, "y": 20}, {}]


def test_skylines_and_chromeleons_words(read):
    header = "Replicate,Sample Type,Analyte Concentration,Batch Name,Exclude From Calibration"
    sheet = read(header, "a,Validate,2,mon,True", "b,Unspiked,#N/A,mon,False", "c,Matrix,NA,tue,NA")
    found = [(one.type, one.levels, one.batch, one.excluded) for one in sheet.injections]
    assert found == [("check", {"*": 2}, "mon", "*"), ("sample", {}, "mon", ""), ("blank", {}, "tue", "")]


@pytest.mark.parametrize(
    ("text", "standard", "message"),
    [
        ("Compound Name,ISTD Compound Name,unit\nx,d8,NA\nd8,NA,NA", "d8", ""),
        ("name,Reference\nx,d8\nd8,", "", "the column Reference is not used"),
        ("name,Compound Type\nx,Target\nd8,Internal Standard", "", "d8 is an internal standard, but no compound uses"),
        ("name,is,Multiplier\nx,d8,2\nd8,,2", "d8", "not used, in: 'Multiplier'"),
    ],
)
def test_no_column_of_the_compounds_is_passed_over_in_silence(tmp_path, text, standard, message):
    (tmp_path / "table.csv").write_text(text)
    first, _ = read_compounds(tmp_path / "table.csv", warnings := [])
    assert (first.internal_standard, first.unit) == (standard, "")
    assert [message in warning for warning in warnings] == [True] * bool(message)
