"""The operator's commands on the market as a whole."""

import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ppmcsa.cli.options import connect, json_option, operator_config, say, warn
from ppmcsa.errors import Error
from ppmcsa.text import utc

if TYPE_CHECKING:
    from ppmcsa.deployment.home import Home
    from ppmcsa.link.requests import PeerStatus

_GATEWAY_SECONDS = 2


def _ask_gateway(home: "Home") -> str | None:
    """Only the gateway knows of its public certificate, or of its own once its link has dropped."""
    from ppmcsa.client.transport import ExpiredError, Transport

    try:
        with closing(Transport(home.market(), _GATEWAY_SECONDS)) as gateway:
            gateway.get_once("/v1/ready")
    except ExpiredError as expired:
        return str(expired)
    except Error:
        pass  # The operator's host need not reach it.
    return None


def _expired(peer: "PeerStatus", home: "Home") -> str | None:
    """A link outlives the certificates that it began with, so a connected peer can be expired."""
    if peer.expires and peer.expires <= time.time():
        return "its certificate has expired; its owner runs `ppmcsa keys renew` and restarts it"
    return _ask_gateway(home) if peer.role == "gateway" else None


@click.command()
@operator_config
@json_option
def status(config: Path, as_json: bool) -> None:
    """Show the peers; exit with 0 if both parties are ready and nothing has expired."""
    from msgspec.structs import replace

    from ppmcsa.cli import display
    from ppmcsa.deployment.certificates import RENEWAL_DAYS
    from ppmcsa.link.requests import PeerStatus

    operator = connect(config)
    own = PeerStatus(
        "operator", True, "", None, operator.home.card.fingerprint, operator.home.expires
    )
    peers, failing = [], []
    for peer in (*operator.peers(), own):
        if why := _expired(peer, operator.home):
            peer = replace(peer, ready=False, detail=why)
        peers.append(peer)
        if why or not (peer.ready or peer.role == "gateway"):
            failing.append(peer)
    if as_json:
        display.print_json({"ready": not failing, "peers": peers})
    else:
        for peer in peers:
            state = "ready" if peer.ready else "NOT READY"
            say(f"{peer.role:<11} {', '.join(filter(None, (state, peer.address, peer.detail)))}")
            say(f"{'':<11} fingerprint {peer.fingerprint}")
            if peer.expires:
                tense = "expires" if peer.expires > time.time() else "expired"
                say(f"{'':<11} certificate {tense} {utc(peer.expires)}")
    for peer in peers:
        if peer.expires and 0 < peer.expires - time.time() < RENEWAL_DAYS * 86_400:
            warn(f"the {peer.role}'s certificate expires soon; its owner runs `ppmcsa keys renew`")
    if failing:
        # The auctioneer's own sentence may begin with these words already.
        lead = f"the {failing[0].role} is not ready: "
        raise Error(lead + failing[0].detail.removeprefix(lead))
