"""What an address means, so that all its spellings take the same lock."""

import os
import re
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from instruments.links.settings import is_visa

_COM_PORT = re.compile(r"(?i)(?:[\\/]{2}[.?][\\/])?com0*(\d+):?")
_WRAPPED_PORT = re.compile(r"(?i)(?:spy|alt)://([^?]+).*")
"""pyserial's URLs that open the port named inside them."""
_HOST_AND_PORT = re.compile(r"([\w.-]+|\[[\w:.%]+\]):\d+/?")


def meanings(address: str) -> set[str]:
    """Names for the hardware behind an address. Two spellings of it share at least one."""
    address = address.strip()
    if wrapped := _WRAPPED_PORT.fullmatch(address):
        return meanings(wrapped[1])
    if is_visa(address):
        return _of_visa_resource(address)
    if port := _COM_PORT.fullmatch(address):
        return {f"com{port[1]}"}
    with suppress(ValueError):
        url = urlsplit(f"//{address}" if _HOST_AND_PORT.fullmatch(address) else address)
        if url.hostname:
            return _on_host(url.hostname, url.port)
    if re.search(r"[\\/]", address) or os.path.lexists(address):
        # macOS has two devices for each serial port.
        return {os.path.normcase(os.path.realpath(address)).replace("/dev/cu.", "/dev/tty.")}
    return {address.lower()}


def _of_visa_resource(address: str) -> set[str]:
    from pyvisa import rname

    if serial := re.fullmatch(r"(?i)asrl(.+?)(::instr)?", address):
        return meanings(f"COM{serial[1]}" if serial[1].isdecimal() else serial[1])
    try:
        resource = rname.parse_resource_name(address.upper())
        if isinstance(resource, rname.TCPIPSocket):
            return _on_host(resource.host_address, int(resource.port))
    except ValueError:
        return {address.lower()}
    if isinstance(resource, rname.TCPIPInstr):
        return _on_host(resource.host_address, resource.lan_device_name.lower())
    # The library fills in what was left out. A USB id may be decimal or hexadecimal.
    return {re.sub(r"\b0x[0-9a-f]+\b", lambda id: str(int(id[0], 16)), str(resource).lower())}


def _on_host(host: str, port: int | str | None) -> set[str]:
    """Under the host's name, in case it cannot be looked up, and under each of its numbers."""
    name = host.lower().strip("[].")
    hosts = {name}
    with suppress(OSError, UnicodeError):
        hosts |= {str(found[4][0]) for found in socket.getaddrinfo(name.encode(), None)}
    return {f"{one.removeprefix('::ffff:')}:{port}" for one in hosts}
