"""The operator's commands on the market as a whole."""

import time
from pathlib import Path

import click

from ppmcsa.cli.options import connect, json_option, operator_config, say, warn
from ppmcsa.errors import Error
from ppmcsa.text import utc


@click.command()
@operator_config
@json_option
def status(config: Path, as_json: bool) -> None:
    """Show the peers; exit with 0 if auctioneer and agent are ready."""
    from ppmcsa.cli import display
    from ppmcsa.deployment.certificates import RENEWAL_DAYS
    from ppmcsa.link.requests import PeerStatus

    operator = connect(config)
    own = PeerStatus(
        "operator", True, "", None, operator.home.card.fingerprint, operator.home.expires
    )
    peers = [*operator.peers(), own]
    failing = [peer for peer in peers if peer.role == "agent" and not peer.ready]
    if as_json:
        display.print_json({"ready": not failing, "peers": peers})
    else:
        for peer in peers:
            state = "ready" if peer.ready else "NOT READY"
            say(f"{peer.role:<11} {', '.join(filter(None, (state, peer.address, peer.detail)))}")
            say(f"{'':<11} fingerprint {peer.fingerprint}")
            if peer.expires:
                say(f"{'':<11} certificate expires {utc(peer.expires)}")
    for peer in peers:
        if peer.expires and peer.expires < time.time() + RENEWAL_DAYS * 86_400:
            warn(f"the {peer.role}'s certificate expires soon; its owner runs `ppmcsa keys renew`")
    if failing:
        raise Error(f"the agent is not ready: {failing[0].detail}")
