"""What every scenario starts from: a network, an S3 server, a cohort and its undisturbed tables."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

import pulsemill
from benchmarks.proof.cohort import write_mixed_cohort
from schemas.tables import TABLES
from transforms.storage import files
from transforms.storage.store.maintenance import verify_study

BIN = Path(sys.executable).parent
# These addresses exist only in the proof's own namespaces.
HEAD, BRIDGE = "10.77.0.1", "site"
BUCKET, S3_PORT = "s3://proof", 5000
# Set for every process of the proof, and for no other.
SCRATCH_VARIABLE = "PULSEMILL_PROOF_SCRATCH"
NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# The cohort holds a broken file.
EXPECTED_EXIT_CODE = 3
TIMEOUT_S = 900

Found = TypeVar("Found")
Process = subprocess.Popen[bytes]


class ProofError(Exception):
    pass


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise ProofError(otherwise)


def wait_for(what: str, condition: Callable[[], Found], interval_s: float = 0.2) -> Found:
    deadline_s = time.monotonic() + TIMEOUT_S
    while not (found := condition()):
        require(time.monotonic() < deadline_s, f"Gave up waiting for {what}.")
        time.sleep(interval_s)
    return found


def wait_for_port(host: str, port: int) -> None:
    def is_open() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((host, port)) == 0

    wait_for(f"port {port}", is_open)


def shell(script: str) -> str:
    return subprocess.check_output(["bash", "-ec", script], text=True)


def item_processes(ancestor: int) -> list[psutil.Process]:
    """The processes below this one in which work items run."""
    found = []
    for server in fork_servers(ancestor):
        with suppress(psutil.Error):
            found += [it for it in server.children() if it.status() != psutil.STATUS_ZOMBIE]
    return found


def fork_servers(ancestor: int) -> list[psutil.Process]:
    """The proof's own fork servers below this process. Unlike their children, they lead a group."""
    found = []
    with suppress(psutil.Error):
        for process in psutil.Process(ancestor).children(recursive=True):
            with suppress(psutil.Error, ProcessLookupError):
                is_leader = os.getpgid(process.pid) == process.pid
                is_ours = process.environ().get(SCRATCH_VARIABLE) == os.environ[SCRATCH_VARIABLE]
                if is_leader and is_ours and "flows.engines.fork_server" in process.cmdline():
                    found.append(process)
    return found


class Site:
    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.input = scratch / "input"
        self._log = scratch / "log"
        self._started = ExitStack()

    def __enter__(self) -> Self:
        (self.scratch / "hosts").write_text(f"127.0.0.1 localhost\n{HEAD} head\n")
        shell(f"""
            mount -t tmpfs none /run; mount --bind '{self.scratch}/hosts' /etc/hosts; hostname head
            ip link set lo up
            ip link add {BRIDGE} type bridge; ip link set {BRIDGE} up
            ip address add {HEAD}/24 dev {BRIDGE}
        """)
        self._start_s3()
        write_mixed_cohort(self.input)
        files.filesystem(BUCKET).mkdir(BUCKET)
        for path in self.input.iterdir():
            files.write_bytes(f"{BUCKET}/input/{path.name}", path.read_bytes())
        local = self.scratch / "local"
        require(self.exit_code(self.run(self.input, local)) == EXPECTED_EXIT_CODE, self.log_tail())
        self._tables = _tables_of(local)
        return self

    def __exit__(self, *_: object) -> None:
        self._started.close()

    @contextmanager
    def scenario(self) -> Iterator[None]:
        outer = self._started
        with ExitStack() as self._started:
            yield
        self._started = outer

    def on_exit(self, clean_up: Callable[[], object]) -> None:
        """Call this when the scenario ends."""
        self._started.callback(clean_up)

    def start(self, *words: object) -> Process:
        with self._log.open("a") as log:
            process = subprocess.Popen(
                list(map(str, words)), stdout=log, stderr=log, cwd=self.scratch
            )
        self._started.callback(_kill_tree, process)
        return process

    def run(self, source: object, study: object, *flags: object) -> Process:
        return self.start(BIN / "pulsemill", "run", source, "--out", study, "--methods=pos", *flags)

    def exit_code(self, process: Process) -> int:
        wait_for("a run's end", lambda: process.poll() is not None)
        return process.returncode

    def check(self, run: Process, study: str | Path) -> None:
        require(
            self.exit_code(run) == EXPECTED_EXIT_CODE, f"The run ended with code {run.returncode}."
        )
        self.check_tables(study)

    def check_tables(self, study: str | Path) -> None:
        for table, rows in _tables_of(study).items():
            require(rows == self._tables[table], f"`{table}` differs from the local run's.")
        require(not verify_study(str(study)).damaged, "An artifact is damaged.")

    def log_tail(self, lines: int | None = 60) -> str:
        """The last lines that the started programs have printed, or all of them."""
        return "\n".join(self._log.read_text().splitlines()[-(lines or 0) :])

    def _start_s3(self) -> None:
        for name in list(os.environ):
            if name.upper().startswith(("AWS_", "PREFECT_", "FSSPEC_")) or "PROXY" in name.upper():
                del os.environ[name]
        os.environ.update(
            AWS_ENDPOINT_URL=f"http://{HEAD}:{S3_PORT}",
            AWS_ACCESS_KEY_ID="dummy-key-for-the-proof",
            AWS_SECRET_ACCESS_KEY="dummy-secret-for-the-proof",
            AWS_DEFAULT_REGION="us-east-1",
            AWS_EC2_METADATA_DISABLED="true",
            AWS_CONFIG_FILE=os.devnull,
            AWS_SHARED_CREDENTIALS_FILE=os.devnull,
            TMPDIR=str(self.scratch),
            PREFECT_HOME=str(self.scratch / "prefect"),
        )
        self.start("sh", "-c", f'exec "$0" --host {HEAD} >/dev/null 2>&1', BIN / "moto_server")
        wait_for_port(HEAD, S3_PORT)


def _tables_of(study: str | Path) -> dict[str, list[Any]]:
    results = pulsemill.open_results(study)
    return {table: results.to_arrow(table).to_pylist() for table in TABLES}


def _kill_tree(process: Process) -> None:
    if process.poll() is None:
        for each in (*psutil.Process(process.pid).children(recursive=True), process):
            with suppress(psutil.Error):
                each.kill()
        process.wait()
