"""The private hooks into numba. If a new numba breaks one, a test here fails."""

import ast
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from numba.core import codegen

from kilink.compiling import cache, machine_code
from kilink.compiling.kernels import inlined, kernel

MODULES = {
    "kilink/leaf.py": "from kilink.compiling.kernels import shared_kernel\n"
    "@shared_kernel\ndef leaf(x): return x + 1\n",
    "kilink/stem.py": "from kilink.compiling.kernels import kernel\nfrom kilink.leaf import leaf\n\n"
    "@kernel\ndef stem(x):\n    return 2 * leaf(x)\n",
}
PROGRAM = """
import sys, kilink
kilink.__path__.append("kilink")
from kilink.compiling.ahead import on_first_compile
from kilink.stem import stem
with on_first_compile(lambda: print("compiled")):
    print(stem(1), stem(1.0), "scipy.linalg" in sys.modules)
"""


@pytest.fixture
def run_program(tmp_path):
    (tmp_path / "kilink").mkdir()
    for name, text in MODULES.items():
        (tmp_path / name).write_text(text)
    checkout = str(cache._PACKAGE.parent)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": checkout}
    command = [sys.executable, "-B", "-P", "-c", PROGRAM]
    return lambda: subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()


def test_code_is_kept_until_a_callee_changes_or_it_is_damaged(run_program, tmp_path):
    assert run_program()[:3] == ["compiled", "4", "4.0"]
    assert run_program() == ["4", "4.0", "False"]  # loaded, and without the compiler's imports
    stored = list(tmp_path.rglob("*.kernel"))
    assert [(path.parent.name, path.name.split("-")[0]) for path in stored] == [("kilink.stem", "stem")] * 2
    stored[0].write_bytes(stored[0].read_bytes()[:100])
    assert run_program()[:3] == ["compiled", "4", "4.0"]
    for path in tmp_path.rglob("*.callee"):
        path.unlink()
    assert run_program()[:3] == ["compiled", "4", "4.0"]
    (tmp_path / "kilink/leaf.py").write_text(MODULES["kilink/leaf.py"].replace("x + 1", "x + 2"))
    assert run_program()[:3] == ["compiled", "6", "6.0"]


def test_a_callee_is_compiled_once_and_finished_only_inside_its_caller(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    begun, finished = [], []
    begin, finish = machine_code._CalleeLibrary.__init__, codegen.JITCodeLibrary._finalize_final_module
    monkeypatch.setattr(
        machine_code._CalleeLibrary, "__init__", lambda *a: (begun.append(a[2]), begin(*a))[1]
    )
    monkeypatch.setattr(
        codegen.JITCodeLibrary, "_finalize_final_module", lambda it: (finished.append(it.name), finish(it))[1]
    )

    @inlined
    def item(values, k=0):
        return values[k]

    @kernel
    def total(values):
        return item(values) + item(values, 1) + item(values, 2)

    assert total(np.array([1.0, 2.0, 4.0])) == 7.0
    assert begun == ["total", "item"]
    assert "total" in finished and "item" not in finished


def test_a_read_only_install_keeps_its_code_in_the_users_cache(monkeypatch, tmp_path):
    (tmp_path / "package").write_text("a file, so that not even root can make a folder in it")
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "package")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert kernel(lambda x: -x)(3) == -3
    assert len(list((tmp_path / "home" / "kilink").rglob("*.kernel"))) == 1
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "package"))
    assert cache.writable_cache() is None
    assert kernel(lambda x: x * x)(3) == 9


def test_a_typing_error_names_the_kernel_at_fault(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @kernel
    def misspelt(record):
        return record.mjb

    with pytest.raises(TypeError, match=r"(?s)in kernel misspelt: .*mjb"):
        kernel(lambda records: misspelt(records[0]))(np.zeros(1, [("mjd", "f8")]))


def test_a_callee_takes_no_option_from_its_first_caller(monkeypatch, tmp_path):
    """Else its code, and so its rounding, would differ between processes that compile in another order."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    inlining, compile_extra = {}, machine_code.compiler.compile_extra

    def recorded(*given, **named):
        inlining[given[2].__name__] = (named.get("flags") or given[5]).forceinline
        return compile_extra(*given, **named)

    monkeypatch.setattr(machine_code.compiler, "compile_extra", recorded)

    @kernel
    def inner(x):
        return 3 * x

    @inlined
    def middle(x):
        return inner(x) + 1

    @kernel
    def outer(x):
        return middle(x) + 1

    assert outer(2) == 8
    assert inlining == {"outer": False, "middle": True, "inner": False}


def test_no_summing_kernel_uses_what_numba_compiles_once_for_all_callers():
    """Its freedom to reorder would pass to every later caller in that process, and not to those in others."""
    kernels = [
        node
        for path in cache._PACKAGE.rglob("*.py")
        if "@summing_kernel" in (source := path.read_text())
        for node in ast.parse(source).body
        if "summing_kernel" in map(ast.unparse, getattr(node, "decorator_list", ()))
    ]
    assert kernels
    for node in kernels:
        assert not re.search(r"\*\*|\b(pow|hypot|complex)\(", ast.unparse(node)), node.name
