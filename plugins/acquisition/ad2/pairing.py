"""What a user gives both ends: the box's id, its address and the shared secret."""

import os
import re
import secrets
from pathlib import Path

from hero_core import InputError, detect_encoding
from hero_plugins.acquisition.ad2.wire import BOX_ID, DEFAULT_PORT

MIN_SECRET_CHARS, MAX_SECRET_BYTES = 16, 1024


def check_box_id(box: str) -> None:
    if not BOX_ID.fullmatch(box):
        raise InputError(
            f"'{box}' cannot be a box's id. Use up to 32 lower-case letters, digits and hyphens."
        )


def split_address(address: str, default_port: int = DEFAULT_PORT) -> tuple[str, int]:
    parts = re.fullmatch(r"((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)(?::(\d{1,5}))?", address.strip(), re.ASCII)
    if not parts or int(parts[2] or 0) > 0xFFFF:
        raise InputError(f"'{address}' is not an address. Write HOST or HOST:PORT, like 192.168.1.30.")
    return parts[1], int(parts[2] or default_port)


def read_secret(path: Path) -> bytes:
    """The same whichever editor saved the file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: the secret cannot be read: {error.strerror}. Copy the box's file here."
        ) from None
    secret = data.decode(detect_encoding(data), "replace").strip()
    if len(secret) < MIN_SECRET_CHARS or len(data) > MAX_SECRET_BYTES:
        raise InputError(
            f"{path}: a secret has from {MIN_SECRET_CHARS} characters to {MAX_SECRET_BYTES} bytes. "
            "`hero ad2` makes one if its file does not exist."
        )
    return secret.encode()


def create_secret(path: Path) -> None:
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(32) + "\n")
    except OSError as error:
        raise InputError(
            f"{path}: a secret cannot be written: {error.strerror}. Name another file."
        ) from None
