"""Epidemic models that several tests of the analysis share."""

import numpy as np

import hamc

OPEN = "S' = L - b*S*I - m*S; I' = b*S*I - (g + m + d)*I; R' = g*I - m*R; D' = d*I"
VALUES = "S(0)=5 I(0)=1 R(0)=0 D(0)=0 L=2 m=0.1 b=0.1 g=0.3 d=0.1"


def model(equations, values):
    return hamc.parse("\n".join([*equations.split(";"), *values.split()]))


def random_epidemic(seed):
    """One or two hosts with stages, relapse and waning, written in several styles. And its R0."""
    random = np.random.default_rng(seed)
    lines, gains, losses = [], {}, {}

    def rate(low=0.1, high=1.0):
        name, value = f"p{len(lines)}", round(random.uniform(low, high), 3)
        lines.append(f"{name} = {value}")
        return name, value

    hosts = "ab"[: random.integers(1, 3)]
    stages = {h: [f"I{h}{k}" for k in range(random.integers(1, 4))] for h in hosts}
    infected = [name for h in hosts for name in stages[h]]
    new, moves = np.zeros((2, len(infected), len(infected)))

    def flow(source, target, text, value=0.0):
        losses.setdefault(source, []).append(text)
        gains.setdefault(target, []).append(f"{text}*{source}")
        if source in infected:
            moves[infected.index(source), infected.index(source)] += value
            if target in infected:
                moves[infected.index(target), infected.index(source)] -= value

    people = {h: [f"S{h}", *stages[h], f"R{h}"] for h in hosts}
    for h in hosts:
        own, (healthy, *_, recovered) = stages[h], people[h]
        start = random.integers(1, 30, len(people[h]))
        lines += [f"{name}(0) = {x}" for name, x in zip(people[h], start, strict=True)]
        lines.append(f"N{h} = {' + '.join(people[h])}")
        size, kind = start.sum(), random.choice(["closed", "recruited", "balanced"])
        if kind != "closed":
            (death, mu), (birth, inflow) = rate(0.01, 0.1), rate(1, 3)
            for name in people[h]:
                flow(name, None, death, mu)
            gains[healthy] = [birth if kind == "recruited" else f"{death}*N{h}"]
            size = inflow / mu if kind == "recruited" else size
        for source, target in zip(own, [*own[1:], recovered], strict=True):
            flow(source, target, *rate())
        for _ in range(random.integers(3)):
            source, target = random.choice(own), random.choice([*own, healthy, recovered, None])
            name, value = rate()
            if source != target:
                flow(source, target, random.choice([name, f"{name}/(1 + {source})"]), value)
        if random.random() < 0.4:
            flow(recovered, healthy, *rate())
        spreaders = [stages[g][-1] for g in hosts if g != h or len(hosts) == 1 or seed % 2]
        spreaders += [name for name in own[:-1] if random.random() < 0.3]
        rates = {name: rate() for name in spreaders}
        share, weight = [("", size), (f"/N{h}", 1), (f"/(1 + {own[0]})", size)][random.integers(3)]
        force = f"({' + '.join(f'{text}*{name}' for name, (text, _) in rates.items())}){share}"
        fast, part = rate(0.1, 0.9)
        entries = [(own[0], "", 1)]
        if len(own) > 1 and random.random() < 0.5:
            entries = [(own[0], f"(1 - {fast})*", 1 - part), (own[-1], f"{fast}*", part)]
        losses.setdefault(healthy, []).append(force)
        for target, text, portion in entries:
            gains.setdefault(target, []).append(f"{text}{healthy}*{force}")
            for name, (_, value) in rates.items():
                new[infected.index(target), infected.index(name)] += portion * value * weight
        if len(own) > 1 and random.random() < 0.3:
            flow(own[0], own[-1], f"{rate()[0]}*{force}")  # reinfection
    for name in random.permutation([name for h in hosts for name in people[h]]):
        out = losses.get(name, ["0"])
        styles = [f"({' + '.join(out)})*{name}", " - ".join(f"{name}*{text}" for text in out)]
        lines.append(
            f"D^0.9 {name} = {' + '.join(gains.get(name, ['0']))} - {random.choice(styles)}"
        )
    return "\n".join(lines), np.abs(np.linalg.eigvals(new @ np.linalg.inv(moves))).max()
