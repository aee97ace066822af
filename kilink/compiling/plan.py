"""The recorded plan: which kernels a command reaches, with which types, and what each of them calls.

It only lets kernels be compiled before they are called. Where it is out of date, a run compiles for itself.
`python -m tests.compiling.planning` writes it.
"""

import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from kilink.compiling.cache import has_any_variant

PLAN_FILE = Path(__file__).with_name("plan.json")


class Step(NamedTuple):
    module: str
    function: str
    is_entry: bool  # called from Python
    takes: list[str]  # keys of the plan's types
    calls: list[str]  # keys of its steps

    @property
    def is_done(self) -> bool:
        return has_any_variant(self.module, self.function, self.is_entry)


class Plan(NamedTuple):
    runs: dict[str, list[str]]  # each command's entries, in the order in which it reaches them
    types: dict[str, Any]  # as kinds.py describes them
    steps: dict[str, list[str]]  # by key: "search.reach._walk", with "()" for an entry and "#2" for a variant

    def step(self, key: str) -> Step:
        module, _, function = kernel_of(key).rpartition(".")
        takes, calls = self.steps[key]
        return Step(module, function, "()" in key, takes.split(), calls.split())

    def steps_left(self, entries: Iterable[str]) -> list[str]:
        """These entries and their callees that are not stored, each after all that it calls."""
        left: dict[str, None] = {}
        seen = set()

        def visit(key: str) -> None:
            seen.add(key)
            for callee in self.step(key).calls:
                if callee not in seen and not self.step(callee).is_done:
                    visit(callee)
                seen.add(callee)
            left[key] = None

        for entry in entries:
            visit(entry)
        return list(left)


def kernel_of(key: str) -> str:
    return "kilink." + key.partition("#")[0].removesuffix("()")


@cache
def recorded_plan() -> Plan:
    try:
        return Plan(**json.loads(PLAN_FILE.read_bytes()))
    except (OSError, ValueError):
        return Plan({}, {}, {})
