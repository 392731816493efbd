"""Retry-After (RFC 9110, section 10.2.3; RFC 6585, section 4), and outages."""

import pickle

import pytest

from lakeshore.errors import LakeshoreError
from lakeshore.io import remote
from lakeshore.io.storage import locate
from tests.servers import LOOPBACK, free_port
from tests.services.web import Reply, Site, online


@pytest.fixture
def site():
    with online(Site({"/a.laz": b"points"})) as site:
        yield site


@pytest.fixture
def file(site):
    return locate(f"{site.address}/a.laz")


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize(
    "headers",
    [
        {"Retry-After": "120"},
        {"Retry-After": "Fri, 31 Dec 1999 23:59:59 GMT", "Date": "Fri, 31 Dec 1999 23:57:59 GMT"},
        {"Retry-After": "Fri Dec 31 23:59:59 1999", "Date": "Friday, 31-Dec-99 23:57:59 GMT"},
    ],
)
def test_no_request_is_sent_before_the_time_that_the_server_asks_for(site, file, clock, status, headers):
    site.answer = lambda _: clock.now < 120 and Reply(status, headers=headers)
    assert file.stat().st_size == 6
    assert (clock.now, len(site.log)) == (120, 2)


@pytest.mark.parametrize("value", ["soon", "-5", "²", "Fri, 31 Dec 1999 23:59:59 GMT"])
def test_a_retry_after_that_is_invalid_or_past_gives_the_usual_pause(site, file, clock, value):
    site.answer = lambda _: not clock.now and Reply(503, headers={"Retry-After": value})
    assert file.read_bytes() == b"points" and clock.now == remote.PAUSES[0]


def test_a_wait_of_hours_is_reported_and_not_sat_out(site, file, clock):
    site.answer = lambda _: Reply(429, headers={"Retry-After": "7200"})
    with pytest.raises(OSError, match="HTTP status 429, and the server asks to wait 7200 s"):
        file.read_bytes()
    assert not clock.now


@pytest.mark.parametrize("status", [500, 502, 503, None])
def test_an_outage_of_over_a_minute_is_outlasted(site, file, clock, status):
    file.stat()
    site.answer = lambda _: clock.now < 80 and Reply(status)
    assert file.read_range(1, 4) == b"oin"
    assert 80 <= clock.now < 90


def test_also_by_a_worker_that_has_not_reached_the_server_yet(site, file, clock):
    file.stat()
    sent = pickle.dumps(file)
    remote.SERVERS.clear()
    site.answer = lambda _: clock.now < 80 and Reply(None)
    assert pickle.loads(sent).read_bytes() == b"points"


def test_a_server_that_stays_down_is_waited_for_once_and_used_when_it_is_back(site, file, clock):
    site.answer = lambda _: Reply(503)
    for _ in range(30):
        with pytest.raises(OSError, match="HTTP status 503"):
            file.read_bytes()
    assert 90 < clock.now < 120
    site.answer = lambda _: None
    assert file.read_bytes() == b"points"


def test_a_mistyped_address_is_not_waited_for(clock):
    with pytest.raises(OSError, match="request failed"):
        locate(f"http://{LOOPBACK}:{free_port()}/a.laz").read_bytes()
    assert clock.now < 6


@pytest.mark.parametrize("status", [400, 401, 403, 404, 410])
def test_a_refusal_is_final(site, file, status):
    site.answer = lambda _: Reply(status)
    with pytest.raises(OSError):
        file.read_bytes()
    assert len(site.log) == 1


def test_the_environment_sets_the_longest_outage(site, file, clock, monkeypatch):
    site.answer = lambda _: clock.now < 500 and Reply(503, headers={"Retry-After": "50"})
    monkeypatch.setenv("LAKESHORE_OUTAGE_SECONDS", "10min")
    with pytest.raises(LakeshoreError, match="LAKESHORE_OUTAGE_SECONDS is '10min'"):
        file.read_bytes()
    monkeypatch.setenv("LAKESHORE_OUTAGE_SECONDS", "600")
    assert file.read_bytes() == b"points"
