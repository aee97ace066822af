"""Compiles kernels and keeps the results on disk. Every private hook into numba is here.

numba would optimise, wrap for Python and translate each kernel, and then all of it again inside each caller.
Here a callee stays intermediate code, in a file of its own, so that any process can make it and any caller
use it. Only shared kernels and those that Python calls are finished into machine code.
"""

import gc
import hashlib
import inspect
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, errors, funcdesc, serialize, sigutils
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate

from kilink.compiling import ahead
from kilink.compiling.cache import file_name, store, stored

Kinds = tuple[numba.types.Type, ...]

# Reordering and fusing let loops use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}, "no_cfunc_wrapper": True}
# A callee inherits an unset option from its first caller, and would round by the order of compiling.
_OPTIONS |= {"forceinline": False}
_FIELD_TYPES = re.compile(r"\[type=.*;(?:True|False)")
_DAMAGED = (OSError, EOFError, pickle.UnpicklingError)


class Callee(NamedTuple):
    """A kernel as compiled for one set of types. Its name is that of its file and of its symbol."""

    name: str
    kinds: bytes  # pickled, as `returned` is: few readers need them
    returned: bytes
    calls: tuple[str, ...]
    is_shared: bool
    is_portable: bool  # holds no address that is good only in this process
    code: Any  # LLVM's bitcode, or the machine code of a shared kernel


_callees: dict[str, Callee] = {}
_shared_in_memory: dict[str, object] = {}


@cache
def _spelled(kind: numba.types.Type) -> str:
    """numba's own spelling leaves out the fields of a named tuple."""
    if isinstance(kind, numba.types.BaseTuple):
        named = (kind.instance_class, kind.fields) if isinstance(kind, numba.types.BaseNamedTuple) else ""
        return f"{named}({', '.join(map(_spelled, kind))})"
    return str(kind)


def _name_of(function: Callable[..., Any], kinds: Kinds, is_entry: bool) -> str:
    machine = cpu_target.target_context.codegen().magic_tuple(), numba.__version__, sys.version
    code, is_local = function.__code__, "<" in function.__qualname__  # then others may have its name
    which = is_local and (code.co_firstlineno, code.co_code, function.__closure__ and id(function))
    variant = hashlib.sha256(repr((which, *map(_spelled, kinds), machine)).encode()).hexdigest()[:16]
    return file_name(function.__module__, function.__name__.strip("<>"), variant, is_entry)


def _is_portable(function: Callable[..., Any], calls: tuple[str, ...]) -> bool:
    return not function.__closure__ and all(_callees[name].is_portable for name in calls)


def callee_named(name: str) -> Callee | None:
    """From memory or the disk, provided that all that it calls is there too."""
    for path in () if name in _callees else stored(name):
        with suppress(*_DAMAGED):
            callee = Callee(*pickle.loads(path.read_bytes()))
            if all(map(callee_named, callee.calls)):
                return _callees.setdefault(name, callee)
    return _callees.get(name)


def _load_shared(name: str) -> bool:
    """Make a shared kernel's symbol known to this process, after those that it needs."""
    for path in () if name in _shared_in_memory or name in _callees else stored(name):
        with suppress(*_DAMAGED):  # a warm start reads none of the callees that were merged into it
            return _load_machine_code(Callee(*pickle.loads(path.read_bytes())))
    return name in _shared_in_memory or (name in _callees and _load_machine_code(_callees[name]))


def _load_machine_code(callee: Callee) -> bool:
    needed, library = callee.code
    if is_whole := all(map(_load_shared, needed)):
        _shared_in_memory[callee.name] = cpu_target.target_context.codegen().unserialize_library(library)
    return is_whole


class _CalleeLibrary(codegen.JITCodeLibrary):
    """Holds one kernel and numba's own functions that it uses, unoptimised."""

    _linking_libraries: list[Any]
    calls: tuple[str, ...]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        module = self._final_module
        self.calls = tuple(function.name for function in module.functions if function.name in _callees)
        # Each copy of a function rounds in its own way, so none may stand in for another by name.
        for function in module.functions:
            if function.linkage.name == "linkonce_odr" and not function.is_declaration:
                function.linkage = "internal"

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(_for_linking(library), preserve=True)
        self._optimize_final_module()

    def rename(self, symbol: str, name: str) -> None:
        self._final_module.get_function(symbol).name = name

    @property
    def holds_addresses(self) -> bool:
        """Those are good only in this process."""
        return any(own.name.startswith("numba.dynamic") for own in self._final_module.global_variables)

    def code(self) -> Any:
        return self._final_module.as_bitcode()


@cache
def _for_linking(library: Any) -> Any:
    """The functions of one of numba's own libraries, such that a module takes only those that it calls."""
    module = llvm.parse_assembly(library.get_llvm_str())
    for function in module.functions:
        if function.linkage.name == "external" and not function.is_declaration:
            function.linkage = "linkonce_odr"
    return module


class _FinishedLibrary(_CalleeLibrary):
    """Takes in the kernels that it calls, and becomes machine code."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        self.enable_object_caching()
        self.shared: list[str] = []  # those that it calls by name

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        module, reached = self._final_module, list(self.calls)
        for name in reached:
            if (callee := _callees[name]).is_shared:
                _load_shared(name)
                self.shared.append(name)
            else:
                module.link_in(llvm.parse_bitcode(callee.code))
                reached += [other for other in callee.calls if other not in reached]
        for name in set(reached).difference(self.shared):
            module.get_function(name).linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)

    def finalize(self) -> None:
        codegen.JITCodeLibrary.finalize(self)

    def code(self) -> Any:
        return self.shared, self.serialize_using_object_code()


class _EntryCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> object:
        self.state.library = _FinishedLibrary(self.state.targetctx.codegen(), function.__name__)
        # numba tells symbols apart by counters, which two processes can share.
        twin = FunctionType(function.__code__, function.__globals__, None, None, function.__closure__)
        twin.__defaults__ = function.__defaults__
        twin.__qualname__ = _name_of(function, self.state.args, is_entry=True).rpartition("/")[2]
        with _garbage_kept():
            return super().compile_extra(twin)


@contextmanager
def _garbage_kept() -> Iterator[None]:
    """The compiler's many objects live on, and searching them takes a tenth of the time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class _DiskCache:
    """Stands in for numba's, which looks only at the kernel's own file, and imports the compiler to load."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, signature: object) -> str:
        return _name_of(self._function, sigutils.normalize_signature(signature)[0], is_entry=True)

    def _load(self, name: str, context: Any) -> object:
        for path in stored(name):
            with suppress(*_DAMAGED):
                rtsys.initialize(context)
                _, shared, own = pickle.loads(path.read_bytes())
                if all(map(_load_shared, shared)):
                    return compiler.CompileResult._rebuild(context, *own)
        return None

    def load_overload(self, signature: object, context: Any) -> object:
        if result := self._load(name := self._name(signature), context):
            return result
        ahead.wait_for(f"{self._function.__module__}.{self._function.__name__}")
        return self._load(name, context)

    def save_overload(self, signature: object, result: Any) -> None:
        library = result.library
        if _is_portable(self._function, library.calls) and not library.holds_addresses:
            store(self._name(signature), serialize.dumps((library.calls, library.shared, result._reduce())))


def entry_point(function: Callable[..., Any], options: dict[str, bool]) -> Callable[..., Any]:
    """What Python calls. It compiles on first use, or loads from the disk."""
    dispatcher = numba.njit(nogil=True, pipeline_class=_EntryCompiler, **_OPTIONS | options)(function)
    dispatcher._cache = _DiskCache(function)
    return dispatcher


def is_stored(function: Callable[..., Any], kinds: Kinds, is_entry: bool) -> bool:
    return bool(stored(_name_of(function, kinds, is_entry)))


def is_ready(entry: Any, arguments: tuple[object, ...]) -> bool:
    """Whether a call would need no compiling."""
    kinds = tuple(map(entry.typeof_pyval, arguments))
    return kinds in entry.overloads or is_stored(entry.py_func, kinds, is_entry=True)


def called_by_entry(function: Callable[..., Any], kinds: Kinds) -> tuple[str, ...]:
    """The names of the callees of a kernel that is stored."""
    return pickle.loads(stored(_name_of(function, kinds, is_entry=True))[0].read_bytes())[0]


def compile_callee(
    function: Callable[..., Any], kinds: Kinds, options: dict[str, bool], shared: bool
) -> Callee:
    if callee := callee_named(name := _name_of(function, kinds, is_entry=False)):
        return callee
    typing, target = cpu_target.typing_context, cpu_target.target_context
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), {"nopython": True, **_OPTIONS, **options})
    flags.no_compile = flags.no_cpython_wrapper = True
    library = (_FinishedLibrary if shared else _CalleeLibrary)(target.codegen(), function.__name__)
    try:
        result = compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library)
    except (errors.TypingError, KeyError) as error:
        # numba would repeat it, with every field's type, in each caller
        raise TypeError(f"in kernel {function.__name__}: {_FIELD_TYPES.sub('…', str(error))}") from None
    library.rename(result.fndesc.llvm_func_name, name)  # by which other kernels call it
    library.finalize()
    is_portable = _is_portable(function, library.calls) and not library.holds_addresses
    takes, returns = serialize.dumps(kinds), serialize.dumps(result.signature.return_type)
    callee = _callees[name] = Callee(name, takes, returns, library.calls, shared, is_portable, library.code())
    if shared:
        _shared_in_memory[name] = library
    if is_portable:
        store(name, pickle.dumps(tuple(callee)))
    return callee


def callee_type(function: Callable[..., Any], options: dict[str, bool], shared: bool) -> numba.types.Type:
    """What other kernels call. Literals and defaults count as their types, and so are compiled only once."""
    parameters = inspect.signature(function)

    @cache
    def declared(kinds: Kinds) -> object:
        callee = compile_callee(function, kinds, options, shared)
        returned = pickle.loads(callee.returned)
        descriptor = funcdesc.ExternalFunctionDescriptor(callee.name, returned, kinds)
        cpu_target.target_context.insert_user_function((function, kinds), descriptor)
        return returned(*kinds).replace(pysig=parameters)

    class Template(AbstractTemplate):
        key = function

        def generic(self, given: Kinds, _: object) -> object:
            left_out = list(parameters.parameters.values())[len(given) :]
            defaults = (numba.typeof(parameter.default) for parameter in left_out)
            return declared((*map(numba.types.unliteral, given), *defaults))

        def get_impl_key(self, signature: Any) -> object:
            return function, signature.args

    return numba.types.Function(Template)
