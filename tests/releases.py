"""The released commits themselves, installed from git."""

import fcntl
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

COMMITS = {
    1: "965a1e63adc4e7899633f8ad76677749a5c8b9ed",
    2: "378b053850d6b8f3d7498b5cb04489ec78f5ad85",
    3: "442294f063294afe02b0d2edd6c157ca7c97b377",
}
ROOT = Path(__file__).parent.parent


class Release(NamedTuple):
    version: int
    folder: Path


def installed(version, tmp_path_factory):
    """Once for all the workers of a run."""
    if subprocess.run(["git", "cat-file", "-e", COMMITS[version]], cwd=ROOT).returncode:
        pytest.skip("this is no clone with the released commit")
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if base.name.startswith("popen-") else base) / f"release-{version}"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            pip = [
                sys.executable,
                "-m",
                "pip",
                "install",
                "-q",
                "--no-deps",
                "--no-build-isolation",
            ]
            source = f"git+{ROOT.as_uri()}@{COMMITS[version]}"
            subprocess.run([*pip, "--target", folder, source], check=True)
    assert list(folder.glob(f"ppmcsa-0.{version}.0.dist-info"))
    return Release(version, folder)
