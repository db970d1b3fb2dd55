"""Checking a cluster's address in seconds, where Ray itself would retry for minutes."""

import ipaddress
import os
import socket
from urllib.parse import urlsplit

from mcc_ray.common.errors import InputError, MccRayError

CONNECT_TIMEOUT_S = 4
# What an HTTP/2 client says first, with empty settings (RFC 9113, section 3.4).
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
_USE_SUBMIT = "From another machine, use `mcc-ray submit --address http://HEAD:8265`."


def token_advice(address: str) -> str:
    """Return the message for a token that is missing or was refused."""
    return (
        f"The cluster at {address} needs its token, and ours is missing or wrong. Put it in "
        "RAY_AUTH_TOKEN, or name its file in RAY_AUTH_TOKEN_PATH."
    )


def is_loopback(address: str) -> bool:
    """Tell whether "host:port" is on this machine's loopback device."""
    host = (urlsplit(f"//{address}").hostname or "").removesuffix(".")
    try:
        number = ipaddress.ip_address(host.removeprefix("::ffff:"))
    except ValueError:
        return host.rpartition(".")[2] == "localhost"
    return number.is_loopback or number.is_unspecified


def check_address(address: str) -> None:
    """Refuse what is neither "auto" nor "host:port", without importing Ray or connecting."""
    if not isinstance(address, str):
        raise InputError("address: must be text, 'auto' or host:port.")
    if address.strip().casefold() != "auto":
        _host_and_port(address.strip())


def reachable_cluster(address: str) -> str:
    """Return "host:port" of the cluster that `address` means, if this process can join it."""
    check_address(address)
    from ray._private import services

    address = address.strip()
    if address.casefold() == "auto":
        try:
            address = services.get_ray_address_from_environment("auto", None)
        except ConnectionError:
            raise MccRayError(
                "address: no Ray cluster runs on this machine. Start one, or give no address "
                "for a local run."
            ) from None
    _greet(address)
    if not services.find_node_ids():
        raise MccRayError(f"This machine is no node of the cluster at {address}. {_USE_SUBMIT}")
    return address


def _host_and_port(address: str) -> tuple[str, int]:
    if "@" in address:
        raise InputError("address: must not hold a user name or password.")
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or parts.netloc != address:
        raise InputError(f"address: {address!r} is neither 'auto' nor host:port. {_USE_SUBMIT}")
    return host, port


def _greet(address: str) -> None:
    """Make sure that a gRPC server, as Ray's head is, answers at `address`."""
    host, port = _host_and_port(address)
    try:
        with socket.create_connection((host, port), CONNECT_TIMEOUT_S) as connection:
            if os.environ.get("RAY_USE_TLS", "0").casefold() in ("1", "true"):
                return
            connection.sendall(_HTTP2_GREETING)
            answer = connection.recv(9)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise MccRayError(f"No Ray cluster answers at {address}: {cause}.") from None
    if answer[3:4] != b"\x04":
        raise MccRayError(
            f"What answers at {address} is not a Ray head, whose port is usually 6379. "
            "The Jobs port, usually 8265, is for `mcc-ray submit`."
        )
