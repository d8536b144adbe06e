import os
from collections import Counter, defaultdict
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.standing")
from tests import releases  # noqa: E402
from tests.standing import Standing, swept  # noqa: E402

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
DAEMONS = {"standing", "running", "duels"}
"""The fixtures that start them. A test that takes one is a `matrix` without saying so."""


def pytest_addoption(parser):
    parser.addoption("--sweeps", action="store_true", help="Also run the exhaustive sweeps.")


def _covering(cases):
    """A few cases, among which each test runs, and each parameter takes each of its values."""
    left = {c: {c.originalname, *map(repr, c.callspec.params.items())} for c in cases}
    used = Counter()

    def staleness(case):
        return sum(used[value] + 100 * bool(used[value]) for value in left[case])

    while fresh := [case for case, values in left.items() if values - set(used)]:
        yield (best := min(fresh, key=staleness))
        used.update(left.pop(best))


def pytest_collection_modifyitems(config, items):
    if config.getoption("--sweeps"):
        return
    left_out, by_module = {i for i in items if i.get_closest_marker("sweep")}, defaultdict(list)
    for item in items:
        costly = item.get_closest_marker("matrix") or DAEMONS & set(item.fixturenames)
        if costly and hasattr(item, "callspec") and item not in left_out:
            by_module[item.module].append(item)
    for cases in by_module.values():
        left_out |= set(cases) - set(_covering(cases))
    for item in left_out:
        item.add_marker(pytest.mark.skip("part of an exhaustive sweep; give --sweeps"))


@pytest.fixture(scope="session")
def public_data():
    """Other people's files, which the repository does not hold: NYC sites, Bristol circuits."""
    folder = Path(os.environ.get("PPMCSA_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data files are absent; point PPMCSA_TEST_DATA at their folder")
    return folder


@pytest.fixture(params=[swept(1), swept(2), 3], ids="v{}".format)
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
