"""Real servers on loopback."""

import http.client
import http.server
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

S3_KEYS = {"AWS_ACCESS_KEY_ID": "tester", "AWS_SECRET_ACCESS_KEY": "not-a-secret"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def until_it_works(attempt, seconds=90):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(OSError):
            return attempt()
        time.sleep(0.3)
    return attempt()


@contextmanager
def running_postgresql(setup="select 1"):
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if not found:
        pytest.skip("no PostgreSQL")
    tools, user = Path(found).resolve().parent, {"user": "nobody"} if os.geteuid() == 0 else {}
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        Path(folder, "password").write_text("s3cr@et")

        def run(tool, *words):
            subprocess.run(
                [tools / tool, *words], check=True, cwd=folder, stdout=subprocess.DEVNULL, **user
            )

        run(
            "initdb",
            "-D",
            "data",
            "-U",
            "admin",
            "--pwfile=password",
            "-A",
            "scram-sha-256",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        )
        run(
            "pg_ctl",
            "-D",
            "data",
            "-l",
            "log",
            "-o",
            f"-h 127.0.0.1 -p {port} -k {folder}",
            "-w",
            "start",
        )
        try:
            address = f"postgresql://admin:s3cr%40et@127.0.0.1:{port}/postgres"
            run("psql", address, "-c", setup)
            yield address
        finally:
            run("pg_ctl", "-D", "data", "-m", "immediate", "stop")


@contextmanager
def running_s3():
    """SeaweedFS, with a bucket called `bucket`. Yields its port."""
    if not shutil.which("weed"):
        pytest.skip("no SeaweedFS")
    ports = {
        f"-{part}.port{kind}": free_port()
        for part in ("master", "volume", "filer", "s3")
        for kind in ("", ".grpc")
    }
    with tempfile.TemporaryDirectory() as folder:
        words = [
            "weed",
            "server",
            "-s3",
            f"-dir={folder}",
            "-ip=127.0.0.1",
            "-ip.bind=127.0.0.1",
            "-master.telemetry=false",
            "-master.volumeSizeLimitMB=1024",
            "-volume.max=100",
            "-s3.port.iceberg=0",
        ]
        quiet = {
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
            "cwd": folder,
            "env": os.environ | S3_KEYS,
        }
        server = subprocess.Popen(
            [*words, *(f"{flag}={port}" for flag, port in ports.items())], **quiet
        )
        try:
            filer = f"http://127.0.0.1:{ports['-filer.port']}/buckets/bucket/ready"
            request = urllib.request.Request(filer, b"yes" * 1000, method="PUT")
            until_it_works(lambda: urllib.request.urlopen(request, timeout=10).close(), 40)
            until_it_works(
                lambda: socket.create_connection(("127.0.0.1", ports["-s3.port"])).close(), 40
            )
            yield ports["-s3.port"]
        finally:
            server.kill()
            server.wait()


class Relay(http.server.ThreadingHTTPServer):
    """Passes requests on to a port, and lists them. `before` sees each, and may return `refuse`, or
    `lose` to pass it on and lose the answer. Or it may give a status to answer with, and the
    request is then kept in `held`."""

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), Relayed)
        self.target, self.requests, self.before = port, [], lambda *_: None
        self.held = []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def send(self, *request):
        connection = http.client.HTTPConnection("127.0.0.1", self.target)
        connection.request(*request)
        return connection.getresponse()

    def handle_error(self, *_):
        """A client that is killed breaks its connection."""


class Relayed(http.server.BaseHTTPRequestHandler):
    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, self.path))
        request = (self.command, self.path, body, dict(self.headers))
        if isinstance(fault := self.server.before(self.command, self.path), int):
            self.server.held.append(request)
            return self.send_error(fault)
        if fault != "refuse":
            answer = self.server.send(*request)
            content = answer.read()
        if fault:
            return self.send_error(403)
        self.send_response_only(answer.status)
        for name, value in answer.getheaders():
            if name.lower() not in ("transfer-encoding", "connection"):
                self.send_header(name, value)
        self.end_headers()
        return self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = relay

    def log_message(self, *_):
        pass
