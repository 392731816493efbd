"""Public buckets and content types, on moto's server of the S3 API."""

import json
import os

import pytest
import s3fs

from lakeshore.io.points.links import follow
from lakeshore.io.storage import locate, replacing, write_bytes
from tests.services.web import Reply, Site, online


@pytest.fixture
def environment(monkeypatch, tmp_path):
    """Sets variables for new clients, which find no credentials in any file or at any service."""
    assert os.environ["AWS_EC2_METADATA_DISABLED"] == "true"
    for name in os.environ.keys() - {"AWS_EC2_METADATA_DISABLED", "AWS_DEFAULT_REGION"}:
        if name.startswith("AWS_"):
            monkeypatch.delenv(name)
    for name in ("AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "AWS_CREDENTIAL_FILE", "BOTO_CONFIG"):
        (empty := tmp_path / name).touch()
        monkeypatch.setenv(name, str(empty))
    s3fs.S3FileSystem.clear_instance_cache()
    yield monkeypatch.setenv
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture(scope="module")
def endpoint(s3):
    """Of a bucket `open`, whose policy lets anyone read what is under `laz/`."""
    s3.mkdir("open")
    s3.pipe({"open/laz/a.laz": b"points", "open/private.laz": b"secret"})
    statement = {
        "Effect": "Allow",
        "Principal": "*",
        "Action": "s3:GetObject",
        "Resource": "arn:aws:s3:::open/laz/*",
    }
    s3.call_s3(
        "put_bucket_policy",
        Bucket="open",
        Policy=json.dumps({"Version": "2012-10-17", "Statement": [statement]}),
    )
    return os.environ["AWS_ENDPOINT_URL"]


def test_a_public_bucket_is_listed_and_read_without_credentials(endpoint, environment):
    environment("AWS_ENDPOINT_URL", endpoint)
    (file,) = locate("s3://open/laz").files()
    assert (file.name, file.stat().st_size, file.read_range(1, 4)) == ("a.laz", 6, b"oin")
    assert not locate("s3://open/laz/a.prj").exists()
    with pytest.raises(PermissionError, match="Unable to locate credentials"):
        locate("s3://open/private.laz").read_bytes()
    with pytest.raises(PermissionError, match="Unable to locate credentials"):
        locate("s3://open/laz/b.laz").write_bytes(b"")


def test_so_it_is_with_the_credentials_of_another_store(environment):
    def refuse_signed(request):
        error = b"<Error><Code>InvalidAccessKeyId</Code><Message>Unknown key.</Message></Error>"
        return "Authorization" in request.headers and Reply(403, error, {"Content-Type": "application/xml"})

    with online(Site({"/open/a.laz": b"points"}, answer=refuse_signed)) as site:
        environment("AWS_ENDPOINT_URL", site.address)
        environment("AWS_ACCESS_KEY_ID", "elsewhere")
        environment("AWS_SECRET_ACCESS_KEY", "hunter2")
        assert [locate("s3://open/a.laz").read_bytes() for _ in range(3)] == [b"points"] * 3
    assert sum("Authorization" in request.headers for request in site.log) == 1


@pytest.mark.parametrize("headers", [{}, {"Retry-After": "70"}])
def test_a_stores_outage_of_over_a_minute_is_outlasted(environment, clock, headers):
    error = b"<Error><Code>ServiceUnavailable</Code><Message>Later.</Message></Error>"
    site = Site({"/open/a.laz": b"points"}, answer=lambda _: clock.now < 70 and Reply(503, error, headers))
    with online(site):
        environment("AWS_ENDPOINT_URL", site.address)
        environment("AWS_MAX_ATTEMPTS", "1")  # the client's own pauses take real time
        assert locate("s3://open/a.laz").read_range(0, 3) == b"poi"
    assert clock.now == 70 if headers else 70 <= clock.now < 80


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("report.html", "text/html; charset=utf-8"),
        ("item.json", "application/json"),
        ("maps/cover.tif", "image/tiff; application=geotiff"),
        ("maps/trees.gpkg", "application/geopackage+sqlite3"),
        ("preview.png", "image/png"),
        ("cube.zarr/a/b/c/0/0", "application/octet-stream"),
    ],
)
def test_uploads_carry_their_content_type(s3, name, kind):
    write_bytes(locate(f"s3://lake/typed/bytes/{name}"), b"content")
    with replacing(locate(f"s3://lake/typed/file/{name}")) as temporary:
        temporary.write_bytes(b"content")
    for way in ("bytes", "file"):
        assert s3.call_s3("head_object", Bucket="lake", Key=f"typed/{way}/{name}")["ContentType"] == kind


def test_a_link_from_the_root_stays_in_its_bucket():
    assert str(follow("/survey/laz/a.laz", locate("s3://open/stac/a.json"))) == "s3://open/survey/laz/a.laz"
