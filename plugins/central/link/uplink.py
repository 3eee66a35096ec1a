"""The bedside's end of the link."""

from pathlib import Path

import attrs
from attrs.validators import ge, le

from hero_core import StationClient, StationDisplay, hookimpl


@attrs.frozen
class Uplink(StationDisplay):
    """Feeds a central server from this station's store, and takes its settings and patient changes.

    It needs only the file that `hero token issue` prints on the server, saved as uplink.token in the data
    directory, or as token_file. That holds the server's address and its certificate's fingerprint.

    server: an address to use instead, as https://HOST:8601. With none, the server is found by zeroconf.
    ca_file: trust any certificate for the server's name that this authority signed, in place of the
    fingerprint, so that it can be renewed. allow_unencrypted: permit http:// beyond loopback.
    beds: the server's bed for each bed here, as {purple = "12"}; by default the token's, in order.
    longest_retry_s: the longest pause between tries while the server is out of reach.
    """

    name = "uplink"
    needs_terminal = False
    sends_data_away = True

    token_file: Path | None = None
    server: str = ""
    ca_file: Path | None = None
    allow_unencrypted: bool = False
    beds: dict[str, str] = attrs.field(factory=dict, hash=False)
    longest_retry_s: float = attrs.field(default=10.0, validator=[ge(0.1), le(300)])

    def __attrs_post_init__(self) -> None:
        if self.server:
            from hero_plugins.central.link.connection import parse_server

            parse_server(self.server)
        if len(set(self.beds.values())) < len(self.beds):
            raise ValueError("beds gives two beds here the same bed of the server")

    def run(self, station: StationClient) -> None:
        from hero_plugins.central.link.forwarding import keep_forwarding

        keep_forwarding(station, self)


@hookimpl
def hero_displays() -> list[type[StationDisplay]]:
    return [Uplink]
