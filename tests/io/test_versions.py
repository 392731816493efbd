"""An ETag is its server's own mark (RFC 9110, section 8.8.3), so a mirror gives the same bytes another."""

import numpy as np
import pytest

from lakeshore.io import versions
from lakeshore.io.points.header import read_header
from lakeshore.io.storage import locate
from lakeshore.io.versions import content_stamp, file_version, is_unchanged, same_version
from tests.services.web import Site, online
from tests.surveys import write_field

LATER = "Tue, 07 Jan 2020 10:00:00 GMT"


@pytest.fixture
def site():
    with online(Site()) as site:
        yield site


def published(site, name, content):
    site.files[f"/{name}"] = content
    return locate(f"{site.address}/{name}")


@pytest.mark.parametrize(("name", "side"), [("a.laz", 10), ("a.laz", 250), ("a.las", 40)])
def test_a_mirrors_etag_and_time_do_not_change_a_file_and_new_points_do(site, tmp_path, name, side):
    content = write_field(tmp_path / name, side=side).read_bytes()
    file = published(site, name, content)
    before, stamp = read_header(file, 1 << 20), content_stamp(file)
    site.mirror, site.modified, site.sent = "b", LATER, 0
    assert is_unchanged(file, before.size, before.modified)
    assert site.sent <= (1 << 14 if name == "a.laz" else len(content))
    assert same_version(file, read_header(file, 1 << 20).modified, before.modified)
    assert content_stamp(file) == stamp
    other = write_field(tmp_path / name, side=side, seed=1).read_bytes()
    published(site, name, other[: len(content)].ljust(len(content)))
    assert not is_unchanged(file, before.size, before.modified) and content_stamp(file) != stamp


def test_with_the_same_etag_nothing_is_read(site):
    version = file_version(file := published(site, "a.las", bytes(50_000)))
    site.log.clear()
    assert is_unchanged(file, *version)
    assert [request.method for request in site.log] == ["HEAD"]


def test_a_large_uncompressed_file_must_keep_its_time_since_only_samples_are_compared(site, monkeypatch):
    monkeypatch.setattr(versions, "WHOLE", 1 << 20)
    content = bytearray(np.random.default_rng(0).bytes(1 << 21))
    version = file_version(file := published(site, "a.las", bytes(content)))
    site.mirror = "b"
    assert is_unchanged(file, *version)
    content[20_000] ^= 1
    site.modified = LATER
    assert not is_unchanged(published(site, "a.las", bytes(content)), *version)


def test_a_version_that_holds_the_etag_alone_stays_valid(site):
    size, stored = (file := published(site, "a.laz", b"points")).stat()
    assert is_unchanged(file, size, stored) and same_version(file, file_version(file).st_mtime_ns, stored)
    assert versions.without_etag(file, stored) == stored
    assert not is_unchanged(published(site, "a.laz", b"others"), size, stored)


def test_a_copy_in_a_store_that_was_uploaded_in_parts_is_unchanged(s3):
    s3.pipe_file("lake/mirror/a.laz", b"points")
    version, etag = file_version(file := locate("s3://lake/mirror/a.laz")), file.stat()
    place = {"Bucket": "lake", "Key": "mirror/a.laz"}
    place["UploadId"] = s3.call_s3("create_multipart_upload", **place)["UploadId"]
    part = s3.call_s3("upload_part", PartNumber=1, Body=b"points", **place)
    s3.call_s3(
        "complete_multipart_upload",
        MultipartUpload={"Parts": [{"PartNumber": 1, "ETag": part["ETag"]}]},
        **place,
    )
    assert file.stat() != etag and is_unchanged(file, *version)
