import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from halofind.errors import HalofindError
from halofind.properties.columns import HALO_COLUMNS, PROFILE_COLUMNS
from halofind_formats import open_catalogue, write_catalogue
from halofind_formats.catalogues.ahf_writer import write_ahf_set
from halofind_formats.catalogues.opening import read_settings
from halofind_formats.catalogues.options import WriteOptions
from halofind_formats.catalogues.writing import output_paths, write_run
from halofind_formats.conventions.names import SetName
from halofind_formats.outputs.atomic import OutputSet
from support.random_catalogue import assert_same_table, contents, random_catalogue

EVERYTHING = WriteOptions(format="ahf,hdf5,csv,rockstar", centres=True)


def python(code, folder):
    start = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r})\n"
        "from support.random_catalogue import random_catalogue\n"
        "from halofind_formats.catalogues.writing import *\n"
        "from halofind_formats.catalogues.options import WriteOptions\n"
    )
    command = [sys.executable, "-c", start + code]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("part", "declared"), [("halos", HALO_COLUMNS), ("profiles", PROFILE_COLUMNS)]
)
def test_tables_follow_the_declarations(tmp_path, part, declared):
    catalogue = random_catalogue()
    write_run(catalogue, tmp_path / "p", WriteOptions())
    header, *rows = (tmp_path / f"p.z1.000.AHF_{part}").read_text().splitlines()
    assert header == "#" + "".join(f"{each.name}({n})\t" for n, each in enumerate(declared, 1))
    table = getattr(catalogue, part)
    assert rows == [
        "\t".join(f"%{each.text_format}" % table[each.name][row] for each in declared)
        for row in range(len(table["npart"]))
    ]


def test_unique_ids_reach_every_file(tmp_path):
    catalogue = random_catalogue(4)
    catalogue.halos["hostHalo"] = np.array([-1, 0, 1, 0])
    write_run(catalogue, tmp_path / "p", replace(EVERYTHING, unique_ids=True, snapshot_id=71))
    a, b, c, d = range(71_000_000_000_001, 71_000_000_000_005)
    assert (tmp_path / "p.z1.000.AHF_substructure").read_text() == f"{a} 2\n{b} {d}\n{b} 1\n{c}\n"
    lines = (tmp_path / "p.z1.000.AHF_particles").read_text().splitlines()
    assert lines[:2] == ["4", f"{catalogue.halos['npart'][0]} {a}"]
    for ending in ("AHF_halos", "halos.h5", "halos.csv"):
        found = open_catalogue(tmp_path / f"p.z1.000.{ending}")
        assert found.halos["hostHalo"].tolist() == [-1, a, b, a]
        assert found.children(a).tolist() == [b, d]
    assert catalogue.halos["ID"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("ending", ["AHF_halos", "halos.h5", "halos.csv"])
@pytest.mark.parametrize("count", [0, 1, 12])
def test_record_comes_back(tmp_path, ending, count):
    catalogue = random_catalogue(count)
    catalogue.settings["snapshot"] = ' z 5\nsimu.x: "é" = \udcff\u2028 '
    log = ["simu.omega0 : 9", "reading a\n  simu.b: c: \udcff"]
    paths = write_run(catalogue, tmp_path / "p", EVERYTHING, log=lambda: log)
    assert paths == output_paths(tmp_path / "p", 1.0, EVERYTHING)
    assert sorted(paths) == sorted(tmp_path.iterdir())
    found = open_catalogue(tmp_path / f"p.z1.000.{ending}")
    assert (len(found), found.simulation) == (count, catalogue.simulation)
    assert (found.settings, found.values) == (catalogue.settings, catalogue.values)
    assert read_settings(tmp_path / f"p.z1.000.{ending}") == catalogue.settings
    lines = (tmp_path / "p.log").read_text(encoding="ascii").splitlines()
    simu = [line.split(":") for line in lines if line.strip().startswith("simu.")]
    assert [float(value) for _, value in simu] == [0.31, 0.69, 50, 1e9 / 3]


def test_record_of_another_redshift_is_not_believed(tmp_path):
    early = random_catalogue()
    late = replace(early, simulation=replace(early.simulation, scale_factor=1))
    for catalogue in (early, late):
        write_run(catalogue, tmp_path / "p", WriteOptions())
    found = open_catalogue(tmp_path / "p.z1.000.AHF_halos")
    assert (found.redshift, found.settings, found.values) == (1, {}, {})


def test_stale_companions_go(tmp_path):
    write_run(random_catalogue(), tmp_path / "p", WriteOptions(centres=True))
    for part in ("fpos", "mtree", "mtree_idx", "particles.gz"):
        (tmp_path / f"p.z1.000.AHF_{part}").touch()
    others = [tmp_path / "p.z2.000.AHF_halos", tmp_path / "p2.z1.000.AHF_fpos"]
    for path in others:
        path.touch()
    changed = replace(random_catalogue(), settings={"min_particles": "10"})
    paths = write_run(changed, tmp_path / "p", WriteOptions())
    assert sorted(tmp_path.iterdir()) == sorted(paths + others)


@pytest.mark.parametrize("rewritten", ["ahf", "hdf5"])
def test_another_runs_formats_are_kept_and_never_take_the_new_record(tmp_path, rewritten):
    first = random_catalogue()
    changed = replace(first, settings={"min_particles": "10"})
    write_run(first, tmp_path / "p", EVERYTHING)
    before = set(tmp_path.iterdir())
    for _ in range(2):
        warnings = []
        options = WriteOptions(format=rewritten, centres=True)
        write_run(changed, tmp_path / "p", options, warn=warnings.append)
        assert len(warnings) == 3 and "halos.csv is kept" in "".join(warnings)
    assert set(tmp_path.iterdir()) == before
    text, binary, table = (
        open_catalogue(tmp_path / f"p.z1.000.{ending}").settings
        for ending in ("AHF_halos", "halos.h5", "halos.csv")
    )
    expected = {"ahf": (changed.settings, first.settings), "hdf5": ({}, changed.settings)}
    assert (text, binary, table) == (*expected[rewritten], {})


def test_same_run_in_another_format_adds_to_the_files(tmp_path):
    text = write_run(random_catalogue(), tmp_path / "p", WriteOptions())
    binary = write_run(
        random_catalogue(), tmp_path / "p", WriteOptions(format="hdf5"), warn=pytest.fail
    )
    assert set(tmp_path.iterdir()) == {*text, *binary}


@pytest.mark.parametrize("kind", ["ahf", "hdf5"])
def test_file_size_limit_leaves_the_earlier_run(tmp_path, kind):
    write_run(random_catalogue(), tmp_path / "p", EVERYTHING)
    before = contents(tmp_path)
    done = python(
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))\n"
        f"write_run(random_catalogue(1000), 'p', WriteOptions(format={kind!r}))",
        tmp_path,
    )
    assert "HalofindError: cannot write p.z1.000." in done.stderr.splitlines()[-1]
    assert contents(tmp_path) == before


def test_text_run_does_not_import_h5py(tmp_path):
    code = "write_run(random_catalogue(), 'p', WriteOptions()); print('h5py' in sys.modules)"
    assert python(code, tmp_path).stdout == "False\n"


def test_set_under_another_tag(tmp_path):
    catalogue = random_catalogue(3)
    catalogue.halos |= {"ID": np.array([9, 4, 6]), "hostHalo": np.array([4, -1, 4])}
    with OutputSet() as outputs:
        write_ahf_set(catalogue, SetName.of_run(tmp_path / "p", 1, "TRK"), outputs)
    assert (tmp_path / "p.z1.000.TRK_substructure").read_text() == "4 2\n9 6\n"
    found = open_catalogue(tmp_path / "p.z1.000.TRK_halos")
    np.testing.assert_array_equal(
        found.members(6), catalogue.member_ids[-catalogue.halos["npart"][2] :]
    )


def test_hdf5_describes_itself(tmp_path):
    catalogue = random_catalogue(baryons=True)
    catalogue.settings["absolute_angular_momentum"] = "1"
    write_catalogue(catalogue, tmp_path / "c.hdf5")
    with h5py.File(tmp_path / "c.hdf5") as file:
        assert (file.attrs["format_version"], file["simulation"].attrs["box"]) == (1, 50)
        for group in file.values():
            assert all(
                each.attrs["description"] and "units" in each.attrs for each in group.values()
            )
        assert file["halos/Lx"].attrs["units"] == "Msun/h Mpc/h km/s"
        assert file["halos/R200m"].attrs["units"] == "comoving kpc/h"
        assert_same_table({k: v[...] for k, v in file["halos"].items()}, catalogue.halos)
        start, stop = file["offsets/members"][3:5]
        np.testing.assert_array_equal(file["members/id"][start:stop], catalogue.members(3))
        start, stop = file["offsets/profiles"][11:13]
        np.testing.assert_array_equal(file["profiles/r"][start:stop], catalogue.profile(11)["r"])


def test_hdf5_members_load_only_when_used(tmp_path):
    import tracemalloc

    catalogue = random_catalogue(3)
    catalogue.halos["npart"] = np.array([2_000_000, 3, 2])
    catalogue = replace(catalogue, member_ids=np.arange(2_000_005, dtype="u8"), member_kinds=None)
    write_catalogue(catalogue, tmp_path / "c.h5")
    tracemalloc.start()
    found = open_catalogue(tmp_path / "c.h5")
    members, peak = found.members(1), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert members.tolist() == [2_000_000, 2_000_001, 2_000_002]
    assert peak < 2_000_000
    found.member_ids[0] = 99
    assert open_catalogue(tmp_path / "c.h5").member_ids[0] == 0


def test_tables_that_do_not_fit_are_refused(tmp_path):
    catalogue = random_catalogue()
    catalogue.halos = {name: values[:3] for name, values in catalogue.halos.items()}
    with pytest.raises(HalofindError, match="Select the same haloes"):
        write_catalogue(catalogue, tmp_path / "c.hdf5")


@pytest.mark.parametrize("halo_id", [-1, 12, 2**70])
def test_unknown_halo(halo_id):
    with pytest.raises(HalofindError, match="no halo has the ID"):
        random_catalogue().members(halo_id)
