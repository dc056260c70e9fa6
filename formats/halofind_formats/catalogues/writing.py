"""Writes a run's files, or one catalogue in the format that its name asks for."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from halofind.catalogue import Catalogue
from halofind.errors import HalofindError
from halofind.parallel.communicator import Communicator
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array
from halofind_formats.access.notices import notify
from halofind_formats.catalogues import parameter
from halofind_formats.catalogues.ahf_writer import remove_set, set_paths, write_ahf_set
from halofind_formats.catalogues.options import IDS_PER_SNAPSHOT, WriteOptions
from halofind_formats.catalogues.printing import write_text
from halofind_formats.conventions import schema
from halofind_formats.conventions.catalogue_formats import FORMATS, format_named
from halofind_formats.conventions.names import SetName, part_of, target_format
from halofind_formats.outputs import seals
from halofind_formats.outputs.atomic import OutputSet
from halofind_formats.outputs.replacing import check_outputs, check_writable


def output_paths(prefix: Path | str, redshift: float, options: WriteOptions) -> list[Path]:
    """The files that `write_run` writes. The first is a catalogue."""
    name = SetName.of_run(prefix, redshift)
    parts = ["halos", "profiles", "particles", "substructure"] + ["centres"] * options.centres
    text = [name.path(part) for part in parts if "ahf" in options.format]
    others = [name.other_format(each.name) for each in FORMATS if each.name in options.format]
    return [*text, *others, name.parameter, name.log]


def check_run_outputs(
    prefix: Path | str, redshift: float, options: WriteOptions, inputs: Iterable[Path]
) -> None:
    """Refuse now what `write_run` would refuse."""
    check_writable(prefix)
    stale = set_paths(SetName.of_run(prefix, redshift)) if "ahf" in options.format else []
    check_outputs(output_paths(prefix, redshift, options), inputs, stale=stale)


def check_target(path: Path) -> None:
    """Refuse now what would be refused for a catalogue of this name, its record aside."""
    stale = set_paths(SetName.of(path)) if target_format(path) == "ahf" else []
    check_outputs([path], stale=stale)


def write_run(
    catalogue: Catalogue,
    prefix: Path | str,
    options: WriteOptions,
    *,
    log: Callable[[], list[str]] = list,
    warn: Callable[[str], None] = notify,
    comm: Communicator | None = None,
    threads: Threads | None = None,
) -> list[Path]:
    """Write all of a run's files, or none. Collective: each rank gives its block of rows."""
    comm = comm or Communicator()
    redshift = catalogue.redshift
    if redshift is None:
        raise ValueError("a run's catalogue needs its simulation")
    name = SetName.of_run(prefix, redshift)
    catalogue = _as_asked(catalogue, options)
    with OutputSet(comm, claim=name.parameter, warn=warn) as outputs:
        if "ahf" in options.format:
            write_ahf_set(catalogue, name, outputs, comm=comm, threads=threads)
        for each in FORMATS:
            if each.name in options.format:
                each.module.write(catalogue, name.other_format(each.name), outputs, comm, threads)
        rows = {part: comm.total(count) for part, count in _row_counts(catalogue).items()}
        if comm.rank == 0:  # every rank has closed its files by now
            if "ahf" in options.format:
                _remove_unsigned_set(prefix, redshift, outputs)
            outdated = _outdated_formats(catalogue, name, options)
            for path in outdated.values():
                warn(f"{path} is kept from an earlier run, which may have had other settings")
            text = parameter.parameter_text(catalogue, name, list(outdated))
            write_text(outputs, name.parameter, text + _listing(name, outputs, rows, threads))
            write_text(outputs, name.log, parameter.log_text(catalogue, log()))
    written = {*outputs.paths, name.parameter, name.log}
    return [path for path in output_paths(prefix, redshift, options) if path in written]


def write_catalogue(catalogue: Catalogue, path: Path | str) -> list[Path]:
    """Write a catalogue in the format of the path's ending, and return the files written.

    The endings are `.AHF_halos` (with its companions), `.hdf5` or `.h5`, `.csv`, `.list` and
    `.subfind`. Another program's file of that name is kept as `.orig`, with a warning. A
    snapshot or a write-protected file is refused.
    """
    check_target(Path(path))
    with OutputSet() as outputs:
        stage_catalogue(catalogue, Path(path), outputs)
    return outputs.paths


def stage_catalogue(
    catalogue: Catalogue,
    path: Path,
    outputs: OutputSet,
    *,
    with_record: bool = True,
    threads: Threads | None = None,
) -> None:
    format_name = target_format(path)
    if fault := schema.length_fault(catalogue):
        raise HalofindError(f"cannot write {path}: {fault}. Select the same haloes in every table")
    if format_name != "ahf":
        format_named(format_name).module.write(catalogue, path, outputs, Communicator(), threads)
        return
    write_ahf_set(catalogue, SetName.of(path), outputs, threads=threads)
    if with_record:
        stage_record(catalogue, SetName.of(path), outputs)


def stage_record(catalogue: Catalogue, name: SetName, outputs: OutputSet) -> None:
    """Stage `.parameter`, and `.log` unless the one that is there has the same numbers."""
    listing = _listing(name, outputs, _row_counts(catalogue))
    write_text(outputs, name.parameter, parameter.parameter_text(catalogue, name) + listing)
    if not parameter.log_numbers(catalogue).items() <= parameter.read_log(name.log).items():
        write_text(outputs, name.log, parameter.log_text(catalogue, []))


def _row_counts(catalogue: Catalogue) -> dict[str, int]:
    centres = next(iter((catalogue.centres or {}).values()), ())
    return {"halos": len(catalogue), "centres": len(centres)}


def _listing(
    name: SetName, outputs: OutputSet, rows: dict[str, int], threads: Threads | None = None
) -> str:
    """Lines of `.parameter` by which the staged text files are known again, and known as whole."""
    staged = set(outputs.paths)
    paths = [path for path in (*set_paths(name), name.other_format("csv")) if path in staged]
    return "".join(
        seals.listing_line(path, seal, rows.get(part_of(path) or "halos"))
        for path, seal in zip(paths, (threads or Threads(1)).map(outputs.seal, paths), strict=True)
    )


def _remove_unsigned_set(prefix: Path | str, redshift: float, outputs: OutputSet) -> None:
    """Release 0.1.0 named a catalogue beyond a = 1 without the sign. It must not stay as a twin."""
    unsigned = SetName.of_run(prefix, abs(redshift))
    if unsigned != SetName.of_run(prefix, redshift):
        with contextlib.suppress(HalofindError):
            record = parameter.read_record(unsigned)
            run = record.simulation if "program" in record.provenance else None
            if run and run.redshift < 0:  # only a record of that very name has a provenance
                remove_set(unsigned, outputs)


def unique_ids(rows: Array, options: WriteOptions) -> Array:
    """The IDs that the files give to those rows of a catalogue; -1 stays."""
    if not options.unique_ids:
        return rows
    if options.snapshot_id is None:
        raise HalofindError("--unique-ids needs the snapshot's number. Give --snapshot-id")
    first = options.snapshot_id * IDS_PER_SNAPSHOT + 1
    return np.where(rows < 0, -1, rows.astype(np.int64) + first)


def _as_asked(catalogue: Catalogue, options: WriteOptions) -> Catalogue:
    halos = dict(catalogue.halos)
    if options.tangos_ids:  # IDs are still the rows, over all ranks
        halos[schema.TANGOS_COLUMN.name] = halos["ID"].astype(np.int64) + 1
    if options.unique_ids:
        halos |= {name: unique_ids(halos[name], options) for name in ("ID", "hostHalo")}
    layout = {"halo_names": options.halo_names, "extra_columns": str(int(options.extra_columns))}
    return replace(
        catalogue,
        halos=halos,
        centres=catalogue.centres if options.centres else None,
        provenance=catalogue.provenance | layout,
    )


def _outdated_formats(
    catalogue: Catalogue, name: SetName, options: WriteOptions
) -> dict[str, Path]:
    """The earlier catalogues, in formats not written now, that the new `.parameter` may not fit."""
    paths = {"ahf": name.existing("halos")} | {
        each.name: name.other_format(each.name) for each in FORMATS
    }
    left = {
        each: path
        for each, path in paths.items()
        if each not in options.format and path and path.is_file()
    }
    with contextlib.suppress(HalofindError):
        earlier = parameter.read_record(name)
        layout = dict.fromkeys(
            ("format", "halo_names", "extra_columns", "tangos_ids", "centres"), ""
        )
        if (
            earlier.settings | layout == catalogue.settings | layout
            and earlier.simulation == catalogue.simulation
            and earlier.provenance.get("program") == schema.THIS_PROGRAM
        ):
            return {each: left[each] for each in parameter.outdated_formats(name) if each in left}
    return left
