"""With a real Prefect server, and a real Dask cluster."""

import http.client
import http.server
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import pytest
from conftest import BOOK, DEWITT, ROOT, Project
from servers import free_port

from dewitt.transforms import sample

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs process groups"),
    pytest.mark.xdist_group("prefect"),
]
ZONE = "Pacific/Kiritimati"
LEAP_DAY = '[schedule]\ncron = "0 0 29 2 *"'
OVERDUE = {
    "state": {"type": "SCHEDULED", "state_details": {"scheduled_time": "2025-03-01T12:00:00Z"}}
}


def eventually(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := condition():
                return found
        time.sleep(0.2)
    raise TimeoutError


@contextmanager
def running(command, **options):
    process = subprocess.Popen(command, start_new_session=True, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Served:
    def __init__(self, project, port, home):
        self.project, self.url = project, f"http://127.0.0.1:{port}/api"
        self.environment = os.environ | {
            "PREFECT_HOME": str(home),
            "PREFECT_API_URL": self.url,
            "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        }

    def api(self, path, body):
        request = urllib.request.Request(
            self.url + path, json.dumps(body).encode(), {"Content-Type": "application/json"}
        )
        # The server answers 503 while its SQLite is busy, and Prefect's own client tries again too.
        deadline = time.monotonic() + 60
        while True:
            try:
                with urllib.request.urlopen(request) as response:
                    return json.load(response)
            except urllib.error.HTTPError as error:
                if error.code != 503 or time.monotonic() > deadline:
                    raise
                time.sleep(1)

    def command(self, project, *words):
        return [*DEWITT, "value", project.config, "--date", "2025-12-31", *words]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """`dewitt serve` with a server of its own, due every minute."""
    home, port = tmp_path_factory.mktemp("home"), free_port()
    project = Project(tmp_path_factory.mktemp("served"))
    project.configure(
        "controls.allow_identical_book = true",
        rest=f'[schedule]\ncron = "* * * * *"\ntimezone = "{ZONE}"\nwait_minutes = 3\nretry_minutes = 0.02',
    )
    (project.folder / "policies.csv").unlink()
    environment = os.environ | {"PREFECT_HOME": str(home), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    log = home / "serve.log"
    with (
        log.open("w") as stream,
        running(
            [*DEWITT, "serve", project.config, "--port", str(port)],
            env=environment,
            stdout=stream,
            stderr=stream,
        ),
    ):
        server = Served(project, port, home)
        eventually(lambda: server.api("/deployments/filter", {}))
        assert f"Prefect UI: http://127.0.0.1:{port}" in log.read_text()
        yield server


def test_a_schedule_fires_waits_for_its_extract_and_publishes(served):
    project = served.project
    deployment = served.api("/deployments/filter", {})[0]
    assert deployment["schedules"][0]["schedule"]["timezone"] == ZONE
    # Noon in London on the 1st is already the 2nd in the schedule's time zone.
    served.api(f"/deployments/{deployment['id']}/create_flow_run", OVERDUE)
    eventually(lambda: list(project.out.glob("lake/runs/*/*.parquet")))
    project.write("policies.csv", BOOK)
    eventually(lambda: len(list(project.out.glob("lake/portfolio/*"))) >= 2)
    # It would otherwise go on firing under the other tests.
    served.api(f"/deployments/{deployment['id']}/pause_deployment", {})
    late, on_time = project.sql("select valuation_date from portfolio order by 1")[
        "valuation_date"
    ][:2]
    assert late == "2025-03-02" and (
        datetime.now(ZoneInfo(ZONE)).date() - date.fromisoformat(on_time)
    ).days in (0, 1)
    assert "no file matches" in project.sql("select error from runs order by run_id limit 1").item()
    eventually(
        lambda: any(
            "Reserve" in artifact["data"] for artifact in served.api("/artifacts/filter", {})
        )
    )
    eventually(
        lambda: any(
            task["name"].startswith("value_partition")
            for task in served.api("/task_runs/filter", {})
        )
    )


@pytest.fixture(scope="module")
def received(served):
    """What the notification block custom-webhook/ops has been told."""
    bodies = []

    class Hook(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        block = (
            "from prefect.blocks.notifications import CustomWebhookNotificationBlock as Block;"
            f"Block(name='ops', url='http://127.0.0.1:{hook.server_port}', json_data={{'text': '{{{{body}}}}'}}).save('ops')"
        )
        subprocess.run([sys.executable, "-c", block], env=served.environment, check=True)
        yield bodies
        hook.shutdown()


def test_bad_data_fails_once_with_artifacts_and_a_notification(served, received, project):
    received.clear()
    project.write("policies.csv", BOOK.replace("12000", "-1"))
    project.configure(rest='[schedule]\nnotify = "custom-webhook/ops"')
    outcome = subprocess.run(
        served.command(project), env=served.environment, capture_output=True, text=True
    )
    assert outcome.returncode == 1 and "row 2, annual_amount" in outcome.stderr
    assert "Traceback" not in outcome.stderr
    assert len(received) == 1 and "row 2, annual_amount" in received[0]
    assert project.sql("select count(*) from runs").item() == 1
    assert served.api("/artifacts/filter", {"artifacts": {"key": {"any_": ["dewitt-rejects"]}}})


def test_warnings_are_logged_as_such_and_told_of_and_nothing_is_retried(served, received, project):
    received.clear()
    project.configure(rest='[schedule]\nnotify = "custom-webhook/ops"\n[controls]\naction = "warn"')
    project.value("2025-10-31")
    environment = served.environment | {"PREFECT_TASKS_DEFAULT_RETRIES": "2"}
    assert subprocess.run(served.command(project), env=environment).returncode == 0
    assert len(received) == 1 and "published with warnings" in received[0]
    logs = served.api("/logs/filter", {"logs": {"level": {"ge_": 30, "le_": 30}}})
    assert any("identical to those" in log["message"] for log in logs)
    tasks = served.api("/task_runs/filter", {})
    assert {task["empirical_policy"]["retries"] or 0 for task in tasks} == {0}


@pytest.mark.thorough
def test_the_flow_in_the_users_own_prefect(served, project):
    (script,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/guides/platform.md").read_text("utf-8"), re.DOTALL
    )
    before = "import os, prefect\nbefore = dict(os.environ)\n"
    after = f"""
assert not [name for name, _ in os.environ.items() - before.items() if "PREFECT" in name or "TRACK" in name]
from prefect.flows import load_flow_from_entrypoint as load
assert load("dewitt.valuation_flow").name == "dewitt"
print(load("{ROOT}/flows/orchestration/flow.py:valuation_flow")("valuation.toml", "2025-06-30", accept=True).policies)
"""
    environment = {
        k: v for k, v in served.environment.items() if k != "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"
    }
    command = [sys.executable, project.write("theirs.py", before + script + after)]
    outcome = subprocess.run(
        command, env=environment, cwd=project.folder, capture_output=True, text=True
    )
    assert outcome.stdout.strip() == "3", outcome.stderr
    assert f"Reserve: {project.reserve()}" in outcome.stderr
    runs = served.api(
        "/flow_runs/filter", {"flow_runs": {"parent_task_run_id": {"is_null_": False}}}
    )
    assert [run["state_type"] for run in runs] == ["COMPLETED"]


@pytest.mark.thorough
def test_the_guides_deployment_on_a_work_pool(served, project):
    guide = (ROOT / "docs/guides/platform.md").read_text("utf-8")
    (deployment,) = re.findall(r"```yaml\n(.*?)```", guide, re.DOTALL)
    project.write(
        "prefect.yaml", deployment.replace("/srv/book/valuation.toml", str(project.config))
    )
    *setting_up, worker = (
        [sys.executable, "-m", *line.split()] for line in re.findall(r"(?m)^prefect .*", guide)
    )
    there = {"env": served.environment, "cwd": project.folder}
    for command in setting_up:
        subprocess.run(command, check=True, **there)
    (made,) = served.api("/deployments/filter", {"deployments": {"name": {"any_": ["nightly"]}}})
    assert made["schedules"][0]["schedule"]["timezone"] == "Europe/London"
    served.api(f"/deployments/{made['id']}/create_flow_run", OVERDUE)
    with running(worker, **there):
        assert eventually(lambda: list(project.out.glob("lake/portfolio/*=2025-03-01")))


@contextmanager
def serving(served, project, **options):
    """A second `dewitt serve`, on the same server. Yields it, and a function that starts a run."""

    def deployments():
        found = served.api("/deployments/filter", {})
        return [one["id"] for one in found if one["parameters"]["config"] == str(project.config)]

    with running([*DEWITT, "serve", project.config], env=served.environment, **options) as process:
        (deployment,) = eventually(deployments)

        def start(due="2025-03-01T12:00:00Z"):
            state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due}}
            served.api(f"/deployments/{deployment}/create_flow_run", {"state": state})

        yield process, start


@pytest.mark.thorough
def test_a_killed_run_and_a_broken_configuration_are_told_of(served, received, project):
    psutil = pytest.importorskip("psutil")
    received.clear()
    project.configure(rest=f'{LEAP_DAY}\nnotify = "custom-webhook/ops"')
    (project.folder / "policies.csv").unlink()
    log = project.folder / "log"
    with log.open("w") as stream, serving(served, project, stdout=stream) as (process, start):
        start()
        eventually(lambda: list(project.out.glob("lake/runs/*/*.parquet")))
        for child in psutil.Process(process.pid).children():
            child.kill()
        eventually(lambda: any("was killed" in body for body in received))
        project.configure(interest="rat = 0.04")
        start()
        eventually(lambda: any("interest.rat" in body for body in received))
        eventually(lambda: "interest.rat" in log.read_text())


@pytest.mark.thorough
def test_dask_gives_the_same_figures_though_a_worker_is_killed(served, project):
    distributed = pytest.importorskip("distributed")
    project.write("policies.csv", sample.synthetic_book(4000, date(2025, 12, 31)))
    address = f"tcp://127.0.0.1:{free_port()}"
    project.configure(
        f'partition_size = 400\ndask_scheduler = "{address}"',
        mortality='table = "iam2012_male"',
        analyses=["cash_flows"],
    )
    quiet = {"env": served.environment, "stderr": subprocess.DEVNULL}
    scheduler = [
        sys.executable,
        "-m",
        "distributed.cli.dask_scheduler",
        "--host",
        address,
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    worker = [
        sys.executable,
        "-m",
        "distributed.cli.dask_worker",
        address,
        "--host",
        "127.0.0.1",
        "--nthreads",
        "1",
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with (
        running(scheduler, **quiet),
        running(worker, **quiet) as victim,
        running(worker, **quiet),
        distributed.Client(address, timeout=120) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        with running(served.command(project), env=served.environment) as run:
            eventually(
                lambda: (
                    list(project.out.glob(".work/*/staged/policy_values/*/*.parquet"))
                    and all(client.processing().values())
                )
            )
            victim.kill()
            assert run.wait(300) == 0
        assert len(client.nthreads()) == 1
    # Verifying recomputes in one process.
    outcome = project.run("verify")
    assert outcome.status == 0 and "differs" not in outcome.out
    assert project.sql("select policies from portfolio").item() == 4000


@pytest.mark.thorough
@pytest.mark.parametrize("stop", ["term", "kill"])
def test_a_run_cut_short_is_made_up_when_serving_resumes(served, project, stop):
    project.configure(rest=LEAP_DAY)
    (project.folder / "policies.csv").unlink()
    with serving(served, project) as (process, start):
        start()
        eventually(lambda: list(project.out.glob("lake/runs/*/*.parquet")))
        (os.killpg if stop == "kill" else os.kill)(
            process.pid, getattr(signal, f"SIG{stop.upper()}")
        )
        process.wait(120)
    project.write("policies.csv", BOOK)
    with serving(served, project):
        assert eventually(lambda: list(project.out.glob("lake/portfolio/*=2025-03-01")))


@pytest.mark.thorough
def test_every_missed_night_is_made_up(served, project):
    project.configure(rest='[schedule]\ncron = "0 0 * * *"')
    today = datetime.now(UTC).date()
    with serving(served, project) as (_, start):
        start(f"{today - timedelta(6)}T00:00:00Z")
        eventually(lambda: list(project.out.glob("lake/portfolio/*")))
    with serving(served, project):
        eventually(lambda: len(list(project.out.glob("lake/portfolio/*"))) == 7, 400)
    assert project.sql("select count(*) from runs where status = 'published'").item() == 7


def test_a_temporary_server_is_quiet_and_leaves_nothing(project, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    environment = os.environ | {"PREFECT_HOME": str(tmp_path / "home"), "TMPDIR": str(scratch)}
    outcome = subprocess.run(
        [*DEWITT, "value", project.config], env=environment, capture_output=True, text=True
    )
    assert outcome.returncode == 0 and outcome.stdout.startswith("Valuation at")
    assert not any(word in outcome.stderr for word in ("Traceback", "Error", "WARNING", "|"))
    assert not any(scratch.iterdir())


def test_a_server_that_does_not_answer(project, tmp_path):
    environment = os.environ | {
        "PREFECT_HOME": str(tmp_path),
        "PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api",
    }
    outcome = subprocess.run(
        [*DEWITT, "value", project.config], env=environment, capture_output=True, text=True
    )
    assert (
        outcome.returncode == 1
        and "--direct" in outcome.stderr
        and "Traceback" not in outcome.stderr
    )


@pytest.mark.parametrize(
    ("headers", "status"),
    [({}, 200), ({"Origin": "https://example.org"}, 403), ({"Host": "example.org"}, 400)],
)
def test_the_server_answers_no_other_page(served, headers, status):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(served.url).port)
    connection.request("POST", "/api/flows/count", headers=headers)
    answer = connection.getresponse()
    assert answer.status == status and not answer.getheader("Access-Control-Allow-Origin")
