#!/usr/bin/env bash
# Runs one sweep on a Ray cluster that lasts as long as the allocation. With mcc-ray's environment
# active, and visible to every node:
#   sbatch --nodes=4 --cpus-per-task=32 infra/slurm.sbatch SWEEP [OPTION OF mcc-ray run...]
# A job that is pre-empted or runs out of time resumes from the workspace when it runs again.
#SBATCH --job-name=mcc-ray
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:TERM@60
set -euo pipefail
[ $# -gt 0 ] || { echo "usage: sbatch slurm.sbatch SWEEP [OPTION...]" >&2 && exit 2; }

# The token reaches the other nodes in the environment, and is in no file or command line.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_START_HOOK=mcc_ray.cluster.hook.quiet
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
unset RAY_ADDRESS

# Nodes may be shared with other jobs, so no port or folder is fixed.
port=$(python -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])')
host=$(python -c 'import socket, sys; print(socket.gethostbyname(sys.argv[1]))' "$SLURMD_NODENAME")
scratch=$(mktemp -d /tmp/mcc-XXXXXX)
node=(ray start --block --num-cpus "$SLURM_CPUS_PER_TASK" --num-gpus 0
    --object-store-memory $((256 * 1024 * 1024 * (1 + SLURM_CPUS_PER_TASK / 2)))
    --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0)

pids=()
stop() {
    kill "${pids[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
trap stop EXIT

"${node[@]}" --head --node-ip-address "$host" --port "$port" --temp-dir "$scratch" \
    --include-dashboard false >"$scratch/head.log" 2>&1 &
pids+=($!)
until grep -qs 'Ray runtime started' "$scratch/head.log"; do
    kill -0 "${pids[0]}" 2>/dev/null || { cat "$scratch/head.log" >&2 && exit 1; }
    sleep 1
done

# The sweep starts at once and takes on these nodes as they join.
if [ "$SLURM_JOB_NUM_NODES" -gt 1 ]; then
    others=$((SLURM_JOB_NUM_NODES - 1))
    srun --nodes "$others" --ntasks "$others" --cpus-per-task "$SLURM_CPUS_PER_TASK" \
        --exclude "$SLURMD_NODENAME" --export ALL --kill-on-bad-exit=0 --wait 0 \
        "${node[@]}" --address "$host:$port" >/dev/null &
    pids+=($!)
fi

mcc-ray run "$@" --address "$host:$port" &
driver=$!
# Slurm warns a minute ahead; the driver closes its run before the cluster goes.
trap 'kill "$driver"; wait "$driver"; exit' TERM
wait "$driver"
