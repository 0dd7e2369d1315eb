"""Keeping the page from other sites that are open in the same browser."""

import ipaddress
import socket
from collections.abc import Mapping
from urllib.parse import urlsplit


def security_headers(tile_origin: str | None) -> dict[str, str]:
    """The page may load nothing from outside, except pictures from the user's own tile server."""
    images = " ".join(filter(None, ["'self'", tile_origin]))
    return {
        "Content-Security-Policy": (
            f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; "
            "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        ),
        "Cross-Origin-Resource-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "no-store",
    }


def trusted_names(host: str, bound_address: str) -> set[str]:
    """The host names that no stranger's DNS can point here."""
    names = {"localhost", host.lower()}
    if not ipaddress.ip_address(bound_address).is_loopback:
        machine = socket.gethostname().lower()
        names |= {machine, f"{machine}.local"}
    return names


def refusal(headers: Mapping[str, str], names: set[str]) -> str | None:
    """Why a request must be refused, if it must.

    A site that rebinds its own name to this address still sends that name as Host. One that opens
    a WebSocket, which the same-origin policy does not cover, sends its name as Origin. The port is
    not checked against ours, so that a tunnel may use another.
    """
    host = headers.get("Host", "").lower()
    if not _is_trusted(host, names):
        return (
            "This page is not served under that host name. Use the machine's IP address, "
            "or give the name in --web NAME:PORT."
        )
    origin = headers.get("Origin")
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        return "Other sites may not read this page."
    return None


def _is_trusted(host: str, names: set[str]) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name in names or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
