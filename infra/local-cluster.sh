#!/usr/bin/env bash
# Runs a Ray head, workers and an MLflow server on this machine, on loopback, until Ctrl-C.
# shellcheck disable=SC2317,SC2329 # It misses functions that are called by `trap` and `await`.
set -euo pipefail

usage() {
    cat <<'TEXT'
usage: local-cluster.sh [--dir DIR] [--workers N] [--cpus N]
                        [--ray-port P] [--jobs-port P] [--mlflow-port P]

  --dir      holds the workspace, MLflow's data, the token and the logs (mcc-cluster)
  --workers  worker nodes (2)
  --cpus     cores of each worker (an equal share of the machine)
  ports      of Ray's head (6379), its Jobs server (8265) and MLflow (5000)

MLflow uses SQLite in DIR, unless MLFLOW_BACKEND_STORE_URI names another database.
TEXT
}

fail() {
    echo "Error: $2" >&2
    exit "$1"
}

dir=mcc-cluster workers=2 cpus='' ray_port=6379 jobs_port=8265 mlflow_port=5000
while [ $# -gt 0 ]; do
    case $1 in
        -h | --help) usage && exit ;;
        --dir) dir=${2:-} && { [ -n "$dir" ] || fail 2 "--dir needs a folder."; } ;;
        --workers | --cpus | --ray-port | --jobs-port | --mlflow-port)
            [[ ${2:-} =~ ^[1-9][0-9]{0,4}$ ]] || fail 2 "$1 needs a whole number from 1 up."
            name=${1#--}
            printf -v "${name//-/_}" %s "$2"
            ;;
        *) fail 2 "unknown option $1. See --help." ;;
    esac
    shift 2
done

# The active environment if it has mcc-ray, or else the one that `make demo` creates.
command -v mcc-ray >/dev/null || PATH=$(cd "$(dirname "$0")/.." && pwd)/.venv/bin:$PATH
command -v mcc-ray >/dev/null || fail 2 "mcc-ray is not installed. Activate its environment."
PATH=$(dirname "$(readlink -f "$(command -v mcc-ray)")"):$PATH # Its own python, ray and mlflow.

listening() { (: <"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }
for port in "$ray_port" "$jobs_port" "$mlflow_port"; do
    ! listening "$port" || fail 2 "port $port is in use. See --help for choosing another."
done

if [ -z "$cpus" ]; then
    cores=$(python -c 'from mcc_ray.common.cpus import available_cpus as n; print(n())')
    cpus=$((cores > workers ? cores / workers : 1))
fi

mkdir -p -- "$dir/logs"
dir=$(cd -- "$dir" && pwd)
if [ ! -s "$dir/token" ]; then
    (umask 077 && python -c 'import secrets; print(secrets.token_hex(32))' >"$dir/token")
fi
database=${MLFLOW_BACKEND_STORE_URI:-sqlite:///$dir/mlflow.db}
unset MLFLOW_BACKEND_STORE_URI RAY_ADDRESS RAY_AUTH_TOKEN

export RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH=$dir/token
export RAY_START_HOOK=mcc_ray.cluster.hook.quiet
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 # Despite its name: listen on loopback only.
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
export MCC_RAY_WORKSPACE=$dir/workspace MLFLOW_TRACKING_URI=http://127.0.0.1:$mlflow_port
export MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI=''
export MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false

scratch=$(mktemp -d /tmp/mcc-XXXXXX) # Short, for the sake of Ray's socket paths.
pids=()

# end PID...: stops these process groups, and waits up to five seconds before it kills them.
end() {
    local pid groups=()
    for pid; do groups+=("-$pid"); done
    [ $# -gt 0 ] || return 0
    kill -TERM -- "${groups[@]}" || true
    for _ in {1..25}; do
        jobs -pr | grep -qxF "$(printf '%s\n' "$@")" || break
        sleep 0.2
    done
    kill -KILL -- "${groups[@]}" || true
}

stop() {
    local status=$?
    trap '' INT TERM HUP
    exec 2>/dev/null # The shell would report each process that it has to kill.
    # Running sweeps go first, while there is still an MLflow in which to close their runs.
    if [ ${#pids[@]} -gt 1 ] && listening "$jobs_port"; then
        python -m mcc_ray.cluster.drain "http://127.0.0.1:$jobs_port" || true
    fi
    end "${pids[@]:1}"
    end "${pids[@]:0:1}"
    wait
    if [ "$status" -ne 0 ]; then
        rm -rf "$dir/logs/ray"
        mkdir -p "$dir/logs/ray"
        cp -RL "$scratch/session_latest/logs" "$dir/logs/ray/head" || true
        for ((i = 1; i <= workers; i++)); do
            cp -RL "$scratch/$i"/session_2*/logs "$dir/logs/ray/worker-$i" || true
        done
    fi
    rm -rf "$scratch"
}
trap stop EXIT
trap 'exit 0' INT TERM HUP

# launch NAME COMMAND...: runs it in a process group of its own, so that `stop` reaches all of it.
launch() {
    set -m
    "${@:2}" </dev/null >"$dir/logs/$1.log" 2>&1 &
    set +m
    pids+=($!)
}

# await NAME PID COMMAND...: waits until the command succeeds, unless the process ends first.
await() {
    until "${@:3}"; do
        kill -0 "$2" 2>/dev/null || fail 1 "$1 did not start. See $dir/logs/$1.log and $dir/logs/ray."
        sleep 0.3
    done
}

started() { grep -qs 'Ray runtime started' "$dir/logs/$1.log"; }
healthy() { listening "$mlflow_port" && grep -qs 'startup complete' "$dir/logs/mlflow.log"; }

rm -f -- "$dir"/logs/{mlflow,head,worker-*}.log
MLFLOW_BACKEND_STORE_URI=$database launch mlflow mlflow server --app-name mcc-ray \
    --host 127.0.0.1 --port "$mlflow_port" --workers 1 --artifacts-destination "$dir/artifacts"

# Port 0 is any free one; the nodes would collide on Ray's fixed defaults.
node=(ray start --block --node-ip-address 127.0.0.1 --num-gpus 0 --resources '{"TPU": 0}'
    --object-store-memory $((256 * 1024 * 1024))
    --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0)
launch head "${node[@]}" --head --num-cpus 0 --port "$ray_port" --temp-dir "$scratch" \
    --dashboard-host 127.0.0.1 --dashboard-port "$jobs_port" --include-dashboard true
await head "${pids[1]}" started head

for ((i = 1; i <= workers; i++)); do
    launch "worker-$i" "${node[@]}" --num-cpus "$cpus" --address "127.0.0.1:$ray_port" \
        --temp-dir "$scratch/$i" # Nodes that start together would race for socket names.
done
for ((i = 1; i <= workers; i++)); do
    await "worker-$i" "${pids[i + 1]}" started "worker-$i"
done
await mlflow "${pids[0]}" healthy
# It makes the view of who wins, also for the sweeps that an earlier release has run here.
mcc-ray ui --tracking-uri "$MLFLOW_TRACKING_URI" >>"$dir/logs/mlflow.log" || true

cat <<TEXT
The cluster is ready: $workers workers of $cpus CPUs each. Ctrl-C stops it.
MLflow is at $MLFLOW_TRACKING_URI. To submit a sweep from another terminal:

    export RAY_AUTH_TOKEN_PATH=$(printf %q "$dir/token")
    mcc-ray submit quickstart --wait --address http://127.0.0.1:$jobs_port
TEXT

# Sweeps survive the loss of a worker or of MLflow, but not of the head.
wait "${pids[1]}" || true
fail 1 "the head has stopped. See $dir/logs/head.log and $dir/logs/ray."
