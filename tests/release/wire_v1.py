"""Nodes and an inject client for wire version 1, in lockstep, with pyzmq and msgpack alone.

They stand for programs that users wrote from the first release's docs/protocol.md, so never update
them. Run one as `python wire_v1.py CONNECTION_FILE`: the file decides its role.
"""

import json
import sys
import time
from pathlib import Path

import msgpack
import zmq

PATIENCE = 120
FIELDS = {
    "configure": "endpoints steps sizes period deadline misses settings",
    "sample": "y",
    "input": "u arrived planned_at received_at applied_at",
    "applied": "u clock",
    "inject": "loss soonest",
    "injected": "accepted",
}
MODEL = "A B C G Sigma_w Sigma_v dt"


def require(table, names):
    missing = set(names.split()) - set(table)
    assert not missing, f"{missing} not among {list(table)}"
    return table


def times(matrix, vector):
    return [sum(a * b for a, b in zip(row, vector, strict=True)) for row in matrix]


def plus(left, right, sign=1):
    return [a + sign * b for a, b in zip(left, right, strict=True)]


class Node:
    def __init__(self, path):
        self.file = json.loads(Path(path).read_text())
        assert self.file["format"] == 1
        self.context, self.k, self.limit = zmq.Context(), 0, 0
        self.on_control = lambda message: None
        self.control = self.connect(self.file["endpoint"], "orchestrator")

    def socket(self):
        socket = self.context.socket(zmq.DEALER)
        socket.curve_secretkey = self.file["secret_key"].encode()
        socket.curve_publickey = self.file["public_keys"][self.file["role"]].encode()
        socket.linger = 5000
        return socket

    def connect(self, endpoint, peer):
        socket = self.socket()
        socket.curve_serverkey = self.file["public_keys"][peer].encode()
        socket.connect(endpoint)
        return socket

    def bind(self):
        socket = self.socket()
        socket.curve_server = True
        socket.bind("tcp://127.0.0.1:*")
        return socket

    def send(self, socket, kind, **fields):
        envelope = {"v": 1, "run": self.file["run"], "type": kind, "k": self.k}
        socket.send(msgpack.packb(envelope | fields))

    def read(self, socket):
        message = require(msgpack.unpackb(socket.recv()), "v run type k")
        assert (message["v"], message["run"]) == (1, self.file["run"]), message
        return require(message, FIELDS.get(message["type"], ""))

    def receive(self, socket, kind):
        """Wait for one kind of message, and answer the orchestrator meanwhile."""
        while readable := zmq.select(list({socket, self.control}), [], [], PATIENCE)[0]:
            message = self.read(readable[0])
            if readable[0] is not self.control:
                assert (message["type"], message["k"]) == (kind, self.k), message
                return message
            self.on_control(message)
            if message["type"] == "advance":
                self.limit = message["k"]
            elif message["type"] == "probe":
                self.send(self.control, "alive", waiting_for=kind)
            elif message["type"] == "stop":
                self.send(self.control, "stopped")
                self.context.destroy()
                sys.exit(0)
            else:
                assert message["type"] in (kind, "inject"), message
            if message["type"] == kind:
                return message
        sys.exit("the orchestrator is gone")

    def join(self, **bound):
        endpoints = {name: socket.last_endpoint.decode() for name, socket in bound.items()}
        self.send(self.control, "hello", endpoints=endpoints)
        config = self.receive(self.control, "configure")
        require(config["sizes"], "x xhat error_rms y u budgets")
        assert (config["period"], config["deadline"], config["misses"]) == (None, None, [])
        return config

    def steps(self, config, *links):
        for link in links:
            self.send(link, "greet")
        for link in links:
            self.receive(link, "greet")
        self.send(self.control, "ready")
        self.receive(self.control, "advance")
        for k in range(config["steps"]):
            self.k = k
            yield k
        self.receive(self.control, "stop")


def plant(node):
    """The linear model from `start`, with no noise."""
    actuator = node.bind()
    config = node.join(actuator=actuator)
    spec = require(config["settings"], "run_index plant")["plant"]
    require(spec, "model custom noise start start_covariance seed")
    A, B, C = (require(spec["model"], MODEL)[name] for name in "ABC")
    sensor = node.connect(config["endpoints"]["sensor"], "sensor_channel")
    x, origin = spec["start"], time.monotonic()
    for k in node.steps(config, sensor, actuator):
        while k >= node.limit:
            node.receive(node.control, "advance")
        y, sampled = times(C, x), time.monotonic()
        node.send(sensor, "sample", y=y)
        answer = node.receive(actuator, "input")
        u, now = answer["u"], time.monotonic()
        node.send(actuator, "applied", u=u, clock=now - origin)
        fields = {name: value for name, value in answer.items() if name not in ("v", "run", "type")}
        node.send(
            node.control, "row", x=x, y=y, u=u, held=False, latency=now - sampled, input=fields
        )
        x = plus(times(A, x), times(B, u))


def sensor_channel(node):
    """A channel for patterns and traces, with no delay."""
    sensor, delivery = node.bind(), node.bind()
    config = node.join(sensor=sensor, delivery=delivery)
    settings = require(config["settings"], "seed run_index delay jitter deadline speed schedule")
    schedule = {phase["at"]: phase["loss"] for phase in settings["schedule"]}
    fates, reported = "", 0

    def on_control(message):
        nonlocal reported
        if fates[reported:]:
            node.send(node.control, "fates", k=reported, fates=fates[reported:])
            reported = len(fates)
        if message["type"] == "inject":
            at = max(message["k"], len(fates))
            accepted = at < config["steps"] and (message["soonest"] or at == message["k"])
            if accepted:
                schedule[at] = message["loss"]
            node.send(node.control, "injected", k=at, accepted=accepted)

    node.on_control = on_control
    for k in node.steps(config, sensor, delivery):
        y = node.receive(sensor, "sample")["y"]
        at = max(at for at in schedule if at <= k)
        loss = require(schedule[at], "text length bits")
        byte, bit = divmod((k - at) % loss["length"], 8)
        arrives = loss["bits"][byte] & (0x80 >> bit)
        fates += "p" if arrives else "l"
        node.receive(delivery, "planned")
        node.send(delivery, "slot", y=y if arrives else None)


def controller(node):
    """State feedback K on an observer with the fixed gain M."""
    config = node.join()
    spec = config["settings"]["controller"]
    require(spec, "kind model prior_mean prior_covariance arrival horizon Q R discount policy")
    for budget in require(spec, "solver budgets")["budgets"]:
        require(budget, "name quadratic weight linear discount bound initial")
    A, B, C = (require(spec["model"], MODEL)[name] for name in "ABC")
    delivery = node.connect(config["endpoints"]["delivery"], "sensor_channel")
    actuator = node.connect(config["endpoints"]["actuator"], "plant")
    xhat = spec["prior_mean"]
    for _ in node.steps(config, delivery, actuator):
        report = {"xhat": xhat, "planned_at": time.monotonic()}
        node.send(delivery, "planned")
        y = node.receive(delivery, "slot").get("y")
        report |= {"arrived": y is not None, "received_at": time.monotonic()}
        if y is not None:
            xhat = plus(xhat, times(spec["M"], plus(y, times(C, xhat), -1)))
        u = times(spec["K"], xhat)
        node.send(actuator, "input", u=u, applied_at=time.monotonic(), **report)
        xhat = plus(times(A, xhat), times(B, node.receive(actuator, "applied")["u"]))


def inject(path, k, loss, soonest):
    """Ask for a change of loss, and return the answer."""
    client = Node(path)
    try:
        client.send(client.control, "inject", k=k, loss=loss, soonest=soonest)
        assert client.control.poll(1000 * PATIENCE), "no answer"
        return client.read(client.control)
    finally:
        client.context.destroy(linger=0)


if __name__ == "__main__":
    joined = Node(sys.argv[1])
    roles = {"plant": plant, "sensor_channel": sensor_channel, "controller": controller}
    roles[joined.file["role"]](joined)
