"""Hosts, ports and the gateway's URL, as people write them."""

import ipaddress
import re

from ppmcsa.errors import InputError

_PORTS = {"https": 443, "http": 80}


def ip_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_name(host: str) -> bool:
    return all(re.fullmatch(r"[\w-]{1,63}", label, re.ASCII) for label in host.split("."))


def is_loopback(host: str) -> bool:
    ip = ip_of(host)
    return ip.is_loopback if ip else host.lower() == "localhost"


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    bracketed = re.fullmatch(r"\[[0-9A-Fa-f:.]+\]", host) and ip_of(host[1:-1])
    is_port = re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 65536
    if not (is_name(host) or bracketed) or not is_port:
        raise InputError(
            f"{address!r} is not HOST:PORT, such as agent.example.org:7402 or [2001:db8::1]:7402"
        )
    return host.strip("[]"), int(port)


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def own_address(listen: str) -> tuple[str, int]:
    """Return the host and port at which this machine reaches one of its own listeners."""
    host, port = split_address(listen)
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port


def listen_for(address: str) -> str:
    """Return the address that listens on the same port, on every IPv4 or IPv6 interface."""
    host, port = split_address(address)
    return join_address("::" if ":" in host else "0.0.0.0", port)


def split_url(url: str) -> tuple[str, str]:
    """Check the gateway's URL, and return its scheme and its HOST:PORT."""
    scheme, _, address = url.rstrip("/").partition("://")
    if scheme not in _PORTS or "/" in address:
        raise InputError("gateway must be https://HOST or https://HOST:PORT, with no path")
    if address.endswith("]") or ":" not in address:
        address += f":{_PORTS[scheme]}"
    host, _ = split_address(address)
    if scheme == "http" and not is_loopback(host):
        raise InputError(
            "gateway must be https://, since http:// is only for localhost, 127.0.0.1 and [::1]"
        )
    return scheme, address
