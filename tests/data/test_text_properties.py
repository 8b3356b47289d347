"""Whatever a text file holds, reading it ends in the right table or a clear refusal."""

import csv

import pytest
from datafiles import delimited, load, table, values, write
from hypothesis import given
from hypothesis import strategies as st

from ppmcli.data.conversion import convert
from ppmcli.data.readers.opening import open_table
from ppmcli.data.words import Request
from ppmcli.errors import InputError
from ppmcli.spec.files import FileSpec

PIECES = [
    *',,,;\t|"\n\n\n\r .-0129aeE%$#(é\x1a\ufeff',
    "NA",
    "sep=",
    "Total",
    "1,234",
    "2024-01-01",
    ".a",
    "inf",
    "²",
]
MESSY = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
NUMBERS = st.none() | st.floats(-1e14, 1e14) | st.integers(-(10**6), 10**6).map(float)
WORDS = st.sampled_from(["a b", "x,y", "p;q", 'say "hi"', "é|ö", "None"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def outcome(path, **keys):
    try:
        loaded = load(path, **keys)
    except InputError as error:
        assert path.name in str(error)
        return None
    assert loaded.rows and all(len(column.values) == loaded.rows for column in loaded.columns.values())
    return table(loaded)


@given(st.binary(max_size=60) | MESSY | MESSY.map("a,b\n".__add__))
def test_any_bytes_give_a_table_or_a_refusal(folder, content):
    outcome(write(folder, content))


@given(st.lists(st.tuples(*[st.lists(st.sampled_from(PIECES), max_size=3).map("".join)] * 3), max_size=5))
def test_the_two_parsers_agree(folder, rows):
    path = write(folder, "a,b,c\n1,2,3\n" + "".join(",".join(row) + "\n" for row in rows))

    def parsed(regular):
        try:
            file = open_table(FileSpec(path=path, delimiter=","))
            file.regular &= regular
            return [table_of(cells) for cells in file.read(range(len(file.names)))]
        except InputError:
            return None

    assert parsed(True) == parsed(False)


def table_of(cells):
    return values(convert(cells, Request("x", "data.csv", "code"))[0])


@given(
    rows=st.lists(st.tuples(NUMBERS, WORDS), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["A survey"], []]]),
)
def test_a_written_table_reads_back_exactly(
    folder, rows, delimiter, decimal, encoding, ending, quoting, title
):
    rows = [(0.5, "first"), *rows]
    cells = [
        [n, "" if x is None else repr(x).replace(".", decimal), word] for n, (x, word) in enumerate(rows)
    ]
    text = delimited([*title, ["id", "x", "word"], *cells], delimiter, lineterminator=ending, quoting=quoting)
    assert outcome(write(folder, text.encode(encoding))) == {
        "id": list(range(len(rows))),
        "x": [x for x, _ in rows],
        "word": [word for _, word in rows],
    }
