from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference data, which is not ours to distribute."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the reference data is not distributed with kilink; it belongs in ../shared/data")
    return SHARED_DATA


@pytest.fixture(autouse=True)
def _own_data_home(tmp_path_factory, monkeypatch):
    """`kilink stations --update` keeps its list there, and the user's must not leak in or be overwritten."""
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path_factory.getbasetemp() / "data-home"))
