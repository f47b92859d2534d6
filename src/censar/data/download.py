"""Fetching a file of known content into the user's cache."""

import time
from pathlib import Path
from time import monotonic

import pooch
import requests
from urllib3.exceptions import MaxRetryError

from censar.common.errors import InputError

TIMEOUT_SECONDS = 30  # of silence
MAX_SECONDS = 900  # for one attempt, however long the data keep coming
CHUNK_BYTES = 1024
PAUSES = (1, 3, 9)  # seconds before each further attempt
MAX_PAUSE = 60  # however long the server asks for
TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)  # the server is busy, and may answer later


def cached(url: str, sha256: str, name: str, remedy: str) -> Path:
    """Return the file's path in the cache, and download it first if it is not there. ``remedy`` ends each error."""
    cache = pooch.os_cache("censar")
    pauses = list(PAUSES)
    while True:
        try:
            return Path(pooch.retrieve(url, f"sha256:{sha256}", name, cache, downloader=_fetch))
        except requests.RequestException as error:
            if not pauses or not _is_transient(error):
                raise InputError(f"{name} could not be downloaded ({_reason(error)}). {remedy}") from None
            time.sleep(max(pauses.pop(0), _requested_pause(error)))
        except ValueError:
            raise InputError(f"The download is not {name}: its SHA-256 differs. {remedy}") from None
        except OSError as error:
            cause = error.strerror or "Permission denied"  # pooch raises that one again without its cause
            raise InputError(
                f"The cache folder {cache} cannot be written ({cause}). On Linux, XDG_CACHE_HOME names another. "
                f"Or do without it: {remedy}"
            ) from None


def _fetch(url: str, path: str, _: object) -> None:
    """Download as pooch does, but give up on an answer that does not end."""
    deadline = monotonic() + MAX_SECONDS
    with requests.get(url, timeout=TIMEOUT_SECONDS, stream=True) as response, Path(path).open("wb") as file:
        response.raise_for_status()
        for chunk in response.iter_content(CHUNK_BYTES):
            if monotonic() > deadline:
                raise requests.Timeout
            file.write(chunk)


def _is_transient(error: requests.RequestException) -> bool:
    """Tell a busy server or a broken transfer from a missing file, a bad certificate or a machine that is offline."""
    if error.response is not None:
        return error.response.status_code in TRANSIENT_STATUSES
    if isinstance(error, requests.ConnectionError):
        never_connected = bool(error.args) and isinstance(error.args[0], MaxRetryError)
        return not never_connected
    return isinstance(error, requests.Timeout | requests.exceptions.ChunkedEncodingError)


def _requested_pause(error: requests.RequestException) -> int:
    seconds = "" if error.response is None else error.response.headers.get("Retry-After", "")
    return min(int(seconds), MAX_PAUSE) if seconds.isdecimal() else 0


def _reason(error: requests.RequestException) -> str:
    return type(error).__name__ if error.response is None else f"the server answered {error.response.status_code}"
