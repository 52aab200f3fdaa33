"""One of each kind of link, as settings for a plant with two outputs and dt = 1."""

import lossympc

BURSTS = "gemodel 15% 40%"


def sensors(first, second):
    return {"channel.sensor": [{"outputs": [1]} | first, {"outputs": [2]} | second]}


def actuator(loss, on_loss, **more):
    return {"channel.loss": "30%", "actuator": {"loss": loss, "on_loss": on_loss} | more}


LINKS = {
    "bursts": {"channel.loss": BURSTS},
    "leaky bursts": {"channel.loss": "gemodel 15% 30% 80% 10%"},
    "four states": {"channel.loss": "state 10% 30% 20% 40% 5%"},
    "pattern": {"channel.loss": "pattern 10110"},
    "two sensors": sensors({"loss": BURSTS}, {"loss": "pattern 100"}),
    "zero": actuator(BURSTS, "zero"),
    "hold": actuator(BURSTS, "hold"),
    "buffer": actuator("gemodel 15% 40% 90% 5%", "buffer", buffer=2),
    "zero, independent": actuator("30%", "zero"),
    "hold, independent": actuator("30%", "hold"),
    "buffer, independent": actuator("30%", "buffer", buffer=1),
    "zero, pattern": actuator("pattern 011", "zero"),
    "hold, pattern": actuator("pattern 110", "hold"),
    "buffer, pattern": actuator("pattern 1101", "buffer", buffer=2),
    "delay": {"channel.loss": BURSTS, "channel.delay": 1.2, "channel.deadline": 2},
    "jitter": {"channel": {"loss": "20%", "delay": 2, "jitter": 1, "deadline": 2.5}},
    "unequal delays": sensors({"loss": "20%", "deadline": 2.5}, {"loss": BURSTS, "deadline": 1.5}),
    "all at once": actuator(BURSTS, "buffer", buffer=2)
    | sensors({"loss": BURSTS, "delay": 1, "jitter": 0.8, "deadline": 1.5}, {"loss": "pattern 10"}),
}


def on_link(tables, link):
    """The scenario of these tables, on a link of `LINKS` and designed for it."""
    settings = LINKS[link] | {"controller.link": "channel", "plant.dt": 1}
    return lossympc.change_scenario(lossympc.make_scenario(**tables), settings)
