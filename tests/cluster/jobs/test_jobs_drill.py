"""The full fault drill: three machines' worth of Ray, and MLflow on PostgreSQL.

    sudo make drill

The head and two workers each get a network namespace on one bridge, with no route out, and a mount
namespace in which the other machines' folders are empty.
"""

import secrets
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.cluster import isolation
from tests.cluster.service import Service, assert_same_as_on_one_cpu, samples_after_faults

pytestmark = pytest.mark.drill

HOSTS = {"client": "10.7.0.1", "head": "10.7.0.2", "one": "10.7.0.3", "two": "10.7.0.4"}
REALIZATIONS = 400


def launch(command, log, ready, **options):
    with log.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file, **options)

    def is_ready():
        assert process.poll() is None, log.read_text()
        return ready in log.read_text()

    isolation.eventually(is_ready, log.name)


def start_postgres(root, password):
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        pytest.skip("needs the PostgreSQL server")
    folder = root / "postgres"
    folder.mkdir()
    shutil.chown(folder, "postgres")
    (folder / "password").write_text(password)
    options = {"user": "postgres", "cwd": folder}
    create = [found[-1], "-D", "data", "-U", "mlflow", "-A", "scram-sha-256", "--pwfile=password"]
    subprocess.run(create, check=True, capture_output=True, **options)
    serve = [found[-1].with_name("postgres"), "-D", "data", "-h", "127.0.0.1", "-k", folder]
    launch(serve, root / "postgres.log", "ready to accept", **options)


def start_mlflow(root, env):
    command = shlex.split(
        f"mlflow server --host {HOSTS['client']} --workers 1 --artifacts-destination artifacts "
        "--backend-store-uri postgresql+psycopg2://mlflow@127.0.0.1/postgres"
    )
    settings = {
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_MODEL_CATALOG_URI": "",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_SERVER_ALLOWED_HOSTS": f"{HOSTS['client']}:5000",
    }
    launch(command, root / "mlflow.log", "Uvicorn running", env=env | settings, cwd=root / "client")


def add_machine(root, name):
    """Return a process that holds a new machine's namespaces open."""
    hide = "".join(f"mount -t tmpfs none {root / other}; " for other in HOSTS if other != name)
    script = f"set -e; {hide}ip link set lo up; echo up; exec sleep infinity"
    holder = subprocess.Popen(["unshare", "-nm", "sh", "-c", script], stdout=subprocess.PIPE)
    assert holder.stdout.readline() == b"up\n"
    isolation.ip(
        f"link add to-{name} type veth peer name eth0 netns {holder.pid}",
        f"link set to-{name} master switch up",
    )
    cable = f"ip address add {HOSTS[name]}/24 dev eth0 && ip link set eth0 up"
    subprocess.run(["nsenter", "-t", str(holder.pid), "-n", "sh", "-c", cable], check=True)
    return holder


def start_node(root, name, holder, env):
    role = f"--num-cpus 1 --address {HOSTS['head']}:6379"
    if name == "head":
        role = "--num-cpus 0 --head --dashboard-host 0.0.0.0"
    command = shlex.split(
        f"nsenter -t {holder.pid} -n -m --wdns={root / name} ray start --block {role} "
        f"--node-ip-address {HOSTS[name]} --temp-dir {root / name} --object-store-memory 200000000"
    )
    launch(command, root / f"{name}.log", "Ray runtime started", env=env)


@pytest.fixture
def service():
    isolation.require("unshare", "nsenter")
    root = Path(tempfile.mkdtemp(prefix="drill", dir="/tmp"))  # Short, for Ray's sockets.
    root.chmod(0o711)
    for name in (*HOSTS, "gate"):
        (root / name).mkdir()
    env = isolation.user_environment(root / "home")
    token, password = secrets.token_hex(32), secrets.token_hex(16)
    mlflow = f"http://{HOSTS['client']}:5000"
    node_env = env | {
        "RAY_AUTH_TOKEN": token,
        "RAY_START_HOOK": "mcc_ray.cluster.hook.quiet",
        "MCC_RAY_WORKSPACE": str(root / "head/workspace"),
        "MLFLOW_TRACKING_URI": mlflow,
        "TEST_GATE": str(root / "gate"),
    }
    holders = []
    try:
        with isolation.private_network():
            isolation.ip(
                "link add switch type bridge",
                f"address add {HOSTS['client']}/24 dev switch",
                "link set switch up",
            )
            start_postgres(root, password)
            start_mlflow(root, env | {"PGPASSWORD": password})
            for name in ("head", "one", "two"):
                holders.append(add_machine(root, name))
                start_node(root, name, holders[-1], node_env)
            address = f"http://{HOSTS['head']}:8265"
            yield Service(address, mlflow, token, env, root / "client", root / "gate")
    finally:
        for holder in holders:
            isolation.survivors(isolation.inhabitants(holder.pid))
            holder.communicate()
        shutil.rmtree(root, ignore_errors=True)


def test_a_cluster_that_loses_a_node_and_an_actor_gives_the_same_samples(service, tmp_path):
    samples = samples_after_faults(service, REALIZATIONS)
    assert_same_as_on_one_cpu(samples, tmp_path / "local", service.env, REALIZATIONS)
