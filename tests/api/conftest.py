import pyarrow.csv
import pytest

import kilink
from tests.cli.invoking import EXAMPLES, ITF


@pytest.fixture(scope="session")
def itf():
    return kilink.read(ITF)[0]


@pytest.fixture(scope="session")
def links(itf):
    return list(kilink.link(itf, jobs=1))


@pytest.fixture
def frame():
    pytest.importorskip("pandas")
    return pyarrow.csv.read_csv(EXAMPLES / "detections.csv").to_pandas()
