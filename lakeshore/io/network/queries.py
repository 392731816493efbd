"""Sorts the parameters of a web address into those that name a file, choose a page, or grant access.

Parameters are handled as the text that was given, so that a signed query is never changed.
"""

import hashlib
import re
from collections.abc import Sequence

from lakeshore.errors import public_query

_OF_A_PAGE = re.compile(r"(?i)page|limit|offset|start_?index|cursor|next|bbox|intersects|datetime|ids|sortby")
_OF_A_SIGNATURE = re.compile(
    r"(?i)x-(amz|goog|oss)-.*|s(v|t|e|r|p|s|ip|pr|rt|dd|k[a-z]+)|policy|key-pair-id|hmac|nonce|exp|expir.*"
    r"|.*(sig|signature|token|secret|password|credential|auth|session|accessid|accesskeyid|api_?key)"
)


def parameters(query: str) -> dict[str, str]:
    """The values by name, both still quoted."""
    return {name: value for part in query.split("&") if part for name, _, value in [part.partition("=")]}


def with_access(query: str, source: str) -> str:
    """Add to `query` what it lacks of the parameters of `source` that may grant access."""
    present = parameters(query)
    missing = [
        part
        for part in source.split("&")
        if (name := part.partition("=")[0]) not in present
        and not (public_query(part) or _OF_A_PAGE.fullmatch(name))
    ]
    return "&".join(filter(None, [query, *missing]))


def labels(queries: Sequence[str], is_named: bool) -> list[str]:
    """A digest for each query to one address, by the fewest parameters that tell them apart.

    The digests are empty if nothing does. Short values are tried first, since a signature of an unknown name
    is long. A known signature counts only as the last resort, if the address has no file name (`is_named`).
    """
    rows = [parameters(query) for query in queries]
    names = {name for row in rows for name in row}
    length = {name: max(len(row.get(name, "")) for row in rows) for name in names}
    signatures = set(filter(_OF_A_SIGNATURE.fullmatch, names))
    keys = [""] * len(rows)
    for candidates in (names - signatures, set() if is_named else signatures):
        for name in sorted(candidates, key=lambda name: (length[name], name)):
            longer = [f"{key}&{name}={row.get(name)}" for key, row in zip(keys, rows, strict=True)]
            keys = longer if len(set(longer)) > len(set(keys)) else keys
        if any(keys):
            break
    return [key and hashlib.sha256(key.encode()).hexdigest()[:12] for key in keys]
