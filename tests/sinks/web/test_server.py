import asyncio
import contextlib
import http.client
import socket
import sys
from urllib.parse import urlsplit

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from pipeline.errors import ArraylocError
from sinks.web import WebSink
from sinks.web.access import refusal, trusted_names
from tests.support.web_messages import estimate, status, track


@pytest.fixture
def sink():
    with contextlib.closing(WebSink("127.0.0.1", 0)) as sink:
        yield sink


def get(sink, path="/", **headers):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(sink.url).netloc)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response, response.read().decode()


def converse(sink, conversation, **options):
    async def connect():
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(sink.url + "feed", **options) as feed,
        ):
            return await conversation(feed)

    return asyncio.run(asyncio.wait_for(connect(), 60))


async def ask(feed, stream=None):
    await feed.send_json(stream)
    return await feed.receive_json()


def test_the_page_may_load_nothing_from_outside(sink):
    response, page = get(sink)
    assert response.status == 200
    assert "<title>arrayloc</title>" in page
    policy = response.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert {source for rule in policy.split("; ") for source in rule.split()[1:]} == {
        "'none'",
        "'self'",
    }
    assert "Access-Control-Allow-Origin" not in response.headers


@pytest.mark.parametrize(
    "url", ["127.0.0.1/{z}/{x}/{y}", "http://127.0.0.1/a.png", "http://127.0.0.1;x/{z}/{x}/{y}"]
)
def test_tiles_need_a_plain_host_and_a_pattern(url):
    with pytest.raises(ArraylocError, match="Give --tiles a URL with"):
        WebSink("127.0.0.1", 0, url)


@pytest.mark.parametrize("path", ["/server.py", "/../server.py", "/..%2Fserver.py", "/static/"])
def test_only_the_pages_own_files_are_served(sink, path):
    assert get(sink, path)[0].status == 404


@pytest.mark.parametrize("path", ["/", "/metrics", "/feed", "/main.js"])
def test_other_sites_and_rebound_names_are_refused(sink, path):
    assert get(sink, path, Host="elsewhere.example")[0].status == 403
    assert get(sink, path, Origin="http://elsewhere.example")[0].status == 403


def test_the_feed_opens_for_its_own_page_only(sink):
    assert converse(sink, ask, origin=sink.url.rstrip("/"))["condition"] == "waiting"
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        converse(sink, ask, origin="http://127.0.0.1:1")


@pytest.mark.parametrize(
    ("host", "origin", "allowed"),
    [
        ("localhost:9000", "http://localhost:9000", True),
        ("LOCALHOST", None, True),
        ("[::1]:8080", "http://[::1]:8080", True),
        ("192.0.2.7:8080", None, True),
        ("localhost.elsewhere.example", None, False),
        ("127.0.0.1.elsewhere.example:8080", None, False),
        ("[::1", None, False),
        ("", None, False),
        ("localhost:8080", "null", False),
        ("localhost:8080", "http://localhost:3000", False),
    ],
)
def test_which_hosts_and_origins_are_trusted(host, origin, allowed):
    headers = {"Host": host} | ({} if origin is None else {"Origin": origin})
    assert (refusal(headers, {"localhost"}) is None) == allowed


def test_the_machines_name_is_trusted_only_beyond_loopback():
    assert trusted_names("127.0.0.1", "127.0.0.1") == {"localhost", "127.0.0.1"}
    assert trusted_names("Roof.lan", "192.0.2.7") >= {"roof.lan", socket.gethostname().lower()}


def test_metrics_give_each_streams_status(sink):
    awkward = 'mast "2"\n'
    sink.handle(estimate(track(1), track(2)))
    sink.handle(status(lag_s=0.25, input_rate_hz=1e5, counters={"samples_dropped": 7}))
    sink.handle(status("ended", awkward, counters={"samples_dropped": 9, "odd name!": 1}))
    families = text_string_to_metric_families(get(sink, "/metrics")[1])
    values = {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }
    assert values.items() >= {
        (("arrayloc_samples_dropped_total", "roof"), 7),
        (("arrayloc_samples_dropped_total", awkward), 9),
        (("arrayloc_odd_name__total", awkward), 1),
        (("arrayloc_lag_seconds", "roof"), 0.25),
        (("arrayloc_input_rate_hz", "roof"), 1e5),
        (("arrayloc_tracks", "roof"), 2),
        (("arrayloc_condition", "ended", awkward), 1),
        (("arrayloc_condition", "live", awkward), 0),
    }
    assert ("arrayloc_lag_seconds", awkward) not in values


def test_nothing_queues_for_a_slow_browser(sink):
    async def dawdle(feed):
        await ask(feed)
        for step in range(5000):
            sink.handle(estimate(track(), time_s=step))
        return await ask(feed)

    assert converse(sink, dawdle)["estimate"]["time_s"] == 4999


def test_an_open_page_learns_of_the_end_before_the_sink_closes(sink):
    async def witness(feed):
        await ask(feed)
        sink.handle(status("ended"))
        await asyncio.to_thread(sink.close)
        return await feed.receive_json()

    assert converse(sink, witness)["condition"] == "ended"


def test_a_port_in_use_is_named(sink):
    port = urlsplit(sink.url).port
    with pytest.raises(ArraylocError, match=f"Port {port} .* in use.*--web"):
        WebSink("127.0.0.1", port)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    with pytest.raises(ArraylocError, match=r"arrayloc\[web\]"):
        WebSink("127.0.0.1", 0)
