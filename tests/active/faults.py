"""An honest daemon that is killed, or loses its link, once at every point that it passes."""

import os
import signal
from pathlib import Path

from ppmcsa.daemon.database import Database
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.errors import LinkError
from ppmcsa.link import exchange
from ppmcsa.link.channel import Channel
from ppmcsa.link.frames import Refusal
from tests.active.altered import around


def fail_once_everywhere(record, kill):
    """`record` lists the points that have had their fault, across restarts."""
    record = Path(record)
    passed = set(record.read_text().splitlines())

    def point(name, channel=None):
        if name in passed or not (kill or channel):
            return
        passed.add(name)
        with record.open("a") as file:
            file.write(name + "\n")
        if kill:
            os.kill(os.getpid(), signal.SIGKILL)
        channel._writer.transport.abort()
        raise LinkError("the link was cut")

    def between_parties(channel, message):
        return channel.peer in ("auctioneer", "agent") and not isinstance(message, _ROUTINE)

    @around(Channel, "send")
    async def _(send, channel, message):
        if not between_parties(channel, message):
            return await send(channel, message)
        point(f"before sending {type(message).__name__}", channel)
        await send(channel, message)
        return point(f"after sending {type(message).__name__}", channel)

    @around(Channel, "receive")
    async def _(receive, channel, *expected, **named):
        message = await receive(channel, *expected, **named)
        if between_parties(channel, message):
            point(f"after receiving {type(message).__name__}", channel)
        return message

    @around(Database, "run")
    async def _(run, store, work, *given):
        def uncommitted():
            result = work(*given)
            point(f"before committing {name}")
            return result

        name = " ".join([work.__name__, *(x for x in given if x in ("lock", "verdict"))])
        point(f"before {name}")
        result = await run(store, uncommitted)
        point(f"after {name}")
        return result

    @around(Keyring, "keep")
    def _(keep, keyring, nonce, secret, *rest):
        keep(keyring, nonce, secret, *rest)
        point(f"after writing the {secret}")

    @around(Path, "unlink")
    def _(unlink, path, **options):
        if path.parent.name == "sealing" and path.exists():
            point(f"before unlinking the {path.suffix[1:]}")
        unlink(path, **options)
        if path.parent.name == "sealing":
            point(f"after unlinking the {path.suffix[1:]}")


_ROUTINE = exchange.Ping | exchange.Pong | Refusal
