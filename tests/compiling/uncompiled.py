"""Runs `kilink compile`, and prints the kernels that Python code calls and that it did not reach."""

import ast
import importlib
from pathlib import Path

import kilink
from kilink.cli.compile import compile
from kilink.compiling.kernels import Kernel


def called_from_python(path):
    name = ".".join(path.relative_to(Path(kilink.__file__).parents[1]).with_suffix("").parts)
    names = vars(importlib.import_module(name))
    for statement in ast.parse(path.read_text()).body:
        is_function = isinstance(statement, ast.FunctionDef | ast.ClassDef)
        if is_function and not hasattr(names[statement.name], "py_func"):  # a kernel, or one run in lanes
            used = (names.get(node.id) for node in ast.walk(statement) if isinstance(node, ast.Name))
            yield from (value for value in used if isinstance(value, Kernel))


if __name__ == "__main__":
    compile.callback(jobs=None)
    paths = [path for path in Path(kilink.__file__).parent.rglob("*.py") if not path.name.startswith("__")]
    kernels = {kernel for path in paths for kernel in called_from_python(path)}
    print(*sorted(f"{k.__module__}.{k.__name__}" for k in kernels if not k._entry.overloads))
