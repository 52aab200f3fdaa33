"""The loss rate and the rate of bursts of some models, worked out from netem's rules."""


def gilbert_elliott(p, r, bad, good):
    """P(lost), and P(arrived, then lost), which is the rate at which bursts begin."""
    in_bad = p / (p + r)
    from_good = (1 - in_bad) * (1 - good) * (p * bad + (1 - p) * good)
    from_bad = in_bad * (1 - bad) * (r * good + (1 - r) * bad)
    return in_bad * bad + (1 - in_bad) * good, from_good + from_bad


def four_states(p13, p31, p32, p23, p14):
    """The same two figures. The chain is a tree, so the flows along each edge balance."""
    three, two, four = p13 / p31, p13 / p31 * p32 / p23, p14
    total = 1 + two + three + four
    return (three + four) / total, (p13 + p14 + two * p23) / total


MODELS = {
    "40%": (0.4, 0.6 * 0.4),
    "gemodel 30%": (0.3, 0.7 * 0.3),
    "gemodel 5% 20%": gilbert_elliott(0.05, 0.2, 1, 0),
    "gemodel 10% 30% 70% 5%": gilbert_elliott(0.1, 0.3, 0.7, 0.05),
    "state 10% 25%": four_states(0.1, 0.25, 0, 1, 0),
    "state 8% 20% 30% 40% 6%": four_states(0.08, 0.2, 0.3, 0.4, 0.06),
}
