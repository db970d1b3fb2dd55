"""A real Slurm of two nodes, each with its own network, host name, hosts file and /tmp."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.cluster import isolation

CONTROLLER = "192.0.2.129"
NODES = {"first": "192.0.2.130", "second": "192.0.2.131"}


@dataclass
class Lab:
    folder: Path
    env: dict

    def slurm(self, *command, **env):
        options = {"cwd": self.folder, "env": self.env | env, "text": True, "timeout": 600}
        return subprocess.check_output(list(map(str, command)), **options).strip()

    def submit(self, *arguments, options=(), **env):
        script = isolation.ROOT / "infra/slurm.sbatch"
        start = ["sbatch", "--parsable", "--cpus-per-task=1", *options]
        return self.slurm(*start, script, *arguments, **env)

    def job(self, number, field):
        return self.slurm("squeue", "-h", "-t", "all", "-j", number, "-O", field)

    def await_end(self, number):
        ended = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")
        isolation.eventually(lambda: self.job(number, "State") in ended, "the job to end", 500)
        return self.job(number, "State")

    def log(self, number):
        path = self.folder / f"slurm-{number}.out"
        return path.read_text() if path.exists() else ""

    def set_hosts(self, text):
        """Rewrite the hosts file that both nodes see."""
        (self.folder / "hosts").write_text("127.0.0.1 localhost\n" + text)

    def leftovers(self):
        return [path for node in NODES for path in (self.folder / node / "tmp").iterdir()]


def _settings(folder):
    settings = {
        "ClusterName": "tests",
        "SlurmctldHost": f"control({CONTROLLER})",
        # A job that is queued again waits until its old credential has expired.
        "AuthInfo": f"socket={folder}/munge,cred_expire=5",
        "ProctrackType": "proctrack/linuxproc",
        "SlurmdParameters": "config_overrides",
        "SchedulerParameters": "sched_interval=2",
        "StateSaveLocation": folder,
        "SlurmctldPidFile": folder / "control.pid",
        "SlurmdPidFile": folder / "%n/pid",
        "SlurmdSpoolDir": folder / "%n",
    }
    lines = [f"{key}={value}" for key, value in settings.items()]
    lines += [f"NodeName={n} NodeAddr={a} CPUs=2 RealMemory=8000" for n, a in NODES.items()]
    return "\n".join([*lines, "PartitionName=tests Nodes=ALL Default=YES", ""])


@contextmanager
def slurm_lab():
    isolation.require("slurmctld", "slurmd", "sbatch", "munged", "unshare")
    for needed in (isolation.ROOT, Path(sys.prefix)):
        is_hidden = needed.resolve().is_relative_to("/tmp")
        assert not is_hidden, f"Each node has its own /tmp and cannot see {needed}. Move it."
    with isolation.private_network(), ExitStack() as stack:
        folder = Path(tempfile.mkdtemp(prefix="mcc-slurm-", dir="/var/tmp"))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        (folder / "slurm.conf").write_text(_settings(folder))
        env = isolation.user_environment(folder / "home") | {"SLURM_CONF": f"{folder}/slurm.conf"}
        lab = Lab(folder, env)
        lab.set_hosts("")
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def daemon(script, *namespaces):
            command = ["unshare", "--uts", *namespaces, "sh", "-ec", script]
            process = subprocess.Popen(command, cwd=folder, env=env, stdout=log, stderr=log)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process.pid

        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        place = shlex.quote(str(folder))
        files = " ".join(f"--{name}-file={place}/{name}" for name in ("key", "pid", "seed"))
        daemon(f"exec munged --foreground --force --socket={place}/munge {files}")
        isolation.eventually((folder / "munge").exists, "munged")
        isolation.ip(
            "link add switch type bridge",
            f"address add {CONTROLLER}/25 dev switch",
            "link set switch up",
        )
        daemon("hostname control; exec slurmctld -D -i")
        for name, address in NODES.items():
            (folder / name / "tmp").mkdir(parents=True)
            pid = daemon(
                f"hostname {name}; mount --bind hosts /etc/hosts; mount --bind {name}/tmp /tmp\n"
                f"touch {name}/apart; until ip link set wire up; do sleep 0.1; done\n"
                f"ip address add {address}/25 dev wire; ip link set lo up; exec slurmd -D",
                "--net",
                "--mount",
            )
            isolation.eventually((folder / name / "apart").exists, "the node's namespaces")
            isolation.ip(
                f"link add {name} type veth peer name wire netns {pid}",
                f"link set {name} master switch up",
            )
            stack.callback(lambda pid=pid: isolation.survivors(isolation.inhabitants(pid)))
        idle = ("sinfo", "--noheader", "--states=idle", "--format=%D")
        isolation.eventually(lambda: lab.slurm(*idle) == "2", "both nodes", 60)
        yield lab
