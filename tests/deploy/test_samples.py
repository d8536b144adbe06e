import configparser
import re
import shlex

import pytest

from ppmcsa.cli import ppmcsa
from ppmcsa.deployment.config import Limits
from ppmcsa.deployment.home import PEERS, Home
from tests.conftest import ROOT


@pytest.mark.parametrize("role", PEERS)
def test_a_sample_config_loads_and_shows_the_default_limits(role):
    (path,) = (ROOT / "deploy" / "samples").glob(f"*/{role}.toml")
    config = Home(path, role).config
    assert config.limits == Limits()
    assert set(config.addresses) <= set(PEERS[role])


def test_the_samples_commented_settings_load_too(tmp_path):
    def uncommented(role):
        (path,) = (ROOT / "deploy" / "samples").glob(f"*/{role}.toml")
        (tmp_path / role).write_text(re.sub(r"(?m)^# (\w+ = |\[)", r"\1", path.read_text()))
        return Home(tmp_path / role).config

    agent, gateway = uncommented("agent"), uncommented("gateway")
    assert (agent.roster, agent.require_active) == ("roster.csv", True)
    assert (gateway.public.key, gateway.plain.listen) == ("public/privkey.pem", "127.0.0.1:7480")


@pytest.mark.parametrize("role", ["agent", "auctioneer", "gateway"])
def test_a_unit_starts_its_daemon_in_its_own_state_folder(role):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string((ROOT / "deploy/systemd/ppmcsa@.service").read_text().replace("%i", role))
    _, command, *arguments = shlex.split(unit["Service"]["ExecStart"])
    config = ppmcsa.commands[command].make_context(command, arguments).params["config"]
    assert str(config.parent) == f"/var/lib/{unit['Service']['StateDirectory']}"
