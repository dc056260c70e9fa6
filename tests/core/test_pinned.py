"""Each finder's catalogue of the sample, against stored values, so that no change goes unseen.

After a change that is meant to alter results, run this file as a script to store the new values,
and say in the commit why they moved.
"""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from halofind import Settings, find_haloes
from halofind.domain.collecting import new_collection
from halofind.mesh import octree
from halofind.parallel.scratch import with_scratch
from halofind.search import pairs
from halofind.unbinding import growth
from halofind.watershed import saddles
from halofind_formats import read_snapshot

SAMPLE = Path(__file__).parents[2] / "sample_inputs" / "snapshot_002.hdf5"
PINNED = Path(__file__).with_name("pinned.json")
FINDERS = {name: Settings(finder=name) for name in ("fof", "subfind", "skid", "bdm", "fof6d")}
FINDERS = {"phew": Settings(phase_space=False), **FINDERS, "default": Settings()}


def digest(finder):
    """Whole numbers exactly, and of the others a sum, which allows for a library's rounding."""
    found = find_haloes(*read_snapshot(SAMPLE), FINDERS[finder])
    tables = {"halos": found.halos, "profiles": found.profiles}
    return {
        "npart": " ".join(map(str, found.halos["npart"])),
        "hostHalo": " ".join(map(str, found.halos["hostHalo"])),
        "members": hashlib.sha256(found.member_ids.astype("<u8").tobytes()).hexdigest(),
        **{
            f"{table}.{name}": float(f"{np.abs(column).sum(dtype=float):.9g}")
            for table, columns in tables.items()
            for name, column in columns.items()
        },
    }


@pytest.mark.parametrize("finder", FINDERS)
def test_the_samples_catalogue_is_as_stored(finder):
    assert digest(finder) == {
        name: value if isinstance(value, str) else pytest.approx(value, rel=1e-6)
        for name, value in json.loads(PINNED.read_text())[finder].items()
    }


def test_nothing_changes_if_every_first_guess_of_room_is_too_small(monkeypatch):
    def members():
        found = find_haloes(*read_snapshot(SAMPLE), threads=3)
        return found.halos["npart"].tolist(), found.member_ids.tolist()

    def tiny_collection(lists, _):
        collections.append(new_collection(lists, 1))
        return collections[-1]

    def with_tiny_scratch(task, work, arguments, new_scratch, threads, **options):
        with_scratch(
            task, work, arguments, lambda size: new_scratch(size >> 12), threads, **options
        )

    expected, collections = members(), []
    monkeypatch.setattr(octree, "_ROOM", 0)
    monkeypatch.setattr(saddles, "_FIRST_ROOM", 0)
    monkeypatch.setattr(pairs, "_FIRST_ROOM", 0)
    monkeypatch.setattr(growth, "new_collection", tiny_collection)
    monkeypatch.setattr(growth, "with_scratch", with_tiny_scratch)
    assert members() == expected
    assert any(each.filled[0] > 1 for each in collections)


if __name__ == "__main__":
    PINNED.write_text(json.dumps({each: digest(each) for each in FINDERS}, indent=1) + "\n")
