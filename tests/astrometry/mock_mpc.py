"""A stand-in for the Minor Planet Center on the loopback interface."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from astroquery.mpc import MPCClass

from kilink.astrometry import mpc_service


class MockMpc(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.body = 200, ""  # a body of None: never answer
        self.headers, self.queries, self.over = {}, [], threading.Event()
        self.refusals = []  # the status and headers of the first replies

    def stop(self):
        self.over.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.queries.append(
            json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
        )
        if self.server.body is None:
            self.server.over.wait()
            return
        status, headers = (self.server.refusals or [(self.server.status, self.server.headers)]).pop(0)
        self.send_response(status)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        body = self.server.body
        self.wfile.write(body if isinstance(body, bytes) else body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def mpc(monkeypatch, tmp_path):
    server = MockMpc()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}"
    monkeypatch.setattr(mpc_service, "OBSERVATIONS_URL", f"{address}/api/get-obs")
    monkeypatch.setattr(mpc_service, "CATALOGUE_URL", f"{address}/iau/MPCORB/MPCORB.DAT.gz")
    monkeypatch.setattr(MPCClass, "OBSERVATORY_CODES_URL", f"{address}/iau/lists/ObsCodes.html")
    server.waits_s = []
    monkeypatch.setattr(mpc_service, "sleep", server.waits_s.append)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    yield server
    server.stop()
