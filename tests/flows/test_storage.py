"""A lake on a real S3 server, with failed requests, kills and two runs at once."""

import itertools
import json
import os
import secrets
import socket
import subprocess
import sys
import tarfile
from datetime import date, timedelta

import polars as pl
import pytest
from conftest import BOOK, DEWITT, ROOT, Project, thorough
from pytest import approx
from servers import S3_KEYS, Relay, free_port, running_s3

import dewitt
from dewitt.transforms import sample, storage

pytestmark = pytest.mark.xdist_group("storage")


@pytest.fixture(scope="module")
def relay():
    with running_s3() as port, pytest.MonkeyPatch.context() as patch:
        relay = Relay(port)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{relay.server_port}")
        for name, key in S3_KEYS.items():
            patch.setenv(name, key)
        yield relay
        relay.shutdown()


@pytest.fixture
def remote(project, relay):
    project.address, relay.before = f"s3://bucket/{secrets.token_hex(4)}/my lake", lambda *_: None
    project.configure(f'output = "{project.address}"')
    return project


def dates(project):
    return [
        str(day)
        for day in dewitt.query(
            project.config, "select valuation_date from portfolio order by 1"
        ).to_series()
    ]


def strays(project):
    """The objects that the record does not account for."""
    files = json.loads(storage.read(f"{project.address}/lake.json")[0])["files"]
    known = {"lake.json", *files, *(f"data/{commit}/{name}" for name, (commit, _) in files.items())}
    return set(storage.names_in(project.address)) - known


@pytest.mark.thorough
def test_every_command_and_a_copy_each_way(remote, relay, tmp_path):
    inputs = remote.address.replace("my lake", "in")
    storage.write(f"{inputs}/curve.csv", b"term,rate\n1,0.04\n60,0.04\n")
    remote.configure(
        f'output = "{remote.address}"',
        files=f"{inputs}/{{date}}/*.csv",
        interest=f'curve = "{inputs}/curve.csv"',
        analyses=["movements", "report"],
    )
    counts = []
    for day in ("2025-12-28", "2025-12-29", "2025-12-30", "2025-12-31"):
        storage.write(f"{inputs}/{day}/book.csv", BOOK.encode())
        relay.requests.clear()
        summary = remote.value(day)
        counts.append(len(relay.requests))
    assert (
        counts[-1] <= counts[-2] and f"Report {remote.address}/reports/2025-12-31.html" in summary
    )
    assert f"{inputs}/2026-01-01/*.csv: no file matches" in remote.refusal("2026-01-01")
    assert remote.sql("select distinct file from policies")["file"].str.starts_with(inputs).all()
    for words in (
        ["verify"],
        ["explain", "A1"],
        ["withdraw", "--date", "2025-12-28"],
        ["movements", "--from", "2025-12-29", "--to", "2025-12-31"],
        ["export", "portfolio", f"{inputs}/out.csv"],
        ["erase", "--policy-id", "A2"],
    ):
        outcome = remote.run(*words)
        assert outcome.status == 0, outcome.err
    assert "versioning" in outcome.out and storage.read(f"{inputs}/out.csv")[0].count(b"\n") == 4
    names = storage.names_in(remote.address)
    assert (
        not strays(remote)
        and "valuations.duckdb" in names
        and "reports/2025-12-28.html" not in names
    )
    for name in (name for name in names if name.endswith(".parquet") and "/policies/" in name):
        assert "A2" not in pl.read_parquet(storage.read(f"{remote.address}/{name}")[0])["policy_id"]
    reserve = remote.reserve()
    for target in (tmp_path / "local", f"{remote.address} again"):
        assert (
            remote.run("copy", target).status == 0 and "not empty" in remote.run("copy", target).err
        )
        remote.configure(f'output = "{target}"')
        assert remote.reserve() == reserve and remote.run("verify").status == 0


def test_of_two_runs_at_once_neither_loses_the_others_date(remote, relay):
    def interrupt(method, path):
        if method == "PUT" and path.endswith("lake.json"):
            relay.before = lambda *_: None
            dewitt.run(remote.config, "2025-12-30")

    remote.configure(f'output = "{remote.address}"', analyses=["movements"])
    relay.before = interrupt
    remote.value()
    assert dates(remote) == ["2025-12-30", "2025-12-31"] and not strays(remote)
    assert remote.sql("select distinct previous_date from movements").item() == "2025-12-30"


@pytest.mark.parametrize("fault", ["refuse", thorough("lose"), thorough("kill")])
def test_a_fault_at_any_request_leaves_a_whole_lake(remote, relay, fault, request):
    remote.value("2025-12-29")
    relay.requests.clear()
    remote.value("2025-12-30")
    commit = relay.requests.index(
        next(r for r in relay.requests if r[0] == "PUT" and r[1].endswith("lake.json"))
    )
    is_thorough = not request.config.getoption("markexpr")
    for at in range(len(relay.requests)) if is_thorough else (commit, commit + 1):
        numbers, words = (
            itertools.count(),
            ["value", str(remote.config), "--direct", "--date", "2025-12-31"],
        )
        if fault == "kill":
            relay.before = lambda *_: next(numbers) == at and (process.kill() or "lose")  # noqa: B023
            (process := subprocess.Popen([*DEWITT, *words], stdout=subprocess.DEVNULL)).wait()
        else:
            relay.before = lambda *_: next(numbers) == at and fault  # noqa: B023
            outcome = remote.run(words[0], *words[2:])
        relay.before = lambda *_: None
        published = dates(remote)[2:]
        assert fault == "kill" or bool(published) == (
            not outcome.status or "are published" in outcome.err
        ), outcome.err
        assert remote.sql("select count(*) from policy_values").item() == 3 * (2 + len(published))
        assert not published or remote.run("withdraw", "--date", "2025-12-31").status == 0
    remote.value()
    assert not strays(remote) and remote.run("verify").status == 0


def holding(project, text):
    """The objects with some text in them."""
    for name in storage.names_in(project.address):
        content = storage.read(f"{project.address}/{name}")[0]
        if name.endswith(".parquet"):
            content = pl.read_parquet(content).write_csv().encode()
        if text.encode() in content:
            yield name


def refusing_deletes(method, path):
    return "refuse" if method == "DELETE" or "delete" in path else None


@pytest.mark.parametrize(
    "then", [("erase", "--policy-id", "ZEBRA"), ("rebuild",), ("sql", "select 1")], ids=str
)
def test_any_command_finishes_an_erasure(remote, relay, then):
    remote.write("policies.csv", BOOK.replace("A2", "ZEBRA"))
    remote.value()
    relay.before = refusing_deletes
    for _ in range(2):
        outcome = remote.run("erase", "--policy-id", "ZEBRA")
        assert outcome.status == 1 and "should have gone remain" in outcome.err
    assert any(holding(remote, "ZEBRA"))
    relay.before = lambda *_: None
    outcome = remote.run(*then)
    assert outcome.status == 0 and "now finished" in outcome.err
    assert not any(holding(remote, "ZEBRA")) and not strays(remote)


def test_a_withdrawal_and_a_copy_are_finished_by_a_second_try(remote, relay):
    remote.value("2025-12-30")
    remote.value()
    for words in (["withdraw", "--date", "2025-12-31"], ["copy", f"{remote.address} 2"]):
        relay.before = refusing_deletes
        assert remote.run(*words).status == 1
        relay.before = lambda *_: None
        outcome = remote.run(*words)
        assert outcome.status == 0 and "now finished" in outcome.err
    assert dates(remote) == ["2025-12-30"] and not strays(remote)
    assert "within the output" in remote.run("copy", f"{remote.address}/backup").err


def test_a_commit_that_lands_late_keeps_its_files(remote, relay, monkeypatch):
    remote.value("2025-12-30")
    monkeypatch.setattr(storage, "PATIENCE", timedelta(seconds=2))
    reads = itertools.count()

    def delay(method, path):
        if method == "PUT" and path.endswith("lake.json") and not checked:
            return 409 if relay.held else 504
        # The run reads the record to see whether its write landed, and again before it gives up.
        if relay.held and path.endswith("lake.json") and next(reads) == 2:
            assert relay.send(*relay.held[0]).status == 200
            checked.append(not set(named()) - set(listed()))
        return None

    def named():
        files = json.loads(relay.held[0][2])["files"]
        return [f"data/{commit}/{name}" for name, (commit, _) in files.items()]

    def listed():
        return storage.names_in(remote.address)

    relay.before, relay.held, checked = delay, [], []
    remote.value()
    assert checked == [True] and remote.run("verify").status == 0 and not strays(remote)


def test_a_busy_server_is_waited_for(remote, relay):
    answers = iter([503] * 5)
    relay.before = lambda *_: next(answers, None)
    remote.value()
    assert dates(remote) == ["2025-12-31"]


def test_a_silent_server_is_given_up(remote, monkeypatch):
    monkeypatch.setattr(storage, "PATIENCE", timedelta(seconds=0.3))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        assert "a request failed" in remote.refusal()


@pytest.mark.parametrize(
    ("address", "cause"),
    [("s3://absent/lake", "no bucket absent"), ("s3://bucket/a//b", "have //")],
)
def test_a_wrong_address_is_explained(remote, address, cause):
    remote.configure(f'output = "{address}"')
    assert cause in remote.refusal()


@pytest.mark.parametrize(
    ("scheme", "given"),
    [
        ("s3", {}),
        ("s3", {"AWS_ACCESS_KEY_ID": "key", "AWS_SECRET_ACCESS_KEY": ""}),
        ("s3", {"AWS_WEB_IDENTITY_TOKEN_FILE": "token"}),
        ("s3", {"AWS_CONTAINER_CREDENTIALS_FULL_URI": "http://127.0.0.1:1"}),
        ("s3", {"AWS_SKIP_SIGNATURE": "false"}),
        ("gs", {}),
        ("az", {"AZURE_CLIENT_ID": "client"}),
    ],
)
def test_no_request_is_made_without_whole_credentials(project, monkeypatch, scheme, given):
    # Should the guard fail, there is still nothing that could make a request.
    monkeypatch.setattr("obstore.store.from_url", None)
    for name in [name for name in os.environ if name.startswith(("AWS_", "GOOGLE_", "AZURE_"))]:
        monkeypatch.delenv(name)
    for name, text in given.items():
        monkeypatch.setenv(name, text)
    project.configure(f'output = "{scheme}://bucket/lake"')
    assert "To use this machine's own role" in project.refusal()


@pytest.mark.thorough
def test_workers_need_no_shared_disk(remote, tmp_path):
    """A worker is given other paths than the run's, so it could find nothing that was not sent."""
    address, local = f"tcp://127.0.0.1:{free_port()}", Project(tmp_path / "local")
    first = sample.synthetic_book(9000, date(2024, 12, 31))
    quiet = {"stderr": subprocess.DEVNULL}
    cluster = [
        subprocess.Popen(
            [
                sys.executable,
                "-m",
                "distributed.cli.dask_scheduler",
                "--host",
                address,
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ],
            **quiet,
        ),
        subprocess.Popen(
            [
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                address,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--no-nanny",
            ],
            **quiet,
        ),
    ]
    try:
        for project, top in (
            (remote, f'output = "{remote.address}"\ndask_scheduler = "{address}"'),
            (local, ""),
        ):
            project.configure(
                f"{top}\npartition_size = 6000",
                "survivor_share_applied = false",
                files="{date}.csv",
                mortality='table = "iam2012_male"',
                analyses=["cash_flows", "movements"],
            )
            project.write("2024-12-31.csv", first)
            project.write("2025-12-31.csv", sample.later(first, date(2025, 12, 31)))
            words = [
                "backfill",
                project.config,
                "--from",
                "2024-12-31",
                "--to",
                "2025-12-31",
                "--every",
                "year",
            ]
            subprocess.run([*DEWITT, *words, *["--direct"] * (project is local)], check=True)
    finally:
        for process in cluster:
            process.kill()
    query = "select amount from movements order by step_order"
    assert remote.sql(query)["amount"].to_list() == approx(
        local.sql(query)["amount"].to_list()
    ) and not strays(remote)


def test_the_bucket_of_format_3_opens(remote):
    with tarfile.open(ROOT / "tests/fixtures/bucket-format-3.tar.xz") as archive:
        for entry in filter(tarfile.TarInfo.isfile, archive):
            key = entry.name.removeprefix("./")
            storage.write(f"{remote.address}/{key}", archive.extractfile(entry).read())
    assert dates(remote) == ["2025-06-30", "2025-12-31"]
    verdicts = remote.run("verify")
    assert verdicts.status == 0 and "stored: ties that a last digit decided." in verdicts.out
    remote.configure(f'output = "{remote.address}"', analyses=["movements"])
    remote.value("2026-01-31")
    assert remote.sql("select count(*) from policy_values").item() == 11
    assert dates(remote) == ["2025-06-30", "2025-12-31", "2026-01-31"] and not strays(remote)
