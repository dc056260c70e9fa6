"""Compiled kernels on disk, safe to share between nodes with different CPUs and no file locks.

numba's own cache has an index of numbered files. Two writers can both take number 1, after which
one CPU's entry points to the other's machine code. Here a file is named by all that it depends on,
and appears whole, so writers that race only replace a file with its equal.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import pickle
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from halofind.support.machine_code import MachineCode

if sys.platform != "win32":
    import fcntl

# The slowest kernel compiles in a few seconds, so a longer wait means that the holder is stuck.
_PATIENCE_SECONDS = 20.0
_POLL_SECONDS = 0.05
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_PROJECT_IMPORT = re.compile(rb"^from (halofind[\w.]*) import (\w*)", re.MULTILINE)
_NUMBA_SETTINGS = "BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT"
# These decide how any kernel is compiled and called.
_CALLING_STAMP = hashlib.sha256(
    b"".join(
        Path(__file__).with_name(f"{name}.py").read_bytes()
        for name in ("arguments", "compilers", "entries", "machine_code", "simd_code")
    )
).hexdigest()


def cached(
    function: Callable[..., Any], signature: str, compile_it: Callable[[str], MachineCode | None]
) -> MachineCode | None:
    """From the cache, or else from `compile_it(name)`. Any fault in the cache costs only that."""
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    module, stamp = function.__module__, source_stamp(function.__module__)
    key = module, stamp, function.__code__.co_firstlineno, pickle.dumps(closure), signature
    digest = hashlib.sha256(repr((key, _environment())).encode()).hexdigest()[:24]
    name = f"{function.__name__}_{digest}"
    try:
        path = _cache_root() / f"{module}-{stamp}" / f"{name}.kernel"
    except OSError:
        return compile_it(name)
    if code := _load(path):
        return code
    with _taking_turn(path):
        if not (code := _load(path)) and (code := compile_it(name)):
            with contextlib.suppress(OSError):  # such as a full disk
                content = pickle.dumps(tuple(code))
                _write_whole(path, hashlib.sha256(content).digest() + content)
    return code


@functools.cache
def _environment() -> str:
    """All that machine code depends on besides its source. numba is not imported to ask it."""
    import llvmlite.binding

    found = importlib.util.find_spec("numba")
    numba = Path((found and found.origin) or "")
    version = b"".join(
        each.read_bytes() for each in (numba, numba.with_name("_version.py")) if each.exists()
    )
    try:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    facts = (
        hashlib.sha256(version).hexdigest(),
        llvmlite.__version__,
        llvmlite.binding.get_process_triple(),
        llvmlite.binding.get_host_cpu_name(),
        features,
        sys.version_info[:2],
        sys.abiflags if sys.platform != "win32" else "",
        [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SETTINGS],
        _CALLING_STAMP,
    )
    return repr(facts)


@contextlib.contextmanager
def _taking_turn(path: Path) -> Iterator[None]:
    """Let one process compile while the others wait. That saves work, but is never needed."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with contextlib.ExitStack() as locks:
        with contextlib.suppress(OSError):  # some cluster file systems have no locks
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = locks.enter_context(path.with_suffix(".lock").open("ab"))
            while sys.platform != "win32" and time.monotonic() < deadline and not path.exists():
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(_POLL_SECONDS)
        yield


def _load(path: Path) -> MachineCode | None:
    """None if the file is missing or damaged."""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            return MachineCode(*pickle.loads(content))
    return None


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_suffix(f".{os.urandom(8).hex()}")  # process IDs repeat between nodes
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@functools.cache
def _cache_root() -> Path:
    """The first folder that can be written to. The installation itself may be read-only."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home_cache)):
        with contextlib.suppress(OSError):
            root = Path(base, "halofind")
            root.mkdir(parents=True, exist_ok=True)
            if os.access(root, os.W_OK):
                return root
    with contextlib.suppress(OSError, AttributeError):
        root = Path(tempfile.gettempdir(), f"halofind-{os.getuid()}")
        root.mkdir(mode=0o700, exist_ok=True)
        if root.lstat().st_uid == os.getuid():  # cached code is run, so it must be our own
            return root
    return Path(tempfile.mkdtemp(prefix="halofind-"))


@functools.cache
def source_stamp(module_name: str) -> str:
    """A hash of a module and of all the project's modules that it imports.

    numba looks at a kernel's own file only, and so misses changes in what the kernel calls.
    """
    source = Path(sys.modules[module_name].__file__ or "").read_bytes()
    digest = hashlib.sha256(source)
    for package, name in _PROJECT_IMPORT.findall(source):
        submodule = f"{package.decode()}.{name.decode()}"
        imported = submodule if submodule in sys.modules else package.decode()
        if imported in sys.modules and not hasattr(sys.modules[imported], "__path__"):
            digest.update(source_stamp(imported).encode())
    return digest.hexdigest()[:16]
