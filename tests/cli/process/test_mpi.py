"""`mpiexec -n N halofind run`."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support.processes import HALOFIND, MPIEXEC, contents, execute
from support.snapshot_writers import Model, model_of_sample, write_gadget
from support.spheres import orbiting, particles_of, virialised


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def awkward_series(sample, folder):
    """A real box; a zoom with baryons and one halo across all ranks; fewer particles than ranks."""
    rng = np.random.default_rng(0)
    host = virialised(9000, 1e6)
    fine = particles_of(host, orbiting(host, 900, 0.6))
    positions = np.concatenate([fine.positions, rng.uniform(0, 10, (1000, 3))])
    zoom = Model(
        positions,
        np.concatenate([fine.velocities, np.zeros((1000, 3))]),
        np.concatenate([fine.masses * rng.uniform(0.5, 1.5, len(fine)), np.full(1000, 8e10)]),
        box=10,
        kinds=np.concatenate([rng.choice([0, 1, 4], len(fine)), np.full(1000, 2)]),
        energies=1.0,
    )
    models = {"box": model_of_sample(sample), "zoom": zoom, "pair": zoom.rows(slice(0, 2))}
    for name, model in models.items():
        write_gadget(folder / name, model)
    return [*models, "--length-unit", 1]


@pytest.mark.parametrize(
    ("ranks", "options"),
    [
        (1, ""),
        (2, "--format ahf,hdf5,csv --centres"),
        (3, ""),
        (3, "--membership watershed --main-branch cells --no-periodic"),
        (2, "--unbinding iter --centre potential --hosts contour --phase-space-profiles"),
        (5, "--max-cells 64 --threads 2"),
    ],
)
def test_the_same_bytes_as_without_mpi(cli, samples, tmp_path, ranks, options):
    arguments = ["run", *awkward_series(samples / "snapshot_002.hdf5", tmp_path), *options.split()]
    cli(*arguments, "-o", "serial")
    output = execute(*HALOFIND, *arguments, "-o", "ranks", ranks=ranks).stdout
    assert output.count("Found") == 3
    serial, distributed = contents(tmp_path / "serial"), contents(tmp_path / "ranks")
    assert len(serial["box.z0.000.AHF_halos"]) > 5000
    assert serial.keys() == distributed.keys()
    assert [name for name in serial if serial[name] != distributed[name]] == []


def test_one_failing_rank_stops_all_with_one_message(cli, samples, tmp_path):
    model = model_of_sample(samples / "snapshot_002.hdf5")
    write_gadget(tmp_path / "snap", model)
    cli("run", "snap", "-o", "out/a")
    earlier = contents(tmp_path / "out")
    model.velocities[-1] = np.nan
    write_gadget(tmp_path / "snap", model)
    done = execute(*HALOFIND, "run", "snap", "-o", "out/a", ranks=3, status=None)
    assert done.stderr.count("Error") == 1
    assert "snap: a velocity is not finite" in done.stderr
    assert "rank 2" in done.stderr
    assert contents(tmp_path / "out") == earlier


def test_an_interrupt_leaves_whole_catalogues_only(samples, tmp_path):
    names = [f"snap{number}" for number in range(200)]
    for name in names:
        (tmp_path / name).symlink_to(samples / "snapshot_002.hdf5")
    command = [MPIEXEC, "-n", "2", *HALOFIND, "run", *names, "-o", "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        next(line for line in job.stdout if b"Found" in line)
        job.send_signal(signal.SIGINT)
        assert b"Traceback" not in job.communicate(timeout=60)[1]
    finished = len(list((tmp_path / "out").glob("*_halos")))
    assert 0 < finished < len(names)
    assert len(list((tmp_path / "out").iterdir())) == 6 * finished


@pytest.mark.parametrize("rank", ["0", "1"])
def test_a_launcher_of_another_library_is_refused(samples, tmp_path, rank):
    env = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": rank}
    done = execute(*HALOFIND, "run", samples / "snapshot_002.hdf5", "-o", "a", env=env, status=1)
    assert "does not match the launcher" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_serial_commands_refuse_a_launcher(samples):
    done = execute(*HALOFIND, "info", samples / "snapshot_002.hdf5", ranks=2, status=None)
    assert "without mpiexec" in done.stderr


def test_a_serial_run_loads_no_mpi(samples):
    command = (sys.executable, "-X", "importtime", "-m", "halofind_cli", "run")
    imported = execute(*command, samples / "snapshot_002.hdf5", "-o", "a").stderr
    assert "llvmlite" in imported
    assert "mpi4py" not in imported


def test_ranks_fill_a_cold_cache_once(tmp_path):
    code = (
        "import numpy; from halofind.domain.curve import keys_of;"
        "from halofind.support.jit import on_compile; on_compile.append(lambda: print('compiled'));"
        "assert keys_of(numpy.full((1, 3), 2048, 'u4'))[0] == 7; print('done')"
    )
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    output = execute(sys.executable, "-c", code, ranks=4, env=env).stdout
    assert (output.count("compiled"), output.count("done")) == (
        2,
        4,
    )  # it and the arguments' reader


def test_the_communicator_and_the_array_interface(samples):
    script = Path(__file__).with_name("on_three_ranks.py")
    done = execute(sys.executable, "-m", "mpi4py", script, samples / "snapshot_002.hdf5", ranks=3)
    assert done.stdout.count("checked") == 3
