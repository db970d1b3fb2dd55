#!/usr/bin/env bash
# Runs one sweep on a Ray cluster that lasts as long as the allocation. With mcc-ray's environment
# active, and visible to every node:
#   sbatch --nodes=4 --cpus-per-task=32 infra/slurm.sbatch SWEEP [OPTION OF mcc-ray run...]
# A job that is pre-empted or runs out of time is queued again, and resumes from the workspace.
#SBATCH --job-name=mcc-ray
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
# shellcheck disable=SC2317,SC2329 # It misses functions that are called by `trap` and `srun`.
set -euo pipefail
[ $# -gt 0 ] || { echo "usage: sbatch slurm.sbatch SWEEP [OPTION...]" >&2 && exit 2; }

# The token reaches the other nodes in the environment, and is in no file or command line.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_START_HOOK=mcc_ray.cluster.hook.quiet
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
unset RAY_ADDRESS

# start_ray OPTION...: starts this node's Ray in a private folder, and says so if it cannot.
start_ray() {
    # Nodes may be shared with other jobs, so no port or folder is fixed. Ray kills its workers, so
    # their temporary files must lie in the folder too.
    scratch=$(mktemp -d /tmp/mcc-XXXXXX) && {
        TMPDIR=$scratch ray start --block \
            --num-cpus "$SLURM_CPUS_PER_TASK" --num-gpus 0 --resources '{"TPU": 0}' \
            --object-store-memory $((256 * 1024 * 1024 * (1 + SLURM_CPUS_PER_TASK / 2))) \
            --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0 \
            --temp-dir "$scratch" "$@" </dev/null >"$scratch/ray.log" 2>&1 3>&- &
        ray_pid=$!
    }
    until grep -qs 'Ray runtime started' "$scratch/ray.log"; do
        check_ray "did not start" || return 1
        sleep 1
    done
}

check_ray() {
    kill -0 "${ray_pid:-}" 2>/dev/null && return
    echo "Ray $1 on $SLURMD_NODENAME. The end of its log:" >&2
    tail -n 15 "$scratch/ray.log" >&2
    return 1
}

stop_ray() {
    trap '' TERM
    kill "${ray_pid:-}" 2>/dev/null && { wait "$ray_pid" || true; }
    rm -rf "${scratch:-}"
}

# serve ADDRESS: a worker node. It ends with its input, so Slurm has nothing to cancel.
serve() {
    trap stop_ray EXIT
    trap exit TERM
    start_ray --address "$1" || exit 0
    while read -r -t 2 || [ $? -gt 128 ]; do
        check_ray "has stopped" || exit 0
    done
}

others=(srun --nodes $((SLURM_JOB_NUM_NODES - 1)) --ntasks $((SLURM_JOB_NUM_NODES - 1))
    --cpus-per-task "$SLURM_CPUS_PER_TASK" --exclude "$SLURMD_NODENAME" --export ALL
    --kill-on-bad-exit=0 --wait 0)

# A node's name need not resolve to anything useful, so the others tell how they see this one.
host=${MCC_RAY_HEAD_IP:-}
if [ "$SLURM_JOB_NUM_NODES" -eq 1 ]; then
    host=127.0.0.1
    export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 # Despite its name: listen on loopback only.
elif [ -z "$host" ]; then
    host=$("${others[@]}" printenv SLURM_LAUNCH_NODE_IPADDR </dev/null | sort | head -n 1) || true
    [ -n "$host" ] || { echo "No other node answers. Set MCC_RAY_HEAD_IP." >&2 && exit 1; }
fi
port=$(python -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])')

finish() {
    exec 3>&-
    [ -z "${workers:-}" ] || wait "$workers" || true
    stop_ray
}
trap finish EXIT

# leave: lets the driver close its run before the cluster goes.
leave() {
    trap '' TERM USR1
    [ -z "${driver:-}" ] || { kill "$driver" 2>/dev/null && wait "$driver"; } || true
    trap - EXIT
    finish
}

# Slurm warns at least a minute before the time limit. The cap ends a job that gets nowhere.
out_of_time() {
    leave
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "${MCC_RAY_MOST_REQUEUES:-20}" ]; then
        echo "The time limit is near. Queueing the job again, to resume the sweep."
        scontrol requeue "$SLURM_JOB_ID" && exit
    fi
    echo "The time limit is near, and the job is not queued again. Submit it to resume." >&2
    exit 1
}
trap out_of_time USR1
trap 'leave; exit 143' TERM

start_ray --head --node-ip-address "$host" --port "$port" --include-dashboard false

# The sweep starts at once and takes on these nodes as they join.
if [ "$SLURM_JOB_NUM_NODES" -gt 1 ]; then
    mkfifo "$scratch/hold"
    "${others[@]}" bash -c "$(declare -f start_ray check_ray stop_ray serve); serve $host:$port" \
        <"$scratch/hold" &
    workers=$!
    exec 3>"$scratch/hold"
fi

# With the id, a job that is queued again keeps what its earlier turns have recomputed.
MCC_RAY_REQUEUED_JOB=$SLURM_JOB_ID mcc-ray run "$@" --address "$host:$port" 3>&- &
driver=$!
wait "$driver"
