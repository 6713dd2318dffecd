#!/usr/bin/env bash
# Starts a private one-node Slurm in the current folder, runs a command, and stops it again.
# Jobs run in the partition debug. In the partitions closed and hidden they only wait.
# Call it inside `unshare --net`, so that nothing but loopback exists.
set -euo pipefail
ip link set lo up
ip address add 127.0.0.2/8 dev lo # name look-up fails if 127.0.0.1 is the only address
box=$(mktemp -d)
host=$(hostname -s)
chmod 755 "$box" # other users need the configuration and the socket
mkdir "$box/state" "$box/spool"
head -c 128 /dev/urandom >"$box/key"
chmod 600 "$box/key"
export SLURM_CONF=$box/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$box/munge.socket
StateSaveLocation=$box/state
SlurmdSpoolDir=$box/spool
SlurmctldPidFile=$box/slurmctld.pid
SlurmdPidFile=$box/slurmd.pid
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=debug Nodes=ALL Default=YES State=UP
PartitionName=closed Nodes=ALL State=DOWN
PartitionName=hidden Nodes=ALL State=DOWN Hidden=YES
CONF

daemons=()
stop() {
    for partition in debug closed hidden; do scancel --partition "$partition" || true; done
    for _ in $(seq 50); do [ -z "$(squeue --noheader)" ] && break || sleep 0.2; done
    kill "${daemons[@]}"
    wait || true
    rm -r "$box"
}
trap stop EXIT
munged -F --force --key-file "$box/key" --socket "$box/munge.socket" \
    --pid-file "$box/munge.pid" --seed-file "$box/seed" >munged.log 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$box/munge.socket" ] && break || sleep 0.1; done
slurmctld -D -c >slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D >slurmd.log 2>&1 &
daemons+=($!)
for _ in $(seq 100); do sinfo --noheader 2>/dev/null | grep -q idle && break || sleep 0.2; done
"$@"
