#!/usr/bin/env bash
# The controller on a second host, played by a network namespace. Needs root and iproute2, with
# `lossympc` and its `python` on the PATH. The two hosts share nothing but a copied connection file.
set -euo pipefail
a=lossympc-a-$$ b=lossympc-b-$$ work=$(mktemp -d)
trap 'ip netns del "$a"; ip netns del "$b"; rm -rf "$work"' EXIT

ip netns add "$a" && ip netns add "$b"
ip link add wire netns "$a" type veth peer name wire netns "$b"
ip -n "$a" addr add 10.77.0.1/24 dev wire
ip -n "$b" addr add 10.77.0.2/24 dev wire
for host in "$a" "$b"; do
    ip -n "$host" link set wire up && ip -n "$host" link set lo up
done

cd "$work"
ip netns exec "$a" lossympc run --external controller --bind 10.77.0.1 --out apart &
run=$!
until [ -f apart/connection/controller.json ]; do kill -0 "$run" && sleep 0.1 || exit 1; done
mkdir second && cp -p apart/connection/controller.json second/
(cd second && ip netns exec "$b" python -m controller controller.json)
wait "$run"

lossympc run --in-process --out alone >/dev/null
cmp apart/trajectory.csv alone/trajectory.csv
echo "Two hosts gave the same bytes as one process."
