"""R's two forms of file, the limits, and damage at random. `make verify` tries far more of the damage."""

import gzip
import os
import struct
from contextlib import suppress
from pathlib import Path

import invented
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from invented import as_binary, as_source, r
from invented_ss3 import Invented

import mse
from mse.data.models import load_models
from mse.importers import sources
from mse.importers.declaring import Declaration
from mse.importers.r_binary import read_r_objects
from mse.importers.r_text import read_r_text
from mse.importers.reading import read_assessments
from mse.importers.writer import write_model

PATH = Path("x.rds")
R_FILES = Path(__file__).parent / "r_files"
DAMAGES = int(os.environ.get("MSE_DAMAGES", 25))


@pytest.mark.parametrize("name", ["fit-3.rds", "fit-2.RData"])
def test_data_among_compiled_functions(name):
    """R itself wrote these, with make.R."""
    (fit,) = read_r_objects(sources.read_content(R_FILES / name), PATH).values()
    assert not any(fit.get(code) for code in ("fn", "gr", "env", "call", "formula", "builtin", "pointer"))
    assert fit["years"].array.tolist() == [1990, 1991, 1992, 1993, 1994] and fit["sorted"].array.tolist() == [1.5, 3.5]
    assert fit["labels"].texts == ["1990", "1991", "1992"] and fit["text"].texts == ["ål"]
    np.testing.assert_array_equal([fit["gaps"].array, fit["flags"].array], [[1, np.nan]] * 2)
    assert fit["matrix"].array.tolist() == [[0.5, 1.5, 2.5], [1, 2, 3]] and fit["matrix"].axis_labels == [
        ["a", "b"],
        [],
    ]
    assert fit["box"].kind == "Box" and fit["box"]["content"].array[1, 0, 1] == 6


def plain(value):
    return {name: plain(part) for name, part in value.items()} or value.array.tolist()


NUMBERS = st.lists(st.integers(-(10**6), 10**6).map(lambda whole: whole / 8), min_size=1, max_size=4)
NAMES = st.text("abc._1", min_size=1, max_size=4)


@given(st.recursive(NUMBERS, lambda inner: st.dictionaries(NAMES, inner, min_size=1, max_size=3), max_leaves=8))
def test_both_forms_give_back_what_was_written(value):
    assert plain(read_r_objects(as_binary(r(value)), PATH)["x"]) == value
    assert plain(read_r_text(as_source(r(value)), PATH)) == value


def test_the_numbers_that_other_programs_write():
    found = read_r_text("list(a = c(-1.#IND, nan, 1e-005, NA, 3L), `b c` = 2:4) # a remark", PATH)
    np.testing.assert_array_equal(found["a"].array, [np.nan, np.nan, 1e-5, np.nan, 3])
    assert found["b c"].array.tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('list(\na = file.remove("x"))', "line 2: 'file.remove' is R code"),
        ("list(" * 500, "limit of 100 levels"),
        ("c(1:99999999999)", "limit of 100,000"),
        ("c(" + "1:99999," * 200 + "1)", "limit"),
        ("c(1 2)", "where a comma should be"),
    ],
)
def test_r_text_that_is_refused(text, message):
    with pytest.raises(mse.InputError, match=message):
        read_r_text(text, PATH)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ([19, 1] * 5000, "limit of 300 levels"),
        ([14, 2**31 - 1], "cut off"),
        ([255 + 256 * 9], "damaged"),
        ([77], "damaged"),
    ],
)
def test_r_binaries_that_are_refused(body, message):
    with pytest.raises(mse.InputError, match=message):
        read_r_objects(b"X\n" + struct.pack(f">{3 + len(body)}i", 2, 0, 0, *body), PATH)


def test_a_small_file_that_unpacks_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_FILE_MB", 1)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"list(" + b" " * 2_000_000))
    with pytest.raises(mse.InputError, match="over the limit of 1 MB"):
        read_assessments([tmp_path / "a.gz"])


def damaged_text(content, rng):
    lines = content.split(b"\n")
    at = rng.integers(len(lines))
    words = lines[at].split() or [b""]
    words[rng.integers(len(words))] = rng.choice(
        [b"", b"_", b"-1", b"0", b"0,", b"nan", b"1e308", b"99999999999", b"x", b")"]
    )
    choices = [
        content[: rng.integers(len(content))],
        b"\n".join([*lines[:at], *lines[at + 1 :]]),
        b"\n".join([*lines[: at + 1], *lines[at:]]),
        *[b"\n".join([*lines[:at], b" ".join(words), *lines[at + 1 :]])] * 3,
    ]
    return choices[rng.integers(len(choices))]


def damaged_bytes(content, rng):
    at = rng.integers(len(content))
    return content[:at] + (rng.choice([b"\xff", b"\x7f\xff", b"\0\0", rng.bytes(2)]) + content[at + 2 :]) * (
        rng.random() < 0.9
    )


def originals(folder, format):
    stock = invented.simulated()
    if format == "lowestoft":
        return {path: path.read_bytes() for path in sorted(invented.lowestoft(folder, stock).iterdir())}
    contents = {
        "ss3": lambda: Invented(range(2018, 2026), seasons=(0.5, 0.5), areas=2, moving=0.1).report().encode(),
        "asap": lambda: invented.asap(stock).encode(),
        "sam": lambda: as_binary(invented.sam(stock)),
        "wham": lambda: as_binary(invented.wham(stock, has_regions=True)),
        "flstock": lambda: as_binary({"stock": invented.flstock(stock), "survey": invented.flindex(stock)}),
        "functions": lambda: sources.read_content(R_FILES / "fit-3.rds"),
    }
    return {folder / "file": contents[format]()}


@pytest.mark.parametrize("format", ["ss3", "asap", "lowestoft", "sam", "wham", "flstock", "functions"])
def test_a_damaged_file_gives_a_model_or_a_refusal_that_names_it(tmp_path, format):
    (tmp_path / "given").mkdir()
    files, rng, refusals = originals(tmp_path / "given", format), np.random.default_rng(16), 0
    damaged = damaged_text if format in ("ss3", "asap", "lowestoft") else damaged_bytes
    for attempt in range(DAMAGES):
        path = list(files)[rng.integers(len(files))]
        path.write_bytes(damaged(files[path], rng))
        try:
            assessments = read_assessments([path.parent])
        except mse.InputError as error:
            assert str(path.parent) in str(error)
            refusals += 1
        else:
            write_model(tmp_path / str(attempt), [Declaration(one, "stock") for one in assessments])
            with suppress(mse.InputError):  # which `mse import` passes on
                load_models(tmp_path / str(attempt))
        path.write_bytes(files[path])
    assert refusals
