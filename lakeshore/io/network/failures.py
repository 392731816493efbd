"""Turns the errors of the web, S3, Google and Azure clients into OSErrors that say what to do next."""

import errno
import time
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any

from lakeshore.errors import redact

_CLIENTS = ("botocore", "aiobotocore", "aiohttp", "gcsfs", "azure", "fsspec")
_LOGIN_ERRORS = ("Credential", "ClientAuthentication")  # in the names of the clients' exceptions
_TRANSIENT = (408, 425, 429)  # the statuses under 500 after which another attempt may succeed
_TRANSIENT_IN_A_STORE = (*_TRANSIENT, 400, 409)  # S3 gives these for a broken upload, and for two at once


class RejectedError(OSError):
    """The server has answered, and would give the same answer again."""

    status: int | None = None


class UnavailableError(OSError):
    """The request has failed, and may succeed later."""

    status: int | None = None  # None if there was no reply
    retry_after = 0.0  # the seconds that the server has asked for


def as_os_error(error: BaseException, name: str) -> OSError | None:
    """The OSError that stands for a failed request to the address `name`, or None for any other error."""
    status, headers = _reply_of(error)
    kind = type(error).__name__
    if isinstance(error, RejectedError):
        return RejectedError(error.errno, error.strerror, name)
    if isinstance(error, FileNotFoundError) or status in (404, 410):
        return FileNotFoundError(errno.ENOENT, "No such file or folder", name)
    if isinstance(error, TimeoutError) or "Timeout" in kind:
        return TimeoutError(errno.ETIMEDOUT, "The request failed (the server did not answer in time)", name)
    from_web = type(error).__module__.startswith("aiohttp")
    text = redact(f"HTTP status {status}" if status and from_web else str(error).partition("\n")[0] or kind)
    if (
        isinstance(error, PermissionError)
        or status in (401, 403)
        or any(word in kind for word in _LOGIN_ERRORS)
        or text.startswith("Forbidden")  # gcsfs has no class for it
    ):
        return PermissionError(errno.EACCES, f"Access is refused ({text})", name)
    if not (isinstance(error, OSError) or type(error).__module__.startswith(_CLIENTS)):
        return None
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):  # of the disk that takes a download
        return None
    failure: RejectedError | UnavailableError
    transient = _TRANSIENT if from_web else _TRANSIENT_IN_A_STORE
    if status and (400 <= status < 500 or status == 501) and status not in transient:
        failure = RejectedError(errno.EIO, f"The request failed ({text})", name)
    else:
        wait = _retry_after(headers)
        asked = f", and the server asks to wait {wait:.0f} s" if wait else ""
        failure = UnavailableError(errno.EIO, f"The request failed ({text}{asked})", name)
        failure.retry_after = wait
    failure.status = status
    return failure


def _reply_of(error: BaseException) -> tuple[int | None, dict[str, str]]:
    """The HTTP status and the headers behind an error. Each client keeps them in another place."""
    for source in (error, error.__cause__):
        reply: Any = getattr(source, "response", None) or source
        if isinstance(reply, dict):
            about = reply.get("ResponseMetadata", {})
            status, headers = about.get("HTTPStatusCode"), about.get("HTTPHeaders")
        else:
            names = (name for name in ("status", "status_code", "code") if hasattr(reply, name))
            status, headers = getattr(reply, next(names, ""), None), getattr(reply, "headers", None)
        if isinstance(status, int):
            return status, {key.lower(): value for key, value in (headers or {}).items()}
    return None, {}


def _retry_after(headers: dict[str, str]) -> float:
    """The seconds in Retry-After (RFC 9110, 10.2.3). A date is compared with the server's own clock."""
    if (value := headers.get("retry-after", "").strip()).isdecimal():
        return float(value)
    moment, now = _http_date(value), _http_date(headers.get("date", "")) or time.time()
    return max(moment - now, 0) if moment else 0


def _http_date(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None
