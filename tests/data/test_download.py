"""The download of the paper's data, from a server on the loopback address."""

import hashlib
import http.server
import socket
import threading
from types import SimpleNamespace

import pytest

from censar import InputError
from censar.data import download, load_paper, paper

CONTENT = b"a stand-in"


@pytest.fixture
def pauses(tmp_path, monkeypatch):
    """Start with an empty cache, and record the pauses in place of waiting."""
    recorded = []
    monkeypatch.delenv("CENSAR_PAPER_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=recorded.append))
    monkeypatch.setattr(paper, "SHA256", hashlib.sha256(CONTENT).hexdigest())
    return recorded


@pytest.fixture
def answers(pauses, monkeypatch):
    """The list of what the server does with each request, in order."""
    script = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            answer = script.pop(0)
            if answer == "hang up":
                return
            self.send_response(answer if isinstance(answer, int) else 200)
            if answer == 429:
                self.send_header("Retry-After", "7")
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write({"cut off": CONTENT[:3], "other": CONTENT.upper()}.get(answer, CONTENT))

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(paper, "URL", f"http://127.0.0.1:{server.server_port}/{paper.FILE}")
        yield script
        server.shutdown()


def test_the_download_is_checked_and_cached(answers, tmp_path):
    answers += ["other", 200]
    with pytest.raises(InputError, match="SHA-256 differs"):
        load_paper()
    assert paper._download().read_bytes() == CONTENT
    assert paper._download() == tmp_path / "cache" / paper.FILE


@pytest.mark.parametrize(
    ("faults", "waits"), [([503, 502, 504], [1, 3, 9]), ([429], [7]), (["hang up", "cut off"], [1, 3])]
)
def test_a_passing_fault_is_tried_again(answers, pauses, faults, waits):
    answers += [*faults, 200]
    assert paper._download().read_bytes() == CONTENT
    assert pauses == waits


@pytest.mark.parametrize("statuses", [[503] * 4, [404]])
def test_a_lasting_fault_is_named(answers, tmp_path, statuses):
    answers += [*statuses, 200]
    with pytest.raises(InputError, match=f"the server answered {statuses[0]}.*--source"):
        load_paper()
    assert answers == [200]
    assert list((tmp_path / "cache").iterdir()) == []


def test_an_unwritable_cache_is_not_blamed_on_the_network(answers, tmp_path):
    answers += [200]
    (tmp_path / "cache").write_text("a file in the folder's place stops even root")
    with pytest.raises(InputError, match=r"cache folder .*cache cannot be written.*XDG_CACHE_HOME.*--source"):
        load_paper()


def test_offline_the_error_says_at_once_where_to_get_the_file(pauses, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        monkeypatch.setattr(paper, "URL", f"http://127.0.0.1:{closed.getsockname()[1]}/{paper.FILE}")
        with pytest.raises(InputError, match=r"could not be downloaded.*http://127.*--source.*CENSAR_PAPER_DATA"):
            load_paper()
    assert pauses == []


def test_an_answer_that_takes_too_long_is_given_up(answers, monkeypatch):
    answers += [200] * 4
    monkeypatch.setattr(download, "MAX_SECONDS", -1)
    with pytest.raises(InputError, match=r"could not be downloaded \(Timeout\).*--source"):
        load_paper()
