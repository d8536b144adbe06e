"""A standing market of real processes, which a test can configure, kill and restart."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest
import tomli_w
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.client.bidder.api import Bidder
from ppmcsa.client.http.gateway import GatewayClient
from ppmcsa.client.operator.api import Operator
from ppmcsa.deployment.health import probe
from ppmcsa.deployment.home import Home
from ppmcsa.deployment.testbed import DAEMONS, PORTS, make_testbed
from ppmcsa.market.mechanism import clear_plainly
from ppmcsa.market.types import Parameters
from ppmcsa.protocol.announcement import Terms
from ppmcsa.protocol.submission import offer, sign, withdrawal
from ppmcsa.runner.cluster import free_ports
from tests.forking import Forked
from tests.markets import results

PPMCSA = [sys.executable, "-P", "-m", "ppmcsa"]


def _forked(arguments, input="", **options):
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("in", "out", "error")]
        streams[0].write_text(input)
        process = Forked(arguments, *streams, **options)
        try:
            status = process.wait()
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, status, *(s.read_text() for s in streams[1:]))


def cli(*arguments, status=0, **options):
    """Runs the command, and checks its exit status and that it showed no traceback."""
    # Python itself reads some variables, and only as it starts.
    own = {name for name, _ in (options.get("env") or {}).items() - os.environ.items()}
    if set(options) <= {"env", "cwd", "input", "release", "altered"} and all(
        name.startswith("PPMCSA_") for name in own
    ):
        done = _forked(arguments, **options)
    else:
        command = [*PPMCSA, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def swept(*values):
    """A case that runs under --sweeps only."""
    return pytest.param(*values, marks=pytest.mark.sweep)


def until(condition, seconds=60):
    """Waits for a true value. The deadline only keeps a broken test from hanging."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        assert waited < seconds, "it never happened"
        time.sleep(min(0.02 + waited / 5, 0.25))
    return value


def assert_plain(outcome, market):
    assert results(outcome) == results(clear_plainly(market, outcome.parameters, draw=outcome.draw))


class Standing:
    def __init__(self, folder):
        self.folder, self.market_file = folder, folder / "market.toml"
        self.homes = make_testbed(folder, free_ports(PORTS))
        self.processes = {}
        self.configure("auctioneer", limits={"retry_seconds": 0.5})
        self.operator = Operator(self.config("operator"))

    def config(self, role):
        return self.homes[role].config_path

    def configure(self, role, **settings):
        current = tomllib.loads(self.config(role).read_text())
        for name, value in settings.items():
            current[name] = current.get(name, {}) | value if isinstance(value, dict) else value
        self.config(role).write_text(tomli_w.dumps(current))
        self.homes[role] = Home(self.config(role))

    def start(self, *roles, altered=None, release=None):
        """`altered` is a function, with its arguments, that runs in the daemon before it starts."""
        if altered:
            altered = [altered[0].__module__, altered[0].__name__, *altered[1:]]
        for role in roles or DAEMONS:
            (log := self.folder / f"{role}.log").touch()
            command = [role, "--config", self.config(role)]
            self.processes[role] = Forked(command, stderr=log, altered=altered, release=release)
        for role in roles or DAEMONS:
            until(lambda role=role: not self.obstacle(role, "/healthz"))
        return self

    def obstacle(self, role, path="/readyz"):
        assert self.processes[role].poll() is None, self.log(role)
        return probe(self.homes[role].config, path)

    def kill(self, *roles):
        for role in roles or list(self.processes):
            with self.processes.pop(role) as process:
                process.kill()

    def log(self, role):
        return (self.folder / f"{role}.log").read_text()

    def events(self, role):
        return [json.loads(line) for line in self.log(role).splitlines()]

    def metrics(self, role):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.homes[role].config.monitor}/metrics") as response:
            return response.read().decode()

    def sealing_keys(self, role):
        return [path.read_bytes() for path in (self.folder / role).glob("sealing/*")]

    def on_disk(self, role):
        """Every byte in a role's folder, write-ahead log included."""
        return b"".join(p.read_bytes() for p in (self.folder / role).rglob("*") if p.is_file())

    def gateway(self):
        return GatewayClient(self.operator.home.market())

    def enrolled(self, name):
        bidder = Bidder.create(name, self.market_file, self.folder / "bidders" / name)
        self.operator.enrol(name, bytes.fromhex(bidder.public_key))
        return bidder

    def give_roster(self, keys):
        """Of ids and keys in hex. An agent that had none is restarted."""
        rows = ["id,key", *(f"{name},{key}" for name, key in keys.items())]
        (self.folder / "agent" / "roster.csv").write_text("\n".join(rows) + "\n")
        if not self.homes["agent"].config.roster:
            self.configure("agent", roster="roster.csv")
            if "agent" in self.processes:
                self.restart("agent")

    def restart(self, *roles):
        self.kill(*roles)
        return self.start(*roles)

    def command(self, role, *arguments, **options):
        return cli(*arguments, "--config", self.config(role), **options)

    def open(self, name, market=None, **terms):
        """With a market, the auction is for its bidders alone, and their submissions are made."""
        terms = Terms(auction=name, **{"parameters": Parameters(), **terms})
        return Auction(self, terms, market)


class Auction:
    def __init__(self, standing, terms, market):
        self.standing, self.name, self.market = standing, terms.auction, market
        self.bidders = {bidder.id: bidder for bidder in market.bidders} if market else {}
        self.keys = {name: Ed25519PrivateKey.generate() for name in self.bidders}
        guests = {name: key.public_key().public_bytes_raw() for name, key in self.keys.items()}
        standing.operator.open(terms, guests if market else None)
        with standing.gateway() as gateway:
            self.announcement = gateway.notice(self.name).announcement
        self.submissions = {name: self.sealed(name) for name in self.bidders}

    def signed(self, submission):
        return sign(submission, self.keys[submission.bidder])

    def sealed(self, name, sequence=1):
        return offer(self.bidders[name], self.announcement, sequence, self.keys[name])

    def withdrawal(self, name, sequence):
        return withdrawal(name, self.announcement, sequence, self.keys[name])

    def submit(self, submission):
        with self.standing.gateway() as gateway:
            return gateway.submit(self.name, submission)

    def submit_all(self):
        with self.standing.gateway() as gateway:
            for submission in self.submissions.values():
                gateway.submit(self.name, submission)
        return self

    def status(self):
        return self.standing.operator.show(self.name)

    def close(self, **options):
        return self.standing.operator.close(self.name, **{"timeout": 120, **options})

    def close_and_leave(self):
        class LeftError(Exception):
            pass

        def leave(status):
            raise LeftError

        with suppress(LeftError):
            self.close(watch=leave)

    def outcome(self):
        """Waits for it without asking for anything to be done, and checks it."""
        until(lambda: self.status().state == "cleared")
        outcome = self.standing.operator.outcome(self.name)
        assert_plain(outcome, self.market)
        assert dict(outcome.counted) == {n: s.digest() for n, s in self.submissions.items()}
        return outcome
