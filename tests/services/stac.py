"""A STAC API after the specification's Core, Features and Item Search, with its four examples of paging."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from urllib.parse import parse_qsl, urlencode

import pyproj
import shapely

from tests.services.web import Reply, Site

_CLASSES = [f"https://api.stacspec.org/v1.0.0/{name}" for name in ("core", "item-search", "ogcapi-features")]
_GEOJSON = "application/geo+json"
_TO_DEGREES = pyproj.Transformer.from_crs(32633, 4326, always_xy=True)


def item(name, outline, href, date="2020-06-01", collection="lidar"):
    """`outline` is in EPSG:32633."""
    box = _TO_DEGREES.transform_bounds(*outline.bounds)
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": name,
        "collection": collection,
        "bbox": box,
        "geometry": shapely.box(*box).__geo_interface__,
        "properties": {"datetime": f"{date}T12:00:00Z", "proj:epsg": 32633},
        "links": [],
        "assets": {
            "thumbnail": {"href": f"/{name}.png", "type": "image/png", "roles": ["thumbnail"]},
            "data": {"href": href, "type": "application/vnd.laszip", "roles": ["data"]},
        },
    }


@dataclass
class StacApi(Site):
    """The API is at /stac, and gives two items a page."""

    items: list = field(default_factory=list)
    paging: str = "get"  # or by POST: "merge", "body" or "headers"
    methods: tuple = ("GET", "POST")  # of /search
    key: str = ""  # a parameter that every request to the API must have
    searches: list = field(default_factory=list)  # the parameters that each page was chosen by

    def reply(self, request):
        path, _, query = request.target.partition("?")
        if not path.startswith("/stac"):
            return super().reply(request)
        self.log.append(request)
        if reply := self.answer(request):
            return reply
        if self.key and self.key not in query.split("&"):
            return Reply(401)
        match path.strip("/").split("/")[1:]:
            case []:
                return _json(self._landing_page())
            case ["collections"]:
                names = sorted({entry["collection"] for entry in self.items})
                return _json({"collections": list(map(self._collection, names)), "links": []})
            case ["collections", name]:
                return _json(self._collection(name))
            case ["collections", name, "items"] if request.method == "GET":
                return self._page(path, _from_query(query) | {"collections": [name]}, "get")
            case ["search"] if request.method not in self.methods:
                return Reply(405, headers={"Allow": ", ".join(self.methods)})
            case ["search"] if request.method == "GET":
                return self._page(path, _from_query(query), self.paging)
            case ["search"] if request.headers["Content-Type"] == "application/json":
                asked = json.loads(request.body)
                asked = self.searches[asked["next"]] | {"page": asked["page"]} if "next" in asked else asked
                after = request.headers["Search-After"]
                return self._page(path, asked | ({"page": int(after)} if after else {}), self.paging)
        return Reply(404)

    def _landing_page(self):
        links = [
            {"rel": "search", "type": _GEOJSON, "href": "/stac/search", "method": m} for m in self.methods
        ]
        links.append({"rel": "data", "type": "application/json", "href": f"{self.address}/stac/collections"})
        return {
            "type": "Catalog",
            "stac_version": "1.0.0",
            "id": "test",
            "conformsTo": _CLASSES,
            "links": links,
        }

    def _collection(self, name):
        links = [{"rel": "items", "type": _GEOJSON, "href": f"{self.address}/stac/collections/{name}/items"}]
        return {"type": "Collection", "stac_version": "1.0.0", "id": name, "links": links}

    def _page(self, path, asked, paging):
        if {"bbox", "intersects"} <= asked.keys():
            return Reply(400)
        self.searches.append(asked)
        found, page = [entry for entry in self.items if _matches(entry, asked)], asked.get("page", 0)
        link = {"rel": "next", "type": _GEOJSON, "href": self.address + path, "method": "POST"}
        link = {
            "get": {"rel": "next", "href": f"{path}?{_to_query(asked | {'page': page + 1})}"},
            "merge": link | {"body": {"page": page + 1}, "merge": True},
            "body": link | {"body": {"next": len(self.searches) - 1, "page": page + 1}},
            "headers": link | {"headers": {"Search-After": str(page + 1)}, "merge": True},
        }[paging]
        links = [link] if found[2 * page + 2 :] else []
        return _json(
            {"type": "FeatureCollection", "features": found[2 * page : 2 * page + 2], "links": links}
        )


def _matches(entry, asked):
    start, end = asked.get("datetime", "../..").split("/")
    moment = datetime.fromisoformat(entry["properties"]["datetime"])
    return (
        entry["collection"] in asked.get("collections", [entry["collection"]])
        and shapely.box(*asked.get("bbox", entry["bbox"])).intersects(shapely.box(*entry["bbox"]))
        and (start == ".." or datetime.fromisoformat(start) <= moment)
        and (end == ".." or moment <= datetime.fromisoformat(end))
    )


def _from_query(query):
    kinds = {
        "limit": int,
        "page": int,
        "datetime": str,
        "bbox": lambda text: list(map(float, text.split(","))),
        "collections": lambda text: text.split(","),
    }
    return {name: kinds[name](value) for name, value in parse_qsl(query) if name in kinds}


def _to_query(asked):
    return urlencode({k: ",".join(map(str, v)) if isinstance(v, list) else v for k, v in asked.items()})


def _json(content):
    return Reply(200, json.dumps(content).encode(), {"Content-Type": _GEOJSON})
