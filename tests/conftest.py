import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.standing")
from tests import releases  # noqa: E402
from tests.standing import Standing  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

os.environ.update(NO_PROXY="*", no_proxy="*")  # A developer's proxy must not catch the tests.

ROOT = Path(__file__).parent.parent


def pytest_addoption(parser):
    parser.addoption("--sweeps", action="store_true", help="Also run the exhaustive fault sweeps.")


def pytest_runtest_setup(item):
    if item.get_closest_marker("sweep") and not item.config.getoption("--sweeps"):
        pytest.skip("an exhaustive sweep; give --sweeps")


@pytest.fixture(scope="session")
def public_data():
    """Other people's files, which the repository does not hold: NYC sites, Bristol circuits."""
    folder = Path(os.environ.get("PPMCSA_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data files are absent; point PPMCSA_TEST_DATA at their folder")
    return folder


@pytest.fixture(params=releases.COMMITS, ids="v{}".format)
def release(request, tmp_path_factory):
    return releases.installed(request.param, tmp_path_factory)


@pytest.fixture
def standing(tmp_path):
    """A testbed of its own, not yet started."""
    made = Standing(tmp_path)
    yield made
    made.kill()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """Daemons that a module's tests share, and leave running."""
    made = Standing(tmp_path_factory.mktemp("running"))
    try:
        yield made.start()
    finally:
        made.kill()
