"""The forward proxy that HTTPS_PROXY and NO_PROXY choose."""

import base64
import ipaddress
import urllib.request
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes, urlsplit

from ppmcsa.addresses import ip_of, join_address
from ppmcsa.errors import InputError


@dataclass(frozen=True)
class Proxy:
    host: str
    port: int
    headers: dict[str, str] = field(repr=False)
    """These go with the CONNECT request. They may hold a password."""


def _is_exempt(host: str, port: int, listed: str) -> bool:
    """Match NO_PROXY as curl does: `*`, domains, addresses and networks, with optional ports."""
    ip, host = ip_of(host), host.lower()
    for entry in listed.lower().replace(",", " ").split():
        if entry.count(":") == 1 or "]:" in entry:
            entry = entry.removesuffix(f":{port}")
        if entry == "*":
            return True
        if ip:
            with suppress(ValueError):
                if ip in ipaddress.ip_network(entry.strip("[]"), strict=False):
                    return True
        elif f".{host}".endswith(f".{entry.strip('*.')}"):
            return True
    return False


def proxy_for(host: str, port: int) -> Proxy | None:
    settings = urllib.request.getproxies_environment()
    url = settings.get("https", "").strip()
    if not url or _is_exempt(host, port, settings.get("no", "")):
        return None
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme != "http" or not parts.hostname:
            raise ValueError
        proxy_port = parts.port or 80
        parts.hostname.encode("idna")
    except ValueError:
        # The value itself may hold a password.
        raise InputError(
            "HTTPS_PROXY must be http://HOST:PORT or http://USER:PASSWORD@HOST:PORT, with any "
            "special characters percent-encoded; correct it, or name the gateway in NO_PROXY"
        ) from None
    headers = {"Host": join_address(host, port)}
    if parts.username is not None:
        pair = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
        headers["Proxy-Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
    return Proxy(parts.hostname, proxy_port, headers)
