"""Compiles kernels and keeps the machine code on disk. Every private hook into numba is here.

numba would optimise, wrap for Python and translate each kernel, and then all of it again inside each caller.
Here a callee stays intermediate code. Only the kernels that Python calls are finished and stored, each with
the shared kernels that it needs.
"""

import gc
import hashlib
import inspect
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

import numba
from numba.core import codegen, compiler, errors, event, serialize, sigutils
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate

_PACKAGE = Path(__file__).parents[1]
_OWN_IMPORT = re.compile(rb"^from (kilink[\w.]*) import \(?\s*([\w\s,]*?)\)?$", re.MULTILINE)
# Reordering and fusing let loops use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}, "no_cfunc_wrapper": True}
# A callee inherits an unset option from its first caller, and would round by the order of compiling.
_OPTIONS |= {"forceinline": False}
_FIELD_TYPES = re.compile(r"\[type=.*;(?:True|False)")
_RELEASES_KEPT = 8
_shared_in_memory: dict[str, object] = {}  # by symbol


def cache_folders() -> list[Path]:
    """Machine code is read from any of these, and written to the first that allows it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "kilink")]
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "kilink")
    return [_PACKAGE / "__pycache__", own]


def writable_cache() -> Path | None:
    for folder in cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


@cache
def _source_digest(module: str) -> str:
    """Of a module's source and of all of kilink that it imports: a callee or a constant may have changed."""
    path = getattr(sys.modules.get(module), "__file__", None)
    source = Path(path).read_bytes() if path else b""
    imported = []
    for package, names in _OWN_IMPORT.findall(source):
        imported += [package, *(b"%b.%b" % (package, name) for name in re.findall(rb"\w+", names))]
    digests = "".join(_source_digest(name.decode()) for name in imported if name.decode() in sys.modules)
    return hashlib.sha256(source + digests.encode()).hexdigest()


class _DiskCache:
    """Stands in for numba's, which looks only at the kernel's own file, and imports the compiler to load."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, f"{function.__module__}.{function.__name__}"

    def _file_name(self, signature: object) -> str:
        machine = cpu_target.target_context.codegen().magic_tuple(), numba.__version__, sys.version
        kinds = hashlib.sha256(repr((sigutils.normalize_signature(signature)[0], machine)).encode())
        return f"{self._name}-{kinds.hexdigest()[:16]}-{_source_digest(self._module)[:16]}.kernel"

    def files(self, signature: object) -> list[Path]:
        name = self._file_name(signature)
        return [folder / name for folder in cache_folders() if os.path.isfile(folder / name)]

    def load_overload(self, signature: object, context: Any) -> object:
        for path in self.files(signature):
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                rtsys.initialize(context)
                shared, own = pickle.loads(path.read_bytes())
                for library in shared:
                    if library[0] not in _shared_in_memory:
                        _shared_in_memory[library[0]] = context.codegen().unserialize_library(library)
                return compiler.CompileResult._rebuild(context, *own)
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        if (folder := writable_cache()) and not result.library.has_dynamic_globals:
            name = self._file_name(signature)
            draft = folder / f"{name}.{os.urandom(4).hex()}"
            shared = [library.serialize_using_object_code() for library in result.library.shared]
            with suppress(OSError):  # a full disk costs only the time to compile again
                draft.write_bytes(serialize.dumps((shared, result._reduce())))
                draft.replace(folder / name)
                releases = sorted(folder.glob(name.rpartition("-")[0] + "-*"), key=os.path.getmtime)
                for old in releases[:-_RELEASES_KEPT]:
                    old.unlink()


class _CalleeLibrary(codegen.JITCodeLibrary):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        self._finalized = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _FinishedLibrary(_CalleeLibrary):
    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        self.enable_object_caching()
        self.shared: list[_FinishedLibrary] = []  # that it calls by name, each after those that it needs

    def finalize(self) -> None:
        """Callers are linked before their callees, since the linker drops what nothing yet refers to."""
        graph, waiting = {}, [self]
        while waiting:
            if (library := waiting.pop()) not in graph:
                unlinked = library is self or type(library) is _CalleeLibrary
                graph[library] = library._linking_libraries if unlinked else []
                waiting += graph[library]
        *callees, _ = TopologicalSorter(graph).static_order()
        shared = [library for library in callees if isinstance(library, _FinishedLibrary)]
        self.shared = list(
            dict.fromkeys(needed for library in shared for needed in (*library.shared, library))
        )
        self._linking_libraries = [library for library in reversed(callees) if library not in shared]
        codegen.JITCodeLibrary.finalize(self)

    def _optimize_final_module(self) -> None:
        # Each copy of a callee rounds in its own way, so none may stand in for another by name.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and not function.is_declaration:
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _EntryCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> object:
        self.state.library = _FinishedLibrary(self.state.targetctx.codegen(), function.__name__)
        collecting = gc.isenabled()
        gc.disable()  # the compiler's many objects live on, and searching them takes a tenth of the time
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def entry_point(function: Callable[..., Any], options: dict[str, bool]) -> Callable[..., Any]:
    """What Python calls. It compiles on first use, or loads from the disk."""
    dispatcher = numba.njit(nogil=True, pipeline_class=_EntryCompiler, **_OPTIONS | options)(function)
    dispatcher._cache = _DiskCache(function)
    return dispatcher


def is_ready(entry: Any, arguments: tuple[object, ...]) -> bool:
    """Whether a call would need no compiling."""
    kinds = tuple(map(entry.typeof_pyval, arguments))
    return kinds in entry.overloads or bool(entry._cache.files(kinds))


def callee_type(function: Callable[..., Any], options: dict[str, bool], shared: bool) -> numba.types.Type:
    """What other kernels call. Literals and defaults count as their types, and so are compiled only once."""
    typing, target, parameters = (
        cpu_target.typing_context,
        cpu_target.target_context,
        inspect.signature(function),
    )
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), {"nopython": True, **_OPTIONS, **options})
    flags.no_compile = flags.no_cpython_wrapper = True

    @cache
    def compiled(kinds: tuple[numba.types.Type, ...]) -> object:
        library = (_FinishedLibrary if shared else _CalleeLibrary)(target.codegen(), function.__name__)
        try:
            result = compiler.compile_extra(typing, target, function, kinds, None, flags.copy(), {}, library)
        except (
            errors.TypingError,
            KeyError,
        ) as error:  # numba would repeat it, with every field's type, in each caller
            raise TypeError(f"in kernel {function.__name__}: {_FIELD_TYPES.sub('…', str(error))}") from None
        library._name = result.fndesc.llvm_func_name
        library.finalize()
        target.insert_user_function((function, kinds), result.fndesc, [library])
        return result.signature.replace(pysig=parameters)

    class Template(AbstractTemplate):
        key = function

        def generic(self, given: tuple[numba.types.Type, ...], _: object) -> object:
            left_out = list(parameters.parameters.values())[len(given) :]
            defaults = (numba.typeof(parameter.default) for parameter in left_out)
            return compiled((*map(numba.types.unliteral, given), *defaults))

        def get_impl_key(self, signature: Any) -> object:
            return function, signature.args

    return numba.types.Function(Template)


@contextmanager
def on_first_compile(announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce` once, if anything inside the block is compiled rather than loaded."""

    once = cache(announce)

    class Listener(event.Listener):
        on_start, on_end = staticmethod(lambda _: once()), staticmethod(lambda _: None)

    with event.install_listener("numba:compile", Listener()):
        yield
