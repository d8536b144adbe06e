"""Asks a daemon's monitor port how it is."""

import http.client

from ppmcsa.deployment.config import Config, split_address
from ppmcsa.errors import InputError
from ppmcsa.link.tls import explain

_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def probe(config: Config, path: str) -> str | None:
    """What is wrong, or None."""
    if not config.monitor:
        raise InputError('this config has no monitor port; add monitor = "127.0.0.1:PORT"')
    host, port = split_address(config.monitor)
    connection = http.client.HTTPConnection(_ANY_ADDRESS.get(host, host), port, timeout=5)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        said = response.read(1000).decode(errors="replace").strip()
        return None if response.status == 200 else said or response.reason
    except OSError as fault:
        return f"no answer on {config.monitor}: {explain(fault)}"
    except http.client.HTTPException:
        return f"something else answers on {config.monitor}"
    finally:
        connection.close()
