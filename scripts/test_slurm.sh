#!/usr/bin/env bash
# Runs the tests marked `slurm` against a one-node SLURM of its own, which listens on 127.0.0.1 only.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system_packages.sh
# srun --mpi=pmix loads libpmix.so, which only the development package has.
install_system_packages slurmctld slurmd slurm-client slurm-wlm-basic-plugins munge libpmix-dev

export PATH=$PATH:/usr/sbin
cluster=$(mktemp -d)
chmod 755 "$cluster"
mkdir "$cluster/state" "$cluster/spool"
export SLURM_CONF=$cluster/slurm.conf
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

cat > "$SLURM_CONF" << CONF
ClusterName=parfem
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$cluster/munge.socket,cred_expire=10
StateSaveLocation=$cluster/state
SlurmdSpoolDir=$cluster/spool
SlurmctldPidFile=$cluster/slurmctld.pid
SlurmdPidFile=$cluster/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=10
NodeName=localhost NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=test Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF

# NoInAddrAny binds to the address of the host's name. If that is not 127.0.0.1, the daemons get a name that is.
as_localhost=()
if [[ $(getent ahostsv4 "$(hostname)" | head -n 1) != "127.0.0.1 "* ]]; then
    as_localhost=(unshare --uts)
    ((EUID == 0)) || as_localhost+=(--map-current-user --keep-caps)
    as_localhost+=(sh -c 'hostname localhost && exec "$@"' sh)
fi

(umask 077 && head -c 128 /dev/urandom > "$cluster/munge.key")
munged --foreground --force --key-file "$cluster/munge.key" --socket "$cluster/munge.socket" \
    --pid-file "$cluster/munged.pid" --seed-file "$cluster/munged.seed" &> "$cluster/munged.log" &
daemons=($!)
for _ in {1..50}; do [[ -S $cluster/munge.socket ]] || sleep 0.1; done
"${as_localhost[@]}" slurmctld -D &> "$cluster/slurmctld.log" &
daemons=($! "${daemons[@]}")
"${as_localhost[@]}" slurmd -D -N localhost &> "$cluster/slurmd.log" &
daemons=($! "${daemons[@]}")

for _ in {1..30}; do
    [[ $(sinfo --noheader --format %T 2> /dev/null) == idle ]] && break
    sleep 1
done
[[ $(sinfo --noheader --format %T) == idle ]] || { echo "SLURM did not start." >&2 && exit 1; }

.venv/bin/python -m pytest -q -m slurm tests/slurm "$@"
