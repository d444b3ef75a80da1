"""URLs as users give them: those that name a path on this machine, and the secrets in the others."""

import os
import re
from urllib.parse import quote, unquote, unquote_to_bytes

_HIDDEN = "***"
# Shorter pieces of a query, as in e=1, would be found all over a message.
_SHORTEST_TOKEN = 4
# Where fsspec chains file systems, as in zip://a.zarr::https://host/a.zip.
_JOIN = re.compile(r"(::)(?=[a-z][\w+.-]*:(?:/|:))", re.I)
# A host other than localhost is, as in fsspec, the start of a relative path.
_FILE = re.compile(r"file:(?://localhost(?=/)|//|(?=/))(.*)", re.I | re.S)
# A password may have been typed with any character, so it lasts to the last @. On the web, a name
# with no password is often a token.
_LOGIN = re.compile(r"://([^/]*:.*)@|(?:(?<=http)|(?<=https))://([^/]*)@", re.I | re.S)
_QUERY = re.compile(r"\?(.+)", re.S)
_IN_PROSE = re.compile(r"[a-z][\w+.-]*://[^\s'\"]+", re.I)


def local_path(text: str) -> str | None:
    """A path as it is, or the path that a URL names. None for the URL of another place."""
    if match := _FILE.fullmatch(text):
        return os.fsdecode(unquote_to_bytes(os.fsencode(match[1])))
    # This one is fsspec's own, and has no percent-encoding.
    text = text.removeprefix("local://")
    return None if "://" in text else text


def links_of(url: str) -> list[str]:
    """Those of a chain, from the inside out."""
    return _JOIN.split(url)[::2]


def without_secrets(text: str) -> str:
    """A URL with no login and no query, which may be a token or a signature. A path is left as it is."""
    if local_path(text) is not None:
        return text
    return "::".join(map(_masked, links_of(text)))


def _masked(link: str) -> str:
    start, mark, _ = link.partition("?")
    if (login := _LOGIN.search(link)) and login.end() > len(start):
        # Either the password has a ? or the query has an @.
        return f"{link[: login.start()]}://{_HIDDEN}"
    return _LOGIN.sub(f"://{_HIDDEN}@", start) + f"?{_HIDDEN}" * bool(mark)


def scrubbed(message: str, url: str) -> str:
    """What a library says of `url`. It may quote any piece of that, encoded anew, or a URL that it led to."""
    message = _IN_PROSE.sub(lambda match: without_secrets(match[0]), message)
    logins = [match[match.lastindex or 0] for match in map(_LOGIN.search, links_of(url)) if match]
    queries = ":".join(match[1] for match in map(_QUERY.search, links_of(url)) if match)
    secrets = re.split("[:/@?#&=]", ":".join(logins))
    secrets += [piece for piece in re.split("[:/@?#&=]", queries) if len(piece) >= _SHORTEST_TOKEN]
    pieces = {own for piece in secrets for own in (piece, unquote(piece), quote(piece))}
    for piece in sorted(filter(None, pieces), key=len, reverse=True):
        message = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", _HIDDEN, message)
    return message
