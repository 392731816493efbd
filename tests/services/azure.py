"""One container of Azure's Blob service, after its REST API: List Blobs, Get Blob (Properties), Put Blob."""

import hashlib
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote
from xml.sax.saxutils import escape

from tests.services.web import Reply, Site, partial_reply


@dataclass
class BlobService(Site):
    """`files` are by the blob's name. As in Azure's emulator, a path starts with the account."""

    root: str = "/survey/lidar"  # the account and the container
    public: bool = False
    types: dict = field(default_factory=dict)  # the content type of each blob that was put

    def reply(self, request):
        self.log.append(request)
        path, _, query = request.target.partition("?")
        asked, name = dict(parse_qsl(query)), unquote(path.removeprefix(self.root)).lstrip("/")
        is_signed = (request.headers["Authorization"] or "").startswith("SharedKey survey:")
        if not is_signed and not (self.public and request.method in ("GET", "HEAD")):
            return _error(404, "ResourceNotFound")
        if not path.startswith(self.root):
            return _error(404, "ContainerNotFound")
        if asked.get("restype") == "container":
            return self._list(asked) if asked.get("comp") == "list" else Reply(200, headers=self._about(b""))
        if request.method == "PUT":
            self.files[name] = request.body
            self.types[name] = request.headers["x-ms-blob-content-type"] or request.headers["Content-Type"]
            return Reply(201, headers=self._about(request.body))
        if (content := self.files.get(name)) is None:
            return _error(404, "BlobNotFound")
        part = request.headers["x-ms-range"] or request.headers["Range"]
        return partial_reply(content, part, self._about(content) | {"x-ms-blob-type": "BlockBlob"})

    def _about(self, content):
        return {"ETag": f'"{_etag(content)}"', "Last-Modified": self.modified}

    def _list(self, asked):
        prefix, entries = asked.get("prefix", ""), {}
        for name, content in sorted(self.files.items()):
            if not name.startswith(prefix):
                continue
            if "delimiter" in asked and "/" in name[len(prefix) :]:
                folder = name[: name.index("/", len(prefix)) + 1]
                entries[folder] = f"<BlobPrefix><Name>{escape(folder)}</Name></BlobPrefix>"
            else:
                entries[name] = (
                    f"<Blob><Name>{escape(name)}</Name><Properties><Last-Modified>{self.modified}"
                    f"</Last-Modified><Etag>{_etag(content)}</Etag><Content-Length>{len(content)}"
                    "</Content-Length><BlobType>BlockBlob</BlobType></Properties></Blob>"
                )
        text = (
            f'<?xml version="1.0" encoding="utf-8"?><EnumerationResults ServiceEndpoint="{self.address}" '
            f'ContainerName="lidar"><Prefix>{escape(prefix)}</Prefix><Blobs>{"".join(entries.values())}'
            "</Blobs><NextMarker/></EnumerationResults>"
        )
        return Reply(200, text.encode(), {"Content-Type": "application/xml"})


def _etag(content):
    return f"0x{hashlib.sha256(content).hexdigest()[:15].upper()}"


def _error(status, code):
    text = f'<?xml version="1.0" encoding="utf-8"?><Error><Code>{code}</Code><Message>No.</Message></Error>'
    return Reply(status, text.encode(), {"Content-Type": "application/xml", "x-ms-error-code": code})
