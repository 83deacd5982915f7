import contextlib
import sys
import threading
import time
import warnings
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from benchmarks import scenes
from ldmm.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _offline_in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("LDMM_OFFLINE", "1")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def pines():
    """Indian Pines, scaled to [0, 1]."""
    return scenes.truth("IP")


@pytest.fixture
def small(pines):
    return pines[40:72, 30:58, 10:130:10].copy()


@pytest.fixture
def known(small):
    return np.random.default_rng(1).random(small.shape) < 0.5


@pytest.fixture
def real_file():
    def find(name):
        if not (scenes.FOLDER / name).exists():
            pytest.skip(f"{name} is not in {scenes.FOLDER}: see docs/benchmarks.md")
        return scenes.FOLDER / name

    return find


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process. Any exception but an exit is a traceback, and fails."""

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["ldmm", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped, warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            main()
        out, err = capsys.readouterr()
        assert (stopped.value.code or 0) == code, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def mirror(monkeypatch):
    """A loopback server whose routes fail as real mirrors do. Only these tests may download."""
    state = SimpleNamespace(body=b"", asked=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            route = self.path[1:]
            state.asked.append(route)
            if route == "silent":
                time.sleep(1)
                return
            body = {"page": b"<html>Sign in</html>", "wrong": b"x" + state.body}.get(
                route, state.body
            )
            is_first = state.asked.count(route) == 1
            if route.startswith("once-") and is_first:  # as once-429, or once-503-2 to wait 2 s
                _, status, *wait = route.split("-")
                self.send_response(int(status))
                for seconds in wait:
                    self.send_header("Retry-After", seconds)
                self.end_headers()
                return
            self.send_response(403 if route == "forbidden" else 200)
            if route == "unsized":
                body = body[: len(body) // 2] if is_first else body
            else:
                self.send_header("Content-Length", str(len(body)))
            if route == "doubled":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            with contextlib.suppress(ConnectionError):
                self.wfile.write(body[: len(body) // 2] if route == "cut" else body)

        def log_message(self, *_):
            pass

    monkeypatch.delenv("LDMM_OFFLINE")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        state.url = f"http://127.0.0.1:{server.server_port}/"
        yield state
        server.shutdown()
