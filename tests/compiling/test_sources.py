from kilink.compiling.sources import imported_by

SOURCE = '''"""Prose that goes on
from kilink to its users."""
from kilink.orbits import kepler
from kilink.orbits.vectors import (
    Vector,  # of three
    dot,
)
import kilink.caps as caps
from numba import njit

def later():
    from kilink.errors import KilinkError
'''


def test_every_form_of_import_is_found(tmp_path):
    (path := tmp_path / "module.py").write_text(SOURCE)
    at_the_top = ["__init__.py", "kepler.py", "vectors.py", "caps.py"]
    assert [found.name for found in imported_by(path, inside_blocks=False)] == at_the_top
    assert [found.name for found in imported_by(path, inside_blocks=True)] == [*at_the_top, "errors.py"]
