"""Zeroconf. A server is advertised under its certificate's fingerprint, which the station then checks."""

import contextlib
import ipaddress
from collections.abc import Iterator

from hero_core import SourceError

SERVICE = "_hero-hub._tcp.local."
SEARCH_MS = 3000
MAX_ADDRESSES = 4


@contextlib.contextmanager
def advertised(fingerprint: str, host: str, port: int) -> Iterator[None]:
    from zeroconf import ServiceInfo, Zeroconf

    hosts = _interfaces() if host in ("0.0.0.0", "::") else [host]
    label = fingerprint[:32]
    service = ServiceInfo(
        SERVICE, f"{label}.{SERVICE}", port, parsed_addresses=hosts, server=f"hero-{label}.local."
    )
    with Zeroconf(hosts) as zeroconf:
        # A server that was killed a moment ago may still be in the caches under this name.
        zeroconf.register_service(service, cooperating_responders=True)
        yield


def locate(fingerprint: str) -> list[tuple[str, int]]:
    from zeroconf import IPVersion, Zeroconf

    with Zeroconf(_interfaces()) as zeroconf:
        found = zeroconf.get_service_info(SERVICE, f"{fingerprint[:32]}.{SERVICE}", SEARCH_MS)
    if not (found and found.port and (hosts := found.parsed_addresses(IPVersion.V4Only))):
        raise SourceError("it is not advertised on this network")
    return [(host, found.port) for host in hosts[:MAX_ADDRESSES]]


def _interfaces() -> list[str]:
    import ifaddr

    own = (each.ip for adapter in ifaddr.get_adapters() for each in adapter.ips if each.is_IPv4)
    if hosts := [str(host) for host in own if not ipaddress.ip_address(str(host)).is_loopback]:
        return hosts
    raise SourceError("this computer has no network address")
