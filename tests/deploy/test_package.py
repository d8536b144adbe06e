"""The package as pip builds it, used from outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from ppmcsa.garbling.kernel import available_kernels
from tests.conftest import ROOT


@pytest.mark.parametrize("compiler", [True, False])
@pytest.mark.sweep
def test_the_installed_package_runs_the_demo(tmp_path, compiler):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "ppmcsa", source / "ppmcsa", ignore=shutil.ignore_patterns("*.so"))
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, source)
    env = {name: value for name, value in os.environ.items() if name != "PPMCSA_KERNEL"}
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "-t"]
    building = env if compiler else env | {"CC": "/no/compiler"}
    subprocess.run([*install, target, source], env=building, check=True, capture_output=True)

    demo = [sys.executable, "-m", "ppmcsa", "demo", "--json", "--report", "page.html"]
    env["PYTHONPATH"] = str(target)
    outcome = json.loads(subprocess.check_output(demo, cwd=tmp_path, env=env))
    assert outcome["stats"]["kernel"] == (available_kernels()[0] if compiler else "portable")
    assert outcome["channels_traded"] == 6
    assert (target / "ppmcsa" / "py.typed").exists()
