"""The deployment files, validated offline against published schemas and against each other."""

import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from kubernetes_validate import ValidationError, validate

from tests.cluster.isolation import ROOT, require

INFRA = ROOT / "infra"
KUBERNETES_VERSION = "1.33"
COMPOSE = yaml.safe_load((INFRA / "compose.yaml").read_text())
KUSTOMIZATION = yaml.safe_load((INFRA / "kubernetes/kustomization.yaml").read_text())
MANIFESTS = [
    manifest
    for name in KUSTOMIZATION["resources"]
    for manifest in yaml.safe_load_all((INFRA / "kubernetes" / name).read_text())
]
(CLUSTER,) = (manifest["spec"] for manifest in MANIFESTS if manifest["kind"] == "RayCluster")
RAY_PODS = [group["template"] for group in (CLUSTER["headGroupSpec"], *CLUSTER["workerGroupSpecs"])]


def of_kind(*kinds):
    return [manifest for manifest in MANIFESTS if manifest["kind"] in kinds]


PODS = RAY_PODS + [each["spec"]["template"] for each in of_kind("Deployment", "StatefulSet")]


def as_resource(pod):
    return {"apiVersion": "v1", "kind": "PodTemplate", "metadata": {"name": "x"}, "template": pod}


def test_every_manifest_is_listed():
    files = {path.name for path in (INFRA / "kubernetes").iterdir()}
    assert files == {"kustomization.yaml", *KUSTOMIZATION["resources"]}


@pytest.mark.parametrize(
    "resource",
    [each for each in MANIFESTS if each["kind"] != "RayCluster"] + list(map(as_resource, RAY_PODS)),
    ids=lambda resource: resource["kind"],
)
def test_resource_meets_the_strict_kubernetes_schema(resource):
    assert validate(resource, KUBERNETES_VERSION, strict=True) == KUBERNETES_VERSION


def test_the_schema_notices_a_misspelt_field():
    with pytest.raises(ValidationError):
        pod = {"spec": {"containers": [{"name": "x", "imagge": "x"}]}}
        validate(as_resource(pod), KUBERNETES_VERSION, strict=True)


def test_the_ray_cluster_scales_asks_for_a_token_and_has_the_pinned_ray():
    assert CLUSTER["enableInTreeAutoscaling"] is True
    assert CLUSTER["authOptions"] == {"mode": "token"}
    for group in CLUSTER["workerGroupSpecs"]:
        assert group["minReplicas"] <= group["replicas"] < group["maxReplicas"]
    assert f"ray=={CLUSTER['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()


def test_the_workspace_is_on_a_volume_that_outlives_the_head():
    workspace = re.search(r"MCC_RAY_WORKSPACE=(\S+)", (INFRA / "Dockerfile").read_text())[1]
    head = RAY_PODS[0]["spec"]
    ((mount,), (volume,)) = head["containers"][0]["volumeMounts"], head["volumes"]
    claims = [claim["metadata"]["name"] for claim in of_kind("PersistentVolumeClaim")]
    assert mount["name"] == volume["name"]
    assert volume["persistentVolumeClaim"]["claimName"] in claims
    assert workspace.startswith(f"{mount['mountPath']}/")
    name, path = COMPOSE["services"]["head"]["volumes"][0].split(":")
    assert name in COMPOSE["volumes"] and workspace.startswith(f"{path}/")


def test_services_select_pods_on_their_ports():
    for service in of_kind("Service"):
        selector = service["spec"]["selector"]
        (pod,) = (pod for pod in PODS if pod.get("metadata", {}).get("labels") == selector)
        offered = [port["containerPort"] for port in pod["spec"]["containers"][0]["ports"]]
        assert [port["port"] for port in service["spec"]["ports"]] == offered


def test_mlflow_accepts_the_name_by_which_the_head_calls_it():
    kubernetes = {
        variable["name"]: variable.get("value")
        for pod in PODS
        for variable in pod["spec"]["containers"][0].get("env", [])
    }
    services = COMPOSE["services"]
    for env in (kubernetes, services["head"]["environment"] | services["mlflow"]["environment"]):
        host = env["MLFLOW_TRACKING_URI"].removeprefix("http://")
        assert host in env["MLFLOW_SERVER_ALLOWED_HOSTS"].split(",")


def test_no_secret_has_a_default():
    secret = re.compile("PASSWORD|TOKEN")
    in_compose = [
        value
        for service in COMPOSE["services"].values()
        for name, value in service["environment"].items()
        if secret.search(name)
    ]
    assert in_compose and all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in in_compose)
    variables = [each for pod in PODS for each in pod["spec"]["containers"][0].get("env", [])]
    in_pods = [variable for variable in variables if secret.search(variable["name"])]
    assert in_pods and all("secretKeyRef" in each.get("valueFrom", {}) for each in in_pods)
    assert not of_kind("Secret")
    assert not secret.search((INFRA / "Dockerfile").read_text())


def test_nothing_is_published_beyond_localhost_by_default():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    defaults = [re.sub(r"\$\{\w+:-(.*?)\}", r"\1", port) for port in ports]
    assert defaults and all(port.startswith("127.0.0.1:") for port in defaults)
    types = {service["spec"].get("type", "ClusterIP") for service in of_kind("Service")}
    assert types | {CLUSTER["headGroupSpec"]["serviceType"]} == {"ClusterIP"}
    assert not of_kind("Ingress")


def test_compose_meets_the_compose_specification():
    pytest.importorskip("check_jsonschema")
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, INFRA / "compose.yaml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_image_gets_all_that_the_wheel_is_built_from():
    copies = re.findall(r"^COPY (.*) \S+$", (INFRA / "Dockerfile").read_text(), re.MULTILINE)
    copied = set(" ".join(copies).split())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert copied >= {project["project"]["readme"], *wheel["packages"], *wheel["force-include"]}
    assert all((ROOT / name).exists() for name in copied)
    assert {f"!{name}" for name in copied} <= set((ROOT / ".dockerignore").read_text().split())


def test_scripts_pass_shellcheck():
    require("shellcheck")
    scripts = [INFRA / "local-cluster.sh", INFRA / "slurm.sbatch"]
    done = subprocess.run(["shellcheck", *scripts], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("options", [["--workers", "0"], ["--cpus"], ["--dir"], ["--port", "1"]])
def test_the_local_script_refuses_bad_options(options, tmp_path):
    command = [INFRA / "local-cluster.sh", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and options[0] in done.stderr
    assert list(tmp_path.iterdir()) == []
