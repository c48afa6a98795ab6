#!/usr/bin/env bash
# Runs the tests marked `slurm` against a one-node SLURM of its own, which listens on 127.0.0.1 only.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/slurm.sh
install_slurm

cluster=$(mktemp -d)
chmod 755 "$cluster"
daemons=()

stop() {
    local status=$? pid
    if ((${#daemons[@]} == 3)); then
        timeout 10 scancel --user "$(id -un)" || true
        for _ in {1..20}; do
            [[ $(timeout 5 squeue --noheader) ]] || break
            sleep 1
        done
    fi
    for pid in "${daemons[@]}"; do
        kill "$pid" 2> /dev/null || true
        wait "$pid" || true
    done
    ((status == 0)) || tail -n 15 "$cluster"/*.log >&2
    rm -rf "$cluster"
}
trap stop EXIT

read -r controller_port node_port < <(.venv/bin/python -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(each.getsockname()[1] for each in sockets))')

configure_slurm "$cluster" << CONF
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
NodeName=localhost NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2
CONF

# NoInAddrAny binds to the address of the host's name. If that is not 127.0.0.1, the daemons get a name that is.
as_localhost=()
if [[ $(getent ahostsv4 "$(hostname)" | head -n 1) != "127.0.0.1 "* ]]; then
    as_localhost=(unshare --uts)
    ((EUID == 0)) || as_localhost+=(--map-current-user --keep-caps)
    as_localhost+=(sh -c 'hostname localhost && exec "$@"' sh)
fi

start_munge "$cluster"
daemons=($!)
"${as_localhost[@]}" slurmctld -D &> "$cluster/slurmctld.log" &
daemons=($! "${daemons[@]}")
"${as_localhost[@]}" slurmd -D -N localhost &> "$cluster/slurmd.log" &
daemons=($! "${daemons[@]}")

wait_for_nodes

.venv/bin/python -m pytest -q -m slurm tests/slurm tests/study/test_manual.py "$@"
