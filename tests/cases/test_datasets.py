"""The bundled data, and downloads from a server that the test runs."""

import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from bayescov.cases import catalogue, datasets, download, population_of, read_cases, read_regions
from bayescov.errors import InputError

STATES = b"""date,state,fips,cases,deaths
2020-03-13,Georgia,13,5,0
2020-03-13,Wyoming,56,1,0
2020-03-14,Georgia,13,8,1
2020-03-14,Wyoming,56,2,0
2023-03-23,Wyoming,56,100000,1000
"""
BOROUGHS = ["Bronx", "Kings", "New York", "Queens", "Richmond"]
BAY_AREA = ["Alameda", "Contra Costa", "Marin", "San Francisco", "San Mateo"]


def counties(count):
    places = [f"{name},New York" for name in [*BOROUGHS, "Erie"]]
    places += [f"{name},California" for name in [*BAY_AREA, "Kings"]] + ["Hawaii,Islands", "Weston,Wyoming"]
    rows = [f"{i},US,USA,840,{i}.0,{place},0,0,1,{count},{count}\n" for i, place in enumerate(places)]
    heading = "UID,iso2,iso3,code3,FIPS,Admin2,Province_State,3/11/20,3/12/20,3/13/20,3/14/20,3/15/20\n"
    return (heading + "".join(rows)).encode()


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        if server.fault == "silence":
            server.released.wait(5)
            return
        body = STATES if "states" in self.path else counties(2 if "deaths" in self.path else 30)
        sent = {
            "cut": body[:-9],
            "cut, no length": body[:-9],
            "cut after a row": body[: body.rindex(b"\n", 0, -1) + 1],
            "cut in a number": body[:-2],
            "login": b"<html>\nSign in\n",
        }.get(server.fault, body)
        self.send_response(404 if server.fault == "gone" else 200)
        if server.fault in (None, "cut"):
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(sent)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Publisher) as server:
        server.asked, server.fault, server.released = [], None, threading.Event()
        for entry in catalogue.entries().values():
            for measure, url in entry.get("urls", {}).items():
                local = f"http://127.0.0.1:{server.server_port}/{url.rpartition('/')[2]}"
                monkeypatch.setitem(entry["urls"], measure, local)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.released.set()
        server.shutdown()


def cached(tmp_path):
    return [path.name for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_download_shows_progress_on_stderr_and_happens_once(server, capsys):
    for _ in range(2):
        cases = read_cases("us-states", region="georgia")
        assert (list(cases.cumulative), cases.source, cases.population) == ([5, 8], "us-states", 10_617_423)
    assert server.asked == ["/us-states.csv"]
    printed = capsys.readouterr()
    assert (printed.out, "Downloading us-states.csv" in printed.err) == ("", True)


@pytest.mark.parametrize("region", ["New York City", "San Francisco five counties"])
def test_named_sums_of_downloaded_counties(server, region):
    assert read_cases("us-counties", region=region).cumulative[-1] == 150
    assert read_cases("us-counties", region=region, column="deaths").cumulative[-1] == 10


def test_a_county_does_not_get_the_population_of_a_state(server):
    assert read_cases("us-counties", region="Hawaii").population is None
    assert read_cases("us-counties", region="Wyoming").population == 578_759


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut", "interrupted"),
        ("cut, no length", "cut off"),
        ("cut after a row", "cut off"),
        ("cut in a number", "cut off"),
        ("login", "not the expected table"),
        ("gone", "404"),
        ("silence", "no answer within"),
    ],
)
def test_a_failed_download_leaves_no_cache(server, tmp_path, monkeypatch, fault, cause):
    server.fault = fault
    with monkeypatch.context() as patch:
        patch.setattr(download, "TIMEOUT_SECONDS", 0.2 if fault == "silence" else 30)
        with pytest.raises(InputError, match=cause):
            read_cases("us-states", region="Georgia")
    assert cached(tmp_path) == []
    server.fault = None
    assert len(read_cases("us-states", region="Georgia")) == 2


@pytest.mark.parametrize("fault", ["cut after a row", "cut in a number"])
def test_a_cut_off_table_of_counties_is_refused(server, fault):
    server.fault = fault
    with pytest.raises(InputError, match="cut off"):
        read_cases("us-counties", region="New York City")


def test_states_are_read_together_with_their_populations(server):
    states = read_regions("us-states", end="2020-03-31")
    assert {name: cases.population for name, cases in states.items()} == {"Georgia": 10_617_423, "Wyoming": 578_759}


def test_ctrl_c_during_a_download_leaves_no_cache(server, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("rich.progress.Progress.advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        read_cases("us-states", region="Georgia")
    assert cached(tmp_path) == []


def test_without_a_network_the_error_says_what_to_put_where(tmp_path):
    path = tmp_path / "cache" / "data" / "us-states.csv"
    with pytest.raises(InputError, match=r"(?s)cannot be reached.*Get http.*BAYESCOV_DATA") as error:
        read_cases("us-states", region="Georgia")
    assert str(path) in str(error.value)
    path.write_bytes(STATES)
    assert len(read_cases("us-states", region="Georgia")) == 2


def test_a_data_folder_replaces_the_download(server, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCOV_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"BAYESCOV_DATA .* no us-counties.csv"):
        read_cases("us-counties", region="New York City")
    (tmp_path / "us-counties.csv").write_text("date,region,cases\n2020-03-01,New York City,7\n")
    assert read_cases("us-counties", region="New York City").cumulative[-1] == 7
    (tmp_path / "time_series_covid19_confirmed_US.csv").write_bytes(counties(30))
    assert read_cases("us-counties", region="New York City").cumulative[-1] == 150
    assert server.asked == []


def test_a_named_sum_with_a_member_absent_is_refused(read):
    with pytest.raises(InputError, match="absent: 'Queens, New York'"):
        read(counties(1).replace(b"Queens", b"Other"), region="New York City")


def test_the_catalogue():
    assert {name: entry.bundled for name, entry in datasets().items()} == {
        "jhu-global": True,
        "us-states": False,
        "us-counties": False,
    }


def test_the_parts_of_china_add_up():
    parts = read_cases("jhu-global", region=["Hubei", "China outside Hubei", "Hong Kong", "Macau"])
    assert list(parts.cumulative) == list(read_cases("jhu-global", region="China").cumulative)


def test_populations():
    assert [population_of(name) for name in ("US", "New York", "Peru")] == [328_239_523, 19_453_561, None]
    assert read_cases("jhu-global", region="US").population == 328_239_523
    assert read_cases("jhu-global", region="Georgia").population is None


def test_importing_does_not_load_pymc():
    code = "import sys, bayescov.cases; print(sorted({'pymc', 'pytensor', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
