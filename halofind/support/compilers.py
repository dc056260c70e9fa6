"""Makes a kernel's machine code with numba. Only a run that must compile imports this.

A subroutine is left as LLVM's code, to be optimised as a part of each kernel that calls it. numba
would optimise it, with all that it calls, and make machine code that never runs. That would be
repeated at each level of calls.
"""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from halofind.support.addresses import compiled_for
from halofind.support.entries import add_entry
from halofind.support.machine_code import MachineCode, name_common_arrays

_PUBLIC_OPTIONS = {"nogil": True, "error_model": "numpy"}
_PRIVATE_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def plain_njit(function: Callable[..., Any]) -> Any:
    """For a Python, numpy or numba whose private parts are not as expected."""
    _warn_of_compiling()
    name_common_arrays()
    return numba.njit(**_PUBLIC_OPTIONS)(function)


@functools.cache
def _warn_of_compiling() -> None:
    warnings.warn(
        f"halofind does not know numba {numba.__version__} with this Python and numpy, so it "
        "compiles its kernels in every run. The results are the same. Upgrade halofind, or "
        "install an older numba",
        stacklevel=1,
    )


def name_numbas_helpers() -> None:
    """Let machine code find the functions that numba has written in C."""
    numba.core.registry.cpu_target.target_context.refresh()


def dispatcher_of(function: Callable[..., Any], inline: bool) -> Any:
    if not _numba_is_as_expected():
        return plain_njit(function)
    options = _PUBLIC_OPTIONS | _PRIVATE_OPTIONS | {"forceinline": inline}
    made = numba.njit(**options, pipeline_class=_SubroutineCompiler)(function)
    # numba would compile a callee again for each constant that it is called with.
    resolve = made.get_call_template
    made.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return made


def machine_code_of(function: Any, arguments: tuple[Any, ...], name: str) -> MachineCode | None:
    """Of a subroutine for the types of these arguments, with an entry of that name."""
    if not _numba_is_as_expected():
        return None
    name_common_arrays()
    with global_compiler_lock:
        compiled = compiled_for(function, tuple(map(numba.typeof, arguments)))
        library = compiled.target_context.codegen().create_library("kernel")
        library.enable_object_caching()
        library._optimize_final_module = functools.partial(_optimise_as_one, library)
        results = add_entry(library, compiled, name)
        _, _, (object_file, _) = library.serialize_using_object_code()
        if library.has_dynamic_globals:
            raise TypeError(f"{name} refers to an address in this process, so it cannot be stored")
        declared = [each.name for each in library._final_module.functions if each.is_declaration]
    imports = [each for each in declared if not each.startswith("llvm.")]
    is_tuple = isinstance(compiled.signature.return_type, numba.types.BaseTuple)
    return MachineCode(name, object_file, imports, results, is_tuple)


@functools.cache
def _numba_is_as_expected() -> bool:
    """Whether numba still has the private parts that this module relies on."""
    try:
        probe = numba.njit(lambda: None)
        library = probe.targetctx.codegen().create_library("probe")
        argument_counts = {
            library._optimize_final_module: 0,
            library.serialize_using_object_code: 0,
            numba.core.compiler.Compiler: 7,
            probe.compile: 1,
            probe.get_call_template: 2,
            numba.types.unliteral: 1,
        }
        options = *_PRIVATE_OPTIONS, "forceinline"
        return (
            all(len(inspect.signature(each).parameters) == n for each, n in argument_counts.items())
            and all(hasattr(probe.targetdescr.options, name) for name in options)
            and {"_final_module", "_shared_module"} <= vars(library).keys()
            and (numba.core.callconv.PICKLE_BUF_IDX, numba.core.callconv.PICKLE_BUFSZ_IDX) == (0, 1)
        )
    except Exception:
        return False


class _SubroutineCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        library = target.codegen().create_library("subroutine")
        library._optimize_final_module = functools.partial(_keep_for_callers, library)
        super().__init__(typing, target, library, *others)


def _optimise_as_one(library: Any) -> None:
    """A kernel's own copy of a subroutine can drop the many arguments that it does not use."""
    for function in library._final_module.functions:
        if function.linkage == binding.Linkage.linkonce_odr:
            function.linkage = "internal"
    type(library)._optimize_final_module(library)


def _keep_for_callers(library: Any) -> None:
    """The library's own module keeps its variables only: linking drops what nothing calls."""
    whole, variables = library._final_module, binding.parse_assembly("")
    for function in whole.functions:
        if not function.is_declaration and function.linkage == binding.Linkage.external:
            function.linkage = "linkonce_odr"
    variables.triple, variables.data_layout = whole.triple, whole.data_layout
    variables.link_in(whole, preserve=True)
    library._shared_module, library._final_module = whole, variables
