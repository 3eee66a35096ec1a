"""The station's rotating log. It names beds and stays, never patients."""

import contextlib
import logging
import logging.handlers
import traceback
from collections.abc import Iterator
from pathlib import Path

from hero_core.store.schema import create_private

LOG_BYTES = 1_000_000
LOG_FILES = 5


class _PrivateLog(logging.handlers.RotatingFileHandler):
    def doRollover(self) -> None:
        super().doRollover()
        create_private(Path(self.baseFilename))

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk has its message on screen; a traceback would only be drawn over it."""


@contextlib.contextmanager
def log_to_file(directory: Path) -> Iterator[None]:
    path = directory / "station.log"
    create_private(path)
    handler = _PrivateLog(path, maxBytes=LOG_BYTES, backupCount=LOG_FILES - 1, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    loggers = [logging.getLogger(name) for name in ("hero_core", "hero_plugins")]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
        with contextlib.suppress(OSError):
            handler.close()


def log_failure(logger: logging.Logger, what: str, error: BaseException) -> None:
    """Log where it was raised, but not its message, which may quote a patient's data."""
    places = "".join(traceback.format_tb(error.__traceback__)).rstrip()
    logger.error("%s: %s\n%s", what, type(error).__name__, places)
