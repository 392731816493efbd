"""The files that a catalog gets from a STAC API."""

import json

import pytest

from lakeshore.api.requests import load_request
from lakeshore.config.inputs.listing import list_files
from lakeshore.config.schema import Catalog
from lakeshore.errors import LakeshoreError
from lakeshore.io import remote
from tests.services.stac import StacApi, item
from tests.services.web import Reply, Site, online
from tests.surveys import EAST, NORTH, square, write_field, write_vectors

BOX = [EAST + 2010, NORTH + 10, EAST + 10_090, NORTH + 90]  # from the second file to the sixth
INSIDE = [f"{n}.laz" for n in range(1, 6)]


@pytest.fixture
def api():
    """Eight files of 2020 in a row, 2 km apart, the same of 2014, and one of another collection."""
    items = [
        item(f"{prefix}{n}", square(2000 * n, 0, 100), f"/files/{prefix}{n}.laz", date)
        for n in range(8)
        for prefix, date in (("", "2020-12-31"), ("old", "2014-03-01"))
    ]
    items.append(item("other", square(2000, 0, 100), "/files/other.laz", collection="other"))
    with online(StacApi(items=items)) as api:
        yield api


@pytest.fixture
def listing(tmp_path):
    return lambda *paths, **keys: list_files(Catalog(points=list(paths), **keys), tmp_path, 50)


def names(listing):
    assert not listing.failures
    return [path.name for path in listing.files]


@pytest.mark.parametrize(
    "address",
    [
        "/stac?collections=lidar",
        "/stac/search?collections=lidar",
        "/stac/collections/lidar",
        "/stac/collections/lidar/items",
    ],
)
def test_the_server_searches_by_area_and_date(api, listing, address):
    found = listing(api.address + address, area={"box": BOX, "crs": "EPSG:32633"}, period=2020)
    assert names(found) == INSIDE
    assert [str(path) for path in found.files] == [f"{api.address}/files/{name}" for name in INSIDE]
    assert len(api.searches) == 3 and all({"bbox", "datetime"} <= asked.keys() for asked in api.searches)


def test_an_api_without_item_search_is_searched_collection_by_collection(api, listing):
    api.methods = ()
    assert names(listing(f"{api.address}/stac", area=BOX, period=2020)) == [*INSIDE, "other.laz"]


def test_the_area_may_be_in_the_crs_of_the_items_or_in_a_file(api, listing, tmp_path):
    write_vectors(tmp_path / "site.gpkg", [square(4010, 10, 50)], "EPSG:3035")
    address = f"{api.address}/stac/collections/lidar"
    assert names(listing(address, area=BOX, period=2020)) == INSIDE
    assert names(listing(address, area="site.gpkg")) == ["2.laz", "old2.laz"]
    assert "bbox" in api.searches[-1]


@pytest.mark.parametrize("methods", [("GET", "POST"), ("POST",)])
@pytest.mark.parametrize("paging", ["merge", "body", "headers"])
@pytest.mark.parametrize("address", ["/stac", "/stac/search"])
def test_pages_are_followed_by_post(api, listing, address, paging, methods):
    api.paging, api.methods = paging, methods
    found = listing(
        f"{api.address}{address}?collections=lidar", area=BOX, target_crs="EPSG:32633", period=2020
    )
    assert names(found) == INSIDE
    assert [request.method for request in api.log[-2:]] == ["POST", "POST"]
    assert len(api.searches) == 3 and all({"bbox", "datetime"} <= asked.keys() for asked in api.searches)


@pytest.mark.parametrize("framing", ["chunked", "close"])
def test_replies_need_no_content_length(api, listing, framing):
    api.framing = framing
    assert len(names(listing(f"{api.address}/stac"))) == 17


@pytest.mark.parametrize("paging", ["get", "merge"])
def test_the_users_key_goes_with_every_page_and_into_no_message(api, listing, paging):
    api.key, api.paging = "api_key=hunter2", paging
    found = listing(f"{api.address}/stac?api_key=hunter2")
    assert len(names(found)) == 17 and "hunter2" not in repr(found)
    with pytest.raises(LakeshoreError, match="Access is refused") as refusal:
        listing(f"{api.address}/stac/search?api_key=hunter3")
    assert "hunter3" not in str(refusal.value)


def test_an_empty_search_says_what_was_asked_and_the_address_can_overrule_it(api, listing):
    address = f"{api.address}/stac/collections/other"
    with pytest.raises(LakeshoreError, match=r"no LAS or LAZ file in the area .* from 2022-01-01") as refusal:
        listing(address, area=BOX, period=2022)
    assert (advice := "datetime=1990-01-01T00:00:00Z/..") in str(refusal.value)
    assert names(listing(f"{address}?{advice}", area=BOX, period=2022)) == ["other.laz"]


def test_a_page_that_fails_is_named_and_the_files_of_an_earlier_run_stay(api, listing, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "PAUSES", ())
    before = listing(address := f"{api.address}/stac/search")
    api.answer = lambda request: "page=2" in request.target and Reply(500)
    after = list_files(Catalog(points=[address]), tmp_path, 50, {address: before.files})
    (failure,) = after.failures.values()
    assert after.files == before.files and "HTTP status 500" in failure and "earlier run" in failure


def test_a_server_that_links_to_empty_pages_for_ever_is_left(listing):
    def page(request):
        features = [] if len(site.log) > 1 else [item("a", square(0, 0), "a.laz")]
        links = [{"rel": "next", "href": f"?page={len(site.log)}"}]
        return Reply(
            200, json.dumps({"type": "FeatureCollection", "features": features, "links": links}).encode()
        )

    with online(site := Site(answer=page)):
        assert names(listing(f"{site.address}/search")) == ["a.laz"]


@pytest.mark.parametrize(
    "form", ["/get?id={}", "/get.php?sheet={}&sig=a%2Fb", "/tile.laz?sheet={}&sig=a%2Fb"]
)
def test_assets_that_differ_only_in_their_query_are_all_read(api, listing, form):
    api.items = [item(str(n), square(0, 0), form.format(n)) for n in range(3)]
    api.files = {form.format(n): bytes([n]) for n in range(3)}
    files = listing(f"{api.address}/stac").files
    assert sorted(file.read_bytes() for file in files) == [b"\0", b"\1", b"\2"]
    assert len({file.name for file in files}) == (1 if ".laz" in form else 3)


def test_so_are_such_entries_of_a_catalog(listing, tmp_path):
    files = {f"/get?sheet={n}": write_field(tmp_path / "a.las", side=n).read_bytes() for n in (2, 3)}
    with online(Site(files)) as site:
        found = listing(*(site.address + target for target in files)).files
        assert {file.read_bytes() for file in found} == set(files.values())


def test_a_static_catalog_may_have_links_from_the_root_and_links_that_are_a_query(listing):
    def document(*links, **keys):
        listed = [{"rel": relation, "href": href} for relation, href in links]
        return json.dumps({"type": "Catalog", "stac_version": "1.0.0", "links": listed} | keys).encode()

    files = {
        "/a/b/catalog.json": document(("child", "/c/part.json?n=1")),
        "/c/part.json?n=1": document(("child", "?n=2"), features=[item("1", square(0, 0), "/laz/1.laz")]),
        "/c/part.json?n=2": document(("child", "?n=1"), features=[item("2", square(0, 0), "2.laz")]),
    }
    with online(Site(files)) as site:
        found = listing(f"{site.address}/a/b/catalog.json").files
    assert [str(path.key) for path in found] == ["/c/2.laz", "/laz/1.laz"]


def test_a_service_that_is_not_stac_is_refused(listing):
    site = Site({"/wfs": b'{"type": "FeatureCollection", "features": []}'})
    with online(site), pytest.raises(LakeshoreError, match="JSON that is not STAC"):
        listing(f"{site.address}/wfs?request=GetFeature")


def test_init_writes_a_catalog_that_finds_the_apis_files(api, cli, tmp_path):
    assert cli("init", f"{api.address}/stac?collections=other").status == 0
    catalog = load_request(["catalog.yaml"]).catalog
    assert names(list_files(catalog, tmp_path, 50)) == ["other.laz"]
