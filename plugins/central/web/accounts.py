"""Users, in a file of their own beside the store. Only hashes of passwords and tokens are kept."""

import contextlib
import hashlib
import os
import re
import secrets
import sqlite3
import threading
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple, Self

from hero_core import InputError, StationError, printable, suggest

FILE_NAME = "users.sqlite"
ROLES = ("viewer", "clinician", "admin")
MIN_PASSWORD_CHARS = 12
MAX_PASSWORD_CHARS = 256
MIN_DISTINCT_CHARS = 5

_TABLE = """CREATE TABLE IF NOT EXISTS users (
    name TEXT PRIMARY KEY, role TEXT NOT NULL, stamp TEXT NOT NULL, password_hash TEXT, token_hash TEXT UNIQUE
)"""


class User(NamedTuple):
    """``stamp`` changes with the password or the role, which ends the user's sessions."""

    name: str
    role: str
    stamp: str
    password_hash: str | None = None
    token_hash: str | None = None


def fold_user_name(name: str) -> str:
    return name.strip().lower()


def digest(secret: str) -> str:
    """For random tokens, which are too long to guess and so need no slow hash."""
    return hashlib.sha256(secret.encode()).hexdigest()


class Accounts:
    """Any thread may call it, and it sees at once what another process has changed."""

    def __init__(self, directory: Path) -> None:
        import argon2

        # One lane, so that checking a password leaves the other core to the station.
        self._hasher = argon2.PasswordHasher(time_cost=3, memory_cost=65_536, parallelism=1)
        self._path = directory / FILE_NAME
        self._lock, self._hashing = threading.Lock(), threading.Lock()
        self._guest: User | None = None
        try:
            directory.mkdir(parents=True, exist_ok=True, mode=0o700)
            with contextlib.suppress(FileExistsError):
                os.close(os.open(self._path, os.O_CREAT | os.O_EXCL, 0o600))
            self._connection = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise StationError(f"{self._path}: cannot be opened: {error}. Check --data-dir.") from error
        self._query(_TABLE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._connection.close()

    def users(self) -> list[User]:
        stored = [User(*fields) for fields in self._query("SELECT * FROM users ORDER BY name")]
        return [self._guest, *stored] if self._guest else stored

    def find(self, name: str) -> User | None:
        for fields in self._query("SELECT * FROM users WHERE name = ?", fold_user_name(name)):
            return User(*fields)
        return self._guest if self._guest and self._guest.name == fold_user_name(name) else None

    def with_password(self, name: str, password: str) -> User | None:
        """It takes as long for a name that does not exist."""
        import argon2

        user = self.find(name)
        if user is None or user.password_hash is None:
            self._hash(password)
            return None
        with self._hashing, contextlib.suppress(argon2.exceptions.VerificationError, ValueError):
            self._hasher.verify(user.password_hash, unicodedata.normalize("NFKC", password))
            return user
        return None

    def with_token(self, token: str) -> User | None:
        found = self._query("SELECT * FROM users WHERE token_hash = ?", digest(token))
        return User(*found[0]) if found else None

    def check_new_name(self, name: str) -> str:
        name = fold_user_name(name)
        if not re.fullmatch(r"[a-z0-9][a-z0-9._@-]{0,63}", name):
            raise InputError("a user name is 1 to 64 letters a-z, digits or . _ @ -, such as nurse.a.")
        if self.find(name):
            raise InputError(f"there is already a user '{name}'.")
        return name

    def add(self, name: str, role: str, password: str | None) -> None:
        name, role = self.check_new_name(name), _checked_role(role)
        hashed = None if password is None else self._hash(_checked_password(name, password))
        self._query("INSERT INTO users VALUES (?, ?, ?, ?, NULL)", name, role, secrets.token_hex(8), hashed)

    def add_guest(self, name: str) -> str:
        """An admin who lasts as long as this object and is never stored. Returns the password."""
        password = secrets.token_urlsafe(12)
        self._guest = User(name, "admin", "", self._hash(password))
        return password

    def set_password(self, name: str, password: str) -> None:
        name = self.stored_name(name)
        hashed = self._hash(_checked_password(name, password))
        self._query(
            "UPDATE users SET password_hash = ?, stamp = ? WHERE name = ?", hashed, secrets.token_hex(8), name
        )

    def set_role(self, name: str, role: str) -> None:
        values = _checked_role(role), secrets.token_hex(8), self.stored_name(name)
        self._query("UPDATE users SET role = ?, stamp = ? WHERE name = ?", *values)

    def new_token(self, name: str) -> str:
        """It replaces the user's earlier one."""
        token = f"hero_{secrets.token_urlsafe(32)}"
        self._query("UPDATE users SET token_hash = ? WHERE name = ?", digest(token), self.stored_name(name))
        return token

    def revoke_token(self, name: str) -> None:
        self._query("UPDATE users SET token_hash = NULL WHERE name = ?", self.stored_name(name))

    def remove(self, name: str) -> None:
        self._query("DELETE FROM users WHERE name = ?", self.stored_name(name))

    def stored_name(self, name: str) -> str:
        name, names = fold_user_name(name), [each for (each,) in self._query("SELECT name FROM users")]
        if name not in names:
            hint = suggest(name, names) if names else "Add one with `hero user add`."
            raise InputError(f"there is no stored user '{printable(name)}'. {hint}")
        return name

    def _hash(self, password: str) -> str:
        with self._hashing:
            return self._hasher.hash(unicodedata.normalize("NFKC", password))

    def _query(self, sql: str, *values: object) -> list[Any]:
        try:
            with self._lock:
                return self._connection.execute(sql, values).fetchall()
        except sqlite3.Error as error:
            raise StationError(f"{self._path}: {error}. Check the disk and permissions.") from error


def _checked_role(role: str) -> str:
    if role not in ROLES:
        raise InputError(f"the role is one of {', '.join(ROLES)}.")
    return role


def _checked_password(name: str, password: str) -> str:
    if not MIN_PASSWORD_CHARS <= len(password) <= MAX_PASSWORD_CHARS or printable(password) != password:
        raise InputError(f"a password has {MIN_PASSWORD_CHARS} to {MAX_PASSWORD_CHARS} printable characters.")
    if len(set(password)) < MIN_DISTINCT_CHARS or password.lower().strip("0123456789!") in (
        "",
        name,
        "password",
    ):
        raise InputError("that password is too easy to guess. Try a few unrelated words.")
    return password
