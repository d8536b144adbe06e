"""What Windows and Intel Macs need of a checkout."""

import os
import shutil
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.conftest import ROOT


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_clone_with_autocrlf_has_the_same_bytes(tmp_path):
    names = (".gitattributes", "deploy/introduce", "scripts/install", "docs/images/page.png")
    files = {name: (ROOT / name).read_bytes() for name in names}
    files |= {"tests/data/sites/dos.csv": b"a\r\nb\r\n", "tests/data/unix.csv": b"a\nb\n"}
    origin = tmp_path / "origin"
    for name, content in files.items():
        (origin / name).parent.mkdir(parents=True, exist_ok=True)
        (origin / name).write_bytes(content)
    isolated = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    for command in (
        "init",
        "add .",
        "-c user.name=test -c user.email=test@example.org commit -m files",
        "clone -c core.autocrlf=true . ../clone",
    ):
        subprocess.run(["git", *command.split()], cwd=origin, env=isolated, check=True)
    assert [name for name in files if (tmp_path / "clone" / name).read_bytes() != files[name]] == []


@pytest.mark.parametrize(
    ("system", "machine", "capped"),
    [("darwin", "x86_64", True), ("darwin", "arm64", False), ("linux", "x86_64", False)],
)
def test_only_an_intel_mac_is_held_to_an_older_cryptography(system, machine, capped):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    platform = {"sys_platform": system, "platform_machine": machine}
    ranges = [
        each.specifier
        for each in map(Requirement, project["dependencies"])
        if each.name == "cryptography" and (not each.marker or each.marker.evaluate(platform))
    ]
    assert all("48.0.1" in allowed for allowed in ranges)
    assert any("49.0.0" not in allowed for allowed in ranges) == capped
