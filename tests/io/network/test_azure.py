"""Azure's addresses, with the real client against a Blob service on loopback."""

import base64
import os
import ssl
from urllib.parse import urlsplit

import pytest
from distributed.security import Security

from lakeshore.errors import LakeshoreError
from lakeshore.io.storage import locate, read_json, replacing, write_bytes
from tests.services.azure import BlobService
from tests.services.web import online

KEY = base64.b64encode(b"hunter2").decode()
FORMS = [
    "abfs://lidar@survey",
    "abfss://lidar@survey.dfs.core.windows.net",
    "az://lidar@survey.blob.core.windows.net",
]


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    keys, file = Security.temporary(), tmp_path_factory.mktemp("tls") / "server.pem"
    file.write_text(keys.tls_scheduler_key + keys.tls_scheduler_cert)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(file)
    return context


@pytest.fixture
def service(monkeypatch, tls):
    """Stands in for the account `survey`. Credentials are looked for in the environment alone."""
    import adlfs
    from azure.identity.aio import ChainedTokenCredential, EnvironmentCredential

    class Client(adlfs.spec.AIOBlobServiceClient):
        def __init__(self, account_url, credential=None, **options):
            assert urlsplit(account_url).hostname == "survey.blob.core.windows.net"
            if isinstance(credential, str):
                credential = {"account_name": "survey", "account_key": credential}
            super().__init__(f"{service.address}/survey", credential, connection_verify=False, **options)

    for name in [name for name in os.environ if name.startswith("AZURE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(adlfs.spec, "AIOBlobServiceClient", Client)
    monkeypatch.setattr(
        adlfs.AzureBlobFileSystem,
        "_get_default_azure_credential",
        lambda *_, **__: (ChainedTokenCredential(EnvironmentCredential()), None),
    )
    adlfs.AzureBlobFileSystem.clear_instance_cache()
    with online(BlobService({"laz/a.laz": b"points", "laz/old/b.laz": b"more"}), tls) as service:
        yield service
    adlfs.AzureBlobFileSystem.clear_instance_cache()


@pytest.mark.parametrize("root", FORMS)
def test_an_address_names_its_container_and_account(service, monkeypatch, root):
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", KEY)
    files = locate(f"{root}/laz").files()
    assert list(map(str, files)) == [f"{root}/laz/a.laz", f"{root}/laz/old/b.laz"]
    assert locate(f"{root}/laz").glob("*.laz") == files[:1]
    assert files[0].read_range(1, 4) == b"oin" and files[0].stat() == locate(str(files[0])).stat()
    assert not locate(f"{root}/laz/a.prj").exists()


def test_a_public_container_needs_no_credentials(service):
    service.public = True
    assert read_json(locate(f"{FORMS[0]}/none.json")) is None
    assert [file.read_bytes() for file in locate(f"{FORMS[0]}/laz").files()] == [b"points", b"more"]
    assert not any("Authorization" in request.headers for request in service.log)


@pytest.mark.parametrize("ask", ["files", "iterdir", "exists", "read_bytes"])
def test_a_private_one_is_then_refused_and_not_taken_for_empty(service, ask):
    with pytest.raises(PermissionError, match="Access is refused"):
        getattr(locate(f"{FORMS[0]}/laz/a.laz"), ask)()


def test_uploads_carry_their_content_type(service, monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", KEY)
    write_bytes(locate(f"{FORMS[1]}/out/report.html"), b"page")
    with replacing(locate(f"{FORMS[1]}/out/cover.tif")) as temporary:
        temporary.write_bytes(b"map")
    assert service.files["out/cover.tif"] == b"map"
    assert service.types == {
        "out/report.html": "text/html; charset=utf-8",
        "out/cover.tif": "image/tiff; application=geotiff",
    }


def test_a_connection_string_for_another_account_is_refused(service, monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", f"AccountName=mine;BlobEndpoint={service.address}")
    with pytest.raises(
        LakeshoreError, match="account survey, and AZURE_STORAGE_CONNECTION_STRING is for mine"
    ):
        locate(f"{FORMS[0]}/laz").files()


@pytest.mark.parametrize(
    "address", ["abfs://lidar:hunter2@survey/a", "abfs://lidar@survey.dfs.example.org/a"]
)
def test_a_password_or_a_domain_that_is_not_azures_is_refused(address):
    with pytest.raises(LakeshoreError, match="CONTAINER@ACCOUNT") as refusal:
        locate(address)
    assert "hunter2" not in str(refusal.value)
