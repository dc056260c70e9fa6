"""The kernels against Python's %, which rounds as printf does."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halofind.parallel.threads import Threads
from halofind_formats.catalogues import printing
from halofind_formats.catalogues.pieces import Pieces, write_pieces
from halofind_formats.catalogues.printing import member_text, table_text

FORMATS = [".1f", ".2f", ".4f", ".5f", ".6f", ".8f", ".1g", ".4g", ".6g", ".7g", ".8g", ".6e"]


def joined(pieces):
    return b"".join(pieces).decode()


def check(values, text_format):
    lines = joined(table_text([values], [text_format])).splitlines()
    expected = [f"%{text_format}" % value for value in values.tolist()]
    assert [pair for pair in zip(lines, expected, strict=True) if pair[0] != pair[1]][:5] == []


@settings(max_examples=300)
@given(st.lists(st.floats(), min_size=1), st.sampled_from([*FORMATS, ".0f", ".11f", ".0e", "r"]))
def test_any_double(values, text_format):
    check(np.array(values), text_format)


@pytest.mark.parametrize("text_format", FORMATS)
def test_ties_and_their_neighbours(text_format):
    rng = np.random.default_rng(1)
    digits = rng.integers(0, 10 ** rng.integers(1, 15, 6000))
    powers = rng.integers(-25, 25, len(digits))
    halves = [float(f"{number}5e{power}") for number, power in zip(digits, powers, strict=True)]
    nines = [float(f"{'9' * n}5e{power}") for n in range(10) for power in range(-40, 35)]
    decades = [float(f"1e{power}") for power in range(-40, 41)]
    values = np.concatenate([halves, nines, decades, np.arange(2000) / 512, [0.0, 2.0**52]])
    values = np.concatenate([values, np.nextafter(values, 0), np.nextafter(values, np.inf)])
    check(np.concatenate([values, -values]), text_format)


@pytest.mark.parametrize("dtype", [np.int64, np.uint64, np.int32, np.uint8])
def test_integers_of_every_length(dtype):
    limits = np.iinfo(dtype)
    edges = [sign * 10**power + step for power in range(20) for step in (-1, 0) for sign in (1, -1)]
    edges = [edge for edge in (*edges, limits.min, limits.max) if limits.min <= edge <= limits.max]
    random = np.random.default_rng(2).integers(limits.min, limits.max, 2000, dtype)
    for values in (np.array(edges, dtype), random, random // 100, random >> 4 * random.itemsize):
        check(values, "d")


def test_ordinary_numbers_never_need_python(monkeypatch):
    monkeypatch.setattr(printing._Printer, "_slowly", None)
    check(np.array([0.125, -0.0, 3.5e19, 1234565e6, 1e-9]), ".6g")
    check(np.array([0.125, -0.0, 999999.999999996]), ".8f")


@pytest.mark.parametrize("threads", [1, 3])
def test_rows_keep_their_order_over_pieces(monkeypatch, threads):
    monkeypatch.setattr(printing, "_NUMBERS_PER_PIECE", 20)
    reals = np.random.default_rng(3).normal(size=100)
    reals[[0, 9, 10, 55, 99]] = np.nan, np.inf, 1e300, -np.inf, 5e-324
    pieces = table_text(
        [np.arange(100), reals], ["d", ".6g"], separator=",", threads=Threads(threads)
    )
    assert joined(pieces) == "".join(f"{row},{value:.6g}\n" for row, value in enumerate(reals))


@given(st.lists(st.lists(st.integers(0, 2**64 - 1), max_size=9), max_size=9), st.integers(2, 20))
def test_members_over_pieces(halos, piece):
    ids = np.array([member for halo in halos for member in halo], np.uint64)
    sizes = np.array([len(halo) for halo in halos], np.int64)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(printing, "_NUMBERS_PER_PIECE", piece)
        text = joined(member_text(np.arange(len(halos)) + 7, sizes, ids, ids % 12, Threads(2)))
    assert text == "".join(
        f"{len(halo)} {row + 7}\n" + "".join(f"{member}\t{member % 12}\n" for member in halo)
        for row, halo in enumerate(halos)
    )


@pytest.mark.parametrize("count", [1, 5])
def test_pieces_reach_their_places_in_whatever_order_they_are_printed(tmp_path, count):
    def print_from(start):
        time.sleep(0.05 * (start in (0, 17)))
        return [b"%d" % start, memoryview(b"," * (start % 3))]

    (path := tmp_path / "text").write_bytes(b"head:")
    write_pieces(path, 5, Pieces(print_from, range(60), Threads(count)))
    assert path.read_text() == "head:" + "".join(f"{n}{',' * (n % 3)}" for n in range(60))
