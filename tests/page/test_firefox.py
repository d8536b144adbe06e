"""The main journey in Firefox, driven through its Marionette protocol on loopback."""

import base64
import json
import os
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from ppmcsa.runner.cluster import free_ports
from tests.page.test_bidding import command
from tests.page.test_sites import county
from tests.standing import until

pytestmark = pytest.mark.xdist_group("page")
FIREFOX = next(filter(shutil.which, ("firefox-esr", "firefox")), None)


class Firefox(ExitStack):
    """It resolves no name, and saves files to `folder`."""

    def start(self, folder):
        (profile := folder / "profile").mkdir()
        (port,) = free_ports(1)
        settings = {
            "marionette.port": port,
            "network.dns.disabled": True,
            "network.proxy.type": 0,
            "browser.download.folderList": 2,
            "browser.download.dir": str(folder),
            "browser.download.alwaysOpenPanel": False,
            "intl.locale.requested": "en-US",
        }
        lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in settings.items())
        (profile / "user.js").write_text("".join(lines))
        flags = ["--headless", "--marionette", "--no-remote", "--profile", profile]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        home = {"HOME": str(profile), "PATH": os.environ["PATH"]}
        process = self.enter_context(subprocess.Popen([FIREFOX, *flags], env=home, **quiet))
        self.callback(process.kill)

        def connected():
            with suppress(ConnectionRefusedError):
                return socket.create_connection(("127.0.0.1", port), 120)

        self._link = self.enter_context(self.enter_context(until(connected, 120)).makefile("rwb"))
        self._receive()
        self.call("NewSession", timeouts={"implicit": 60_000})
        return self

    def _receive(self):
        length = b""
        while (digit := self._link.read(1)) != b":":
            assert digit, "Firefox has gone"
            length += digit
        return json.loads(self._link.read(int(length)))

    def call(self, name, **given):
        request = json.dumps([0, 1, f"WebDriver:{name}", given]).encode()
        self._link.write(b"%d:%s" % (len(request), request))
        self._link.flush()
        *_, error, result = self._receive()
        assert not error, error
        return result.get("value")

    def find(self, path):
        (element,) = self.call("FindElement", using="xpath", value=path).values()
        return element

    def click(self, text):
        self.call("ElementClick", id=self.find(f"//*[self::button or self::a][.='{text}']"))

    def fill(self, label, text):
        path = f"//input[@aria-label='{label}' or @id=//label[starts-with(., '{label}')]/@for]"
        self.call("ElementSendKeys", id=self.find(path), text=str(text))

    def see(self, text):
        def shown():
            page = self.call("ExecuteScript", script="return document.body.innerText")
            return text in (page := " ".join(page.split())) and page

        return until(shown)


@pytest.mark.skipif(not FIREFOX, reason="needs Firefox")
@pytest.mark.sweep
def test_from_a_new_key_to_a_lease(site, tmp_path):
    county(site, "firefox", security="active", publish="totals")

    def saved(pattern):
        whole = (p for p in tmp_path.glob(pattern) if p.stat().st_size)
        return None if any(tmp_path.glob("*.part")) else next(whole, None)

    with Firefox() as firefox:
        firefox.start(tmp_path).call("Navigate", url=f"{site.pages['file']}#firefox")
        firefox.fill("Your id", "fox")
        firefox.click("Make and save a key")
        public = re.search(r"\b[0-9a-f]{64}\b", firefox.see("This key is not enrolled"))[0]
        key = until(lambda: saved("fox.toml"))
        firefox.click("I have the file")
        site.standing.operator.enrol("fox", bytes.fromhex(public))
        for label, text in ("Bid per", "30.5"), ("Channels wanted", 2), ("Latitude", "41.2,-96.2"):
            firefox.fill(label, text)
        for step in "Review", "Send bid", "Save receipt":
            firefox.click(step)
        until(lambda: saved("firefox-fox-*.json"))

        site.standing.operator.close("firefox")
        firefox.call("Refresh")
        firefox.fill("Load key file", key)
        shown = firefox.see("You won 2 channels")
        assert "You pay 10.00 USD Your channels 3550-3560 MHz, 3560-3570 MHz" in shown
        assert "Your site 41.2° / -96.2° Lease From Apr 1, 2027 to Jun 30, 2027" in shown
        firefox.click("Save signed result")
        result = until(lambda: saved("*-result.json"))
        if folder := os.environ.get("PPMCSA_PICTURES"):
            Path(folder, "firefox.png").write_bytes(
                base64.b64decode(firefox.call("TakeScreenshot"))
            )
    assert "3550-3560 MHz" in command("verify", result, "--market", site.standing.market_file)
