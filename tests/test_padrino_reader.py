"""Reading PADRINO's tables: folders as users have them, and entries that must be refused."""

import csv
import pickle
import re

import pandas as pd
import pytest
from padrino_tables import KERNELS, entry, seed_bank, two_years, write

from ipmtwin import InputError
from ipmtwin.readers.padrino.database import read_database
from ipmtwin.readers.padrino.formulas import parse
from ipmtwin.readers.padrino.labels import file_stems

ENTRIES = {"plain": entry(authors="Färber; Bell", apa_citation='On "plants", a; b'), "years": two_years()}


def with_rows(table, *rows):
    tables = entry()
    return tables | {table: [*tables[table], *rows]}


DOUBLING = {"f": "a0", **{f"a{step}": f"a{step + 1} + a{step + 1}" for step in range(40)}, "a40": "1"}
CHAIN = {"f": "a0", **{f"a{step}": f"a{step + 1}" for step in range(400)}, "a400": "1"}
BAD = {
    "function": (entry(rates={"f": 'system("ls")'}), r"VitalRateExpr.txt, row 7 \(line 8\): .*'system'"),
    "unused_function": (entry(rates={"other": "eval(1)"}), "VitalRateExpr.*unknown function 'eval'"),
    "kernel": (entry({"P": "s * get(g)"}), r"IpmKernels.txt, row 3 .*'get'"),
    "undefined": (entry(rates={"f": "f_slope"}), "VitalRateExpr.txt, row 7 .*'f_slope' is not defined"),
    "cycle": (entry(rates={"f": "a", "a": "2 * f"}), "VitalRateExpr.txt, row 7 .*cycle: f → a → f"),
    "unused_cycle": (entry(rates={"a": "b", "b": "a"}), "VitalRateExpr.*cycle: . → . → ."),
    "many_vectors": (entry(rates={"f": f"rep(c({'1:1e6, ' * 1000}1))"}), "row 7 .*values at once"),
    "nesting": (entry(rates={"f": "(" * 100_000 + "1" + ")" * 100_000}), "VitalRateExpr.txt, row 7 .*nested"),
    "doubling": (entry(rates=DOUBLING), "VitalRateExpr.*more than 20,000 terms"),
    "chain": (entry(rates=CHAIN), "VitalRateExpr.*nested more than 150"),
    "rep": (entry(rates={"f": "rep(0, 1e12)"}), r"VitalRateExpr.txt, row 7 .*1e\+12 values"),
    "range": (entry(rates={"f": "sum(1:1e9)"}), r"VitalRateExpr.txt, row 7 .*1e\+09 values"),
    "cells": (entry(cells=1e9), "StateVectors.txt, row 2 .*from 2 to 5,000"),
    "levels": (
        entry(indices=[("a", "1:100", None), ("b", "1:100", None)]),
        "ParSetIndices.txt, row 2 .*1,000",
    ),
    "index_code": (entry(indices=[("a", "unlink('x')", None)]), "ParSetIndices.txt, row 1 .*'unlink'"),
    "draw": (entry(draws=[("e", "e", "runif(1)", True)]), "EnvironmentalVariables.txt, row 1 .*'runif'"),
    "rate_twice": (with_rows("VitalRateExpr", ["x", "f = 2", "Evaluated", "F"]), "row 9 .*twice.*row 7"),
    "value_twice": (with_rows("ParameterValues", ["g_sd", 3]), "ParameterValues.txt, row 7 .*twice"),
    "not_a_number": (entry(parameters={"g_sd": "wide"}), "ParameterValues.txt, row 5 .*not 'wide'"),
    "no_value": (entry(parameters={"g_sd": None}), "'g_sd' is not defined"),
    "short_row": (with_rows("ParameterValues", ["x"]), "ParameterValues.txt, row 7 .*has 2 cells"),
    "two_traits": (
        with_rows("ContinuousDomains", ["age", 0, 3]),
        "ContinuousDomains.txt, row 3 .*second trait",
    ),
    "state": (entry({"P": ("s", "size", "egg")}), "IpmKernels.txt, row 3 .*'egg' is not a state"),
    "no_kernels": (entry() | {"IpmKernels": []}, "no row in the table IpmKernels"),
    "eviction": (entry(evict_type="magic"), "Metadata.txt, row 2 .*unknown evict_type"),
    "ages": (entry(has_age=True), "Metadata.txt, row 2 .*age classes"),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_entry_is_refused_alone_with_its_table_and_row(tmp_path, fault):
    tables, message = BAD[fault]
    database = read_database(write(tmp_path, {"before": entry(), "bad": tables, "after": entry()}))
    assert list(database.entries) == ["before", "after"]
    assert re.search(message, database.refused["bad"])


def test_an_index_is_replaced_in_whole_parts_of_names_and_alone_becomes_a_number(tmp_path):
    kernels = {"P": KERNELS["P"], "F_yr_site": "f_yr_site * d"}
    rates = {"f_yr_site": "b_site * yr + myrtle_1", "unused_yr": "nowhere"}
    indices = [("yr", "1:2", "2_dry"), ("site", "c('wet', \"dry\")", "2_dry")]
    tables = entry(kernels, rates, {"b_wet": 1, "myrtle_1": 0}, indices=indices)
    found = pickle.loads(pickle.dumps(read_database(write(tmp_path, {"a": tables})).entries["a"]))
    assert list(found.levels) == ["1_wet", "1_dry", "2_wet"]
    wet = found.at("2_wet")
    assert wet.rates_of(wet.kernels[1])["f_2_wet"].expression == parse("b_wet * 2 + myrtle_1")
    with pytest.raises(InputError, match="'b_dry' is not defined"):
        found.at("1_dry")


def test_two_kernels_may_define_one_name_differently(tmp_path):
    rows = [["x", "k = 1", "Evaluated", "P"], ["x", "k = 2", "Evaluated", "F"]]
    tables = entry({"P": "k", "F": "k"}) | {"VitalRateExpr": rows}
    found = read_database(write(tmp_path, {"a": tables})).entries["a"].at("")
    assert [found.rates_of(kernel)["k"].expression.value for kernel in found.kernels] == [1, 2]


def test_a_state_that_is_not_listed_is_a_dead_end_and_is_named(tmp_path):
    tables = seed_bank()
    tables["IpmKernels"].append(["slip", "slip = 1", "CD", "size", "sead"])
    found = read_database(write(tmp_path, {"a": tables})).entries["a"]
    assert found.states == ("size", "seed", "sead")
    assert "IpmKernels.txt, row 4 (line 5) sends individuals to 'sead'" in found.notes[0]


def frame(path):
    return pd.read_csv(path, sep="\t", escapechar="\\")


def as_text(encoding, newline="\n"):
    return lambda source, target: target.write_text(source.read_text("utf-8"), encoding, newline=newline)


SAVED = {
    "windows": as_text("utf-8-sig", "\r\n"),
    "latin-1": as_text("latin-1"),
    "utf-16": as_text("utf-16", "\r\n"),
    "excel-text": lambda source, target: frame(source).to_csv(target, sep="\t", index=False),
    "csv-with-row-names": lambda source, target: frame(source).to_csv(target.with_suffix(".CSV")),
    "decimal-commas": lambda source, target: frame(source).to_csv(
        target.with_name(f"{target.stem.lower()}.csv"), sep=";", decimal=",", index=False
    ),
    "spaces": lambda source, target: frame(source).to_csv(
        target, sep=" ", na_rep="NA", index=False, quoting=csv.QUOTE_NONNUMERIC
    ),
    "workbook": lambda source, target: frame(source).to_excel(target.with_suffix(".xlsx"), index=False),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_copy_of_the_repository_saved_another_way_reads_the_same(tmp_path, way):
    clean = write(tmp_path / "clean", ENTRIES)
    inner = tmp_path / "Padrino-main" / "padrino-database" / "clean"
    write(inner.with_name("raw"), {"other": entry()})
    inner.mkdir()
    for table in clean.iterdir():
        SAVED[way](table, inner / table.name)
    expected, found = read_database(clean), read_database(tmp_path / "Padrino-main")
    assert found.metadata["plain"].citation == 'On "plants", a; b'
    assert found.metadata["plain"].paper == "Färber & Bell 2001"
    for name in ENTRIES:
        assert found.entries[name].parameters == pytest.approx(expected.entries[name].parameters, rel=1e-14)
        for part in ("metadata", "trait", "kernels", "rates", "levels"):
            ours, theirs = (repr(getattr(one.entries[name], part)) for one in (found, expected))
            assert re.sub(r"where='[\w.]+", "", ours) == re.sub(r"where='[\w.]+", "", theirs)


def test_a_folder_that_is_not_the_database_is_explained(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        read_database(tmp_path / "nothing")
    for copy in ("one", "two"):
        write(tmp_path / copy, ENTRIES)
    with pytest.raises(InputError, match="several copies"):
        read_database(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        read_database(tmp_path / "one" / "Metadata.txt")
    (tmp_path / "one" / "IpmKernels.txt").unlink()
    with pytest.raises(InputError, match=r"lacks PADRINO's IpmKernels\.txt\."):
        read_database(tmp_path / "one")
    (tmp_path / "two" / "StateVectors.txt").write_text("ipm_id\texpression\n")
    with pytest.raises(InputError, match=r"StateVectors\.txt lacks the column n_bins"):
        read_database(tmp_path / "two")


@pytest.mark.parametrize(("other", "expected"), [("0.25", 1234), ("0,25", 1.234)])
def test_a_comma_means_what_the_rest_of_its_table_shows(tmp_path, other, expected):
    tables = entry(parameters={"f_int": "1,234", "g_sd": other, "s_int": 0})
    total = {table: [] for table in tables} | {"ParameterValues": [["sum", 7]]}
    database = read_database(write(tmp_path, {"a": tables, "Total": total}))
    assert database.entries["a"].parameters == {"s_int": 0, "g_sd": 0.25, "f_int": expected}
    assert list(database.metadata) == ["a"]
    assert "ParameterValues.txt, row 4" in database.notes[0]


def test_two_papers_of_one_year_are_told_apart(tmp_path):
    database = read_database(write(tmp_path, {"a": entry(), "b": entry(doi="10.1/y"), "c": entry()}))
    assert [one.paper[-5:] for one in database.metadata.values()] == ["2001a", "2001b", "2001a"]


def test_any_id_gives_a_safe_and_distinct_file_name():
    ids = ["aaa339", "../up", "a/b", "a\\b", "CON", "Twin", "twin", "x" * 300, "-rf", "λ", "__init__"]
    stems = file_stems(ids)
    assert stems["aaa339"] == "aaa339"
    assert len({stem.casefold() for stem in stems.values()} - {"con"}) == len(ids)
    assert all(re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,50}", stem) for stem in stems.values())
