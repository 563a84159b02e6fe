import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest
from shared_data import shared_file

from sklearn_brbvs._data.target import BivariateSurv, censoring_table
from sklearn_brbvs.datasets import _studies, fetch_areds, load_retinopathy

pytestmark = pytest.mark.filterwarnings("error")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Stands in for the real address in every test, so that none can reach it."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.status, server.content = [], 200, b"<html>Please sign in</html>"
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(_studies, "_AREDS_URL", f"{server.url}/AREDS.rda")
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_retinopathy():
    study = load_retinopathy()
    assert censoring_table(study.target).to_numpy().tolist() == [[38, 16], [63, 80]]
    assert "Huster" in study.DESCR
    assert load_retinopathy(return_X_y=True)[0].equals(study.frame[study.feature_names])
    pd.testing.assert_frame_equal(study.frame, pd.read_csv(shared_file("data/retinopathy.csv")))


def test_areds_is_downloaded_once_and_equals_the_csv(server, tmp_path):
    server.content = shared_file("data/AREDS.rda").read_bytes()
    expected = pd.read_csv(shared_file("data/areds.csv"))
    pd.testing.assert_frame_equal(fetch_areds().frame, expected)
    X, y = fetch_areds(return_X_y=True, download_if_missing=False)
    pd.testing.assert_frame_equal(X, expected.iloc[:, 7:])
    assert y.tolist() == BivariateSurv.from_frame(expected).tolist()
    assert server.paths == ["/AREDS.rda"]
    assert [path.name for path in (tmp_path / "sklearn_brbvs").iterdir()] == ["AREDS.rda"]


def test_a_damaged_copy_is_replaced_from_a_mirror(server, tmp_path):
    server.content = shared_file("data/AREDS.rda").read_bytes()
    (tmp_path / "AREDS.rda").write_bytes(server.content[:100])
    with pytest.raises(OSError, match="is damaged"):
        fetch_areds(data_home=tmp_path, download_if_missing=False)
    assert len(fetch_areds(data_home=tmp_path, url=f"{server.url}/mirror").target) == 628
    assert server.paths == ["/mirror"]


@pytest.mark.parametrize(("status", "message"), [(200, "SHA-256"), (404, "Could not download.*404")])
def test_a_wrong_answer_is_not_kept(server, tmp_path, status, message):
    server.status = status
    with pytest.raises(OSError, match=message):
        fetch_areds()
    assert not list(tmp_path.iterdir())


def test_a_silent_server_is_explained(server):
    server.shutdown()
    with pytest.raises(OSError, match=r"offline.*save it as .*AREDS\.rda"):
        fetch_areds(timeout=0.05)


def test_nothing_is_requested_without_leave_or_without_rdata(server, monkeypatch):
    with pytest.raises(OSError, match="does not exist"):
        fetch_areds(download_if_missing=False)
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match="`r` extra"):
        fetch_areds()
    assert server.paths == []
