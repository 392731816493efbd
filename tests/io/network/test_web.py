"""Addresses are sent as they were given, and replies are read however a server frames them."""

import pickle
from pathlib import Path

import pytest

from lakeshore.errors import redact
from lakeshore.io.points.header import read_header
from lakeshore.io.storage import locate, on_disk
from lakeshore.io.url_labels import told_apart
from tests.services.web import Reply, Site, online
from tests.surveys import write_field

CONTENT = bytes(range(256)) * 200
SIGNED = [
    # S3's Signature Version 4, Azure's shared access signature, and CloudFront's signed policy.
    "/a%2Bb/c%3D1/%7Et.laz?X-Amz-Credential=K%2F20240101%2Feu%2Fs3%2Faws4_request&X-Amz-Signature=hunter2",
    "/c/t.laz?sv=2022-11-02&se=2030-01-01T00%3A00%3A00Z&sp=r&sig=hunter2%2Bq%2fZ%3D",
    "/c//./t.laz?Policy=e30_&Signature=hunter2~-_&empty=&flag&list=a,b;c[0]+d",
]


@pytest.mark.parametrize("target", SIGNED)
def test_a_signed_address_is_sent_byte_for_byte(target):
    with online(Site({target: CONTENT})) as site:
        url = pickle.loads(pickle.dumps(locate(site.address + target)))
        assert url.stat().st_size == len(CONTENT)
        assert url.read_range(10, 20) == CONTENT[10:20]
        assert url.read_bytes() == on_disk(url).read_bytes() == CONTENT
    assert {request.target for request in site.log} == {target}
    assert "hunter2" not in f"{url} {url!r} {redact(f'Cannot read {site.address}{target}.')}"


@pytest.mark.parametrize("target", SIGNED[:2])
def test_so_is_one_that_a_redirect_leads_to(target):
    with online(Site({target: CONTENT})) as store, online(Site()) as portal:
        portal.answer = lambda _: Reply(302, headers={"Location": store.address + target})
        assert locate(f"{portal.address}/t.laz").read_range(5, 9) == CONTENT[5:9]
    assert {request.target for request in store.log} == {target}


def test_an_address_that_is_signed_for_get_needs_no_head():
    site = Site({"/t.laz": CONTENT}, answer=lambda request: request.method == "HEAD" and Reply(403))
    with online(site):
        assert locate(f"{site.address}/t.laz?sig=1").stat().st_size == len(CONTENT)
    assert site.sent == 1


def test_only_what_a_request_cannot_hold_is_quoted():
    with online(Site({"/b%20%C3%A9%20100%25.laz": CONTENT})) as site:
        assert locate(f"{site.address}/b é 100%.laz").read_bytes() == CONTENT


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("framing", ["chunked", "close"])
def test_a_point_file_needs_no_content_length(tmp_path, framing, ranges):
    file = write_field(tmp_path / "a.las")
    with online(Site({"/a.las": file.read_bytes()}, framing, ranges)) as site:
        header = read_header(locate(f"{site.address}/a.las"), 1000)
    assert (header.size, header.count) == (file.stat().st_size, 1600)
    assert header.spans == read_header(file, 1000).spans


def test_a_large_file_without_ranges_names_the_cause():
    with online(Site({"/a.laz": CONTENT}, ranges=False)) as site, pytest.raises(OSError, match="HTTP ranges"):
        locate(f"{site.address}/a.laz").read_range(1 << 30, (1 << 30) + 10)
    assert len(site.log) == 1


def test_a_server_may_send_a_range_in_parts():
    def shorten(request):
        first = int(request.headers["Range"].removeprefix("bytes=").partition("-")[0])
        request.headers.replace_header("Range", f"bytes={first}-{first + 999}")

    with online(Site({"/a.laz": CONTENT}, answer=shorten)) as site:
        assert locate(f"{site.address}/a.laz").read_range(100, 3600) == CONTENT[100:3600]


@pytest.mark.parametrize(
    ("link", "target"),
    [
        ("g.laz", "/b/c/g.laz?key=1"),
        ("../g.laz?sig=%2F", "/b/g.laz?sig=%2F"),
        ("/g.laz", "/g.laz?key=1"),
        ("?page=3", "/b/c/d.json?page=3&key=1"),
        ("//{host}/x/g.laz", "/x/g.laz"),
        ("../../../g.laz#part", "/g.laz?key=1"),
    ],
)
def test_links_resolve_as_in_rfc_3986_and_keep_the_users_key(link, target):
    with online(Site({target: CONTENT})) as site:
        document = locate(f"{site.address}/b/c/d.json?key=1&page=2")
        assert document.follow(link.format(host=document.host)).read_bytes() == CONTENT
    assert site.log[0].target == target


def test_a_password_stays_on_its_server():
    with online(Site({"/a.laz": b"a"})) as own, online(Site({"/a.laz": b"b"})) as other:
        document = locate(own.address.replace("//", "//me:hunter2@") + "/index.json?key=hunter2")
        for site in (own, other):
            document.follow(f"{site.address}/a.laz").read_bytes()
    assert own.log[0].headers["Authorization"].startswith("Basic ")
    assert "Authorization" not in other.log[0].headers and other.log[0].target == "/a.laz"


@pytest.mark.parametrize(
    "form",
    [
        "get?id={}&token=hunter2{}",
        "get.php?sheet={}&sig=hunter2{}",
        "t.laz?tile={}&sig=hunter2{}",
        "t.laz?sheet={}&unknown=hunter2{}",
    ],
)
def test_files_that_differ_in_their_query_keep_their_names_under_a_new_signature(form):
    def names(signature):
        urls = [locate(f"http://127.0.0.1/{form.format(n, signature + n)}") for n in (1, 2)]
        return list(map(str, told_apart([Path("local.laz"), *urls])[1:]))

    assert names(10) == names(20) and len(set(names(10))) == 2
    for name in names(10):
        assert "hunter2" not in name and str(locate(name)) == name == redact(name)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://me:pw@host/a.laz?id=7&sig=x is gone.", "https://host/a.laz is gone."),
        ("See https://host/get?id=7&sig=x#y.", "See https://host/get?id=7."),
        ("https://host/get?id=1BxiMVs0XRA5nFMdKvBdBZjgmUUqptlbs", "https://host/get"),
        ("https://host/get?file=https%3A%2F%2Fother%3Fsig%3Dx", "https://host/get"),
        ("abfs://lidar@survey/a.laz", "abfs://lidar@survey/a.laz"),
        ("abfs://lidar:pw@survey/a.laz tls://me:pw@host:1", "abfs://survey/a.laz tls://host:1"),
    ],
)
def test_messages_show_only_the_part_of_a_query_that_names_a_file(text, shown):
    assert redact(text) == shown
