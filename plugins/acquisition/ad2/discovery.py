"""Zeroconf. It only suggests where a box may be; pairing decides whether it is the right one."""

import contextlib
import ipaddress
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hero_core import InputError, SourceError

if TYPE_CHECKING:
    from zeroconf import Zeroconf

SERVICE = "_hero-ad2._tcp.local."
SEARCH_S = 2.5
MAX_ADDRESSES, MAX_LISTED = 4, 64
CHECK_ADDRESSES_EVERY_S = 2.0


def locate(box: str) -> list[tuple[str, int]]:
    with _searching() as zeroconf:
        return _addresses(zeroconf, box, SEARCH_S)


def browse() -> dict[str, list[tuple[str, int]]]:
    """Every box that advertises itself, by id."""
    from zeroconf import ServiceBrowser

    boxes: set[str] = set()
    with _searching() as zeroconf:
        browser = ServiceBrowser(
            zeroconf, SERVICE, [lambda name, **_: boxes.add(name.removesuffix(f".{SERVICE}"))]
        )
        time.sleep(SEARCH_S)
        browser.cancel()
        return {box: _addresses(zeroconf, box, 0.2) for box in sorted(boxes)[:MAX_LISTED]}


@contextlib.contextmanager
def advertised(box: str, host: str, port: int) -> Iterator[None]:
    """Follows the computer's addresses, since a box may start before its network does, or get a new lease."""
    done = threading.Event()
    hosts = _own_addresses(host)
    advertisement = _advertise(box, hosts, port)

    def follow() -> None:
        nonlocal hosts, advertisement
        while not done.wait(CHECK_ADDRESSES_EVERY_S):
            if (current := _own_addresses(host)) != hosts:
                advertisement.close()
                hosts = []
                with contextlib.suppress(InputError):
                    advertisement, hosts = _advertise(box, current, port), current

    (thread := threading.Thread(target=follow, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        advertisement.close()


def _advertise(box: str, hosts: list[str], port: int) -> contextlib.ExitStack:
    from zeroconf import NonUniqueNameException, ServiceInfo, Zeroconf

    service = ServiceInfo(
        SERVICE, f"{box}.{SERVICE}", port, parsed_addresses=hosts, server=f"hero-ad2-{box}.local."
    )
    with contextlib.ExitStack() as stack:
        try:
            if hosts:
                zeroconf = stack.enter_context(Zeroconf(hosts))
                # Zeroconf's own probe is answered by unicast, which another program on port 5353 may swallow.
                if _addresses(zeroconf, box, SEARCH_S):
                    raise NonUniqueNameException
                zeroconf.register_service(service)
        except NonUniqueNameException:
            raise InputError(f"another box on this network has the id '{box}'. Give each its own.") from None
        except OSError as error:
            raise InputError(f"the box cannot be advertised: {error}. Check the network.") from None
        return stack.pop_all()


def _own_addresses(host: str = "0.0.0.0") -> list[str]:
    import ifaddr

    if host != "0.0.0.0":
        return [host]
    known = {each.ip for adapter in ifaddr.get_adapters() for each in adapter.ips if isinstance(each.ip, str)}
    return sorted(each for each in known if not ipaddress.ip_address(each).is_loopback)


def _searching() -> "Zeroconf":
    from zeroconf import Zeroconf

    if not (hosts := _own_addresses()):
        raise SourceError("this computer is on no network; check its cable")
    return Zeroconf(hosts)


def _addresses(zeroconf: "Zeroconf", box: str, within_s: float) -> list[tuple[str, int]]:
    from zeroconf import BadTypeInNameException, IPVersion

    with contextlib.suppress(BadTypeInNameException):
        found = zeroconf.get_service_info(SERVICE, f"{box}.{SERVICE}", round(within_s * 1000))
        if found and found.port:
            return [(host, found.port) for host in found.parsed_addresses(IPVersion.V4Only)[:MAX_ADDRESSES]]
    return []
