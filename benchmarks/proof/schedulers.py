"""Dask across hosts, Beam's portable job service, and two drivers: all with the data on S3."""

import signal

from distributed import Client

from benchmarks.proof.site import (
    BIN,
    BRIDGE,
    BUCKET,
    NO_DASHBOARD,
    Process,
    Site,
    item_processes,
    require,
    shell,
    wait_for,
    wait_for_port,
)
from transforms.storage.store.artifacts import stored_keys

INPUT = f"{BUCKET}/input"
HOSTS = {"scheduler": "10.77.0.2", "first": "10.77.0.3", "second": "10.77.0.4"}
_BRIEF_CUT_S = 10


def cut_network(site: Site) -> str:
    """The run begins with no worker, and its only one is cut off: briefly, and then for long."""
    study, address = f"{BUCKET}/across-hosts", f"tcp://{HOSTS['scheduler']}:8786"

    def wait_for_progress() -> None:
        done = len(stored_keys(study, "scores"))
        wait_for("more scores", lambda: len(stored_keys(study, "scores")) > done)

    start_on("scheduler", site, "scheduler")
    wait_for_port(HOSTS["scheduler"], 8786)
    run = site.run(INPUT, study, "--scheduler", address)
    with Client(address, set_as_default=False) as client:
        wait_for("work", lambda: client.sync(client.scheduler.adaptive_target))
        start_on("first", site, "worker", address, "--nthreads=1")
        wait_for_progress()
        before = client.nthreads()
        shell(f"ip link set first down; sleep {_BRIEF_CUT_S}; ip link set first up")
        wait_for_progress()
        require(client.nthreads() == before, "The worker did not outlast a brief cut.")

        shell("ip link set first down")
        wait_for("the worker's loss", lambda: not client.nthreads())
        require(run.poll() is None, "The run did not wait for a worker.")
        start_on("second", site, "worker", address, "--nthreads=1")
        shell("ip link set first up")
        site.check(run, study)
    return f"A worker carried on after a cut of {_BRIEF_CUT_S} s; after a long one, another did"


def start_on(host: str, site: Site, *dask_words: str, **variables: str) -> Process:
    """Run `dask` with its own network namespace and host name, and the driver's files hidden."""
    shell(f"""
        ip netns add {host}
        ip link add {host} type veth peer name eth0 netns {host}
        ip link set {host} master {BRIDGE} up
        ip -n {host} address add {HOSTS[host]}/24 dev eth0
        ip -n {host} link set eth0 up; ip -n {host} link set lo up
    """)
    site.on_exit(lambda: shell(f"ip link delete {host}; ip netns delete {host}"))
    script = f'hostname {host} && mount -t tmpfs none "$0" && cd "$0" && exec "$@"'
    isolated = ("ip", "netns", "exec", host, "unshare", "--uts", "sh", "-c", script, site.scratch)
    environment = ("env", *(f"{name}={value}" for name, value in variables.items()))
    dask = (BIN / "dask", *dask_words, "--host", HOSTS[host], *NO_DASHBOARD)
    return site.start(*isolated, *environment, *dask)


def portable_beam(site: Site) -> str:
    """The job service and a pool of SDK workers are processes of their own, as beside Flink."""
    import grpc
    from apache_beam.portability.api import beam_job_api_pb2, beam_job_api_pb2_grpc

    python, study = (BIN / "python", "-m"), f"{BUCKET}/on-beam"
    site.start(*python, "apache_beam.runners.portability.local_job_service_main", "--port=8099")
    pool = site.start(
        *python, "apache_beam.runners.worker.worker_pool_main", "--service_port=50000"
    )
    for port in (8099, 50000):
        wait_for_port("127.0.0.1", port)
    options = {
        "runner": "PortableRunner",
        "job_endpoint": "localhost:8099",
        "environment_type": "EXTERNAL",
        "environment_config": "localhost:50000",
        "sdk_location": "container",
    }
    flags = (f"--beam-option=--{name}={value}" for name, value in options.items())
    run = site.run(INPUT, study, "--engine=beam", *flags)
    wait_for("work in the pool", lambda: item_processes(pool.pid) or run.poll() is not None)
    require(run.poll() is None, "No work reached the pool.")
    site.check(run, study)
    with grpc.insecure_channel("localhost:8099") as channel:
        service = beam_job_api_pb2_grpc.JobServiceStub(channel)
        jobs = len(service.GetJobs(beam_job_api_pb2.GetJobsRequest()).job_info)
    require(jobs == 2, f"The study took {jobs} jobs.")
    return "Two jobs: one hashed the inputs, and one took them through extract, estimate and score"


def paused_driver(site: Site) -> str:
    study = f"{BUCKET}/contested"
    # If the first run published last, its different window would show in the tables.
    first = site.run(INPUT, study, "--workers=1", "--window=8")
    wait_for("the first scores", lambda: stored_keys(study, "scores"))
    require(site.exit_code(site.run(INPUT, study)) == 2, "A second run was let in.")
    first.send_signal(signal.SIGSTOP)
    second = site.run(INPUT, study)
    site.exit_code(second)
    first.send_signal(signal.SIGCONT)
    require(site.exit_code(first) == 1, "The paused run carried on.")
    site.check(second, study)
    return "A second run was refused, then succeeded the paused first, which stopped when it woke"
