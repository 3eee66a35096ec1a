"""Who is logged in. Sessions live in memory, so a restart ends them."""

import secrets
import threading
import time
from collections.abc import Callable

import attrs

from hero_plugins.central.web.accounts import Accounts, User, digest

MAX_SESSIONS_PER_USER = 50


@attrs.define(eq=False)
class Session:
    """``role`` may be less than the user's. ``id`` is no secret: it lets a page notice a change of session."""

    user: User
    role: str
    idle_s: float
    ends_s: float
    active_s: float
    id: str = attrs.field(factory=lambda: secrets.token_hex(4))
    csrf_token: str = attrs.field(factory=secrets.token_urlsafe)


class Sessions:
    def __init__(self, accounts: Accounts, clock: Callable[[], float] = time.monotonic) -> None:
        self._accounts, self._clock = accounts, clock
        self._by_digest: dict[str, Session] = {}
        self._lock = threading.Lock()

    def count(self) -> int:
        with self._lock:
            return sum(map(self._in_time, self._by_digest.values()))

    def begin(self, user: User, role: str, idle_s: float, length_s: float) -> tuple[str, Session]:
        """The secret for the cookie, and its session."""
        secret, now_s = secrets.token_urlsafe(32), self._clock()
        session = Session(user, role, idle_s, now_s + length_s, now_s)
        with self._lock:
            kept = {key: each for key, each in self._by_digest.items() if self._in_time(each)}
            theirs = [key for key, each in kept.items() if each.user.name == user.name]
            if len(theirs) >= MAX_SESSIONS_PER_USER:
                del kept[theirs[0]]
            self._by_digest = {**kept, digest(secret): session}
        return secret, session

    def find(self, secret: str) -> Session | None:
        """Finding a session does not prolong it; only `touch` does."""
        session = self._by_digest.get(digest(secret))
        if session is None or not self._in_time(session):
            return None
        user = self._accounts.find(session.user.name)
        return session if user and user.stamp == session.user.stamp else None

    def touch(self, session: Session) -> None:
        session.active_s = self._clock()

    def end(self, session: Session) -> None:
        session.ends_s = self._clock()

    def _in_time(self, session: Session) -> bool:
        return self._clock() < min(session.ends_s, session.active_s + session.idle_s)
