"""TS 38.211 V18.7.0, clause 6.4.1.4, written from its formulas, and cells to try it on.

It takes an `SRS-Resource` as pycrate holds it. Of the product it uses only the bandwidth table.
"""

import math
from typing import NamedTuple

import numpy as np

from mcc_ray import InputError, Srs
from mcc_ray.nr.allocation import Allocation
from mcc_ray.nr.frame import Frame
from mcc_ray.nr.hopping import BANDWIDTHS_PRB
from mcc_ray.nr.places import Places

FRAMES = ["DDDSU 10:2:2", "DDDDDDDSUU 6:4:4", "DDDSUDDSUU 10:1:3", "DSUU 2:3:9", "S 8:2:4"]


class Sent(NamedTuple):
    """One symbol of a terminal: tone n is at `subcarriers[n]`, and turned by `n * turn` cycles."""

    slot: int
    symbol: int
    subcarriers: range
    turn: float


def transmissions(resource, slots):
    """Return what a terminal sends in the first `slots` slots."""
    if "transmissionComb-n8-r17" in resource:
        k_tc, comb = 8, resource["transmissionComb-n8-r17"]
        offset, n_cs = comb["combOffset-n8-r17"], comb["cyclicShift-n8-r17"]
    else:
        name, comb = resource["transmissionComb"]
        k_tc, offset, n_cs = int(name[1]), comb[f"combOffset-{name}"], comb[f"cyclicShift-{name}"]
    turn = n_cs / {2: 8, 4: 12, 8: 6}[k_tc]
    name, t_offset = resource["resourceType"][1]["periodicityAndOffset-p"]
    t_srs, mapping = int(name[2:]), resource["resourceMapping"]
    n_symb, r = int(mapping["nrofSymbols"][1:]), int(mapping["repetitionFactor"][1:])
    sent = []
    for slot in range(t_offset, slots, t_srs):
        for l_prime in range(n_symb):
            n_srs = (slot - t_offset) // t_srs * (n_symb // r) + l_prime // r
            first, width = _band(resource, n_srs)
            first += 12 * resource["freqDomainShift"] + offset
            symbol = 13 - mapping["startPosition"] + l_prime
            sent.append(Sent(slot, symbol, range(first, first + width, k_tc), turn))
    return sent


def _band(resource, n_srs):
    """Return n_offset^FH + n_offset^RPFS and the width of a sounding, in subcarriers."""
    hopping, n_rrc = resource["freqHopping"], resource["freqDomainPosition"]
    m, b_srs, b_hop = BANDWIDTHS_PRB[hopping["c-SRS"]], hopping["b-SRS"], hopping["b-hop"]
    n = [1] + [m[b - 1] // m[b] for b in (1, 2, 3)]

    def product(last):  # N at b_hop counts as 1.
        return math.prod(n[b_hop + 1 : last + 1])

    first = 0
    for b in range(b_srs + 1):
        f_b = 0
        if b > b_hop and n[b] % 2:
            f_b = n[b] // 2 * (n_srs // product(b - 1))
        elif b > b_hop:
            within = n_srs % product(b)
            f_b = n[b] // 2 * (within // product(b - 1)) + within // (2 * product(b - 1))
        first += 12 * m[b] * ((f_b + 4 * n_rrc // m[b]) % n[b])
    partial = resource.get("partialFreqSounding-r17")
    if not partial:
        return first, 12 * m[b_srs]
    name, k_f = partial["startRBIndexFScaling-r17"]
    p_f, k_hop = int(name.removesuffix("-r17")[-1]), 0
    if "enableStartRBHopping-r17" in partial:
        k_hop = {2: [0, 1], 4: [0, 2, 1, 3]}[p_f][n_srs // product(b_srs) % p_f]
    return first + 12 * m[b_srs] * ((k_f + k_hop) % p_f) // p_f, 12 * m[b_srs] // p_f


def seeded_cells(count, most_users):
    """Return allocations of all kinds, of which many have to share places."""
    rng, cells = np.random.default_rng(38211), []
    while len(cells) < count:
        frame, p_f = Frame.of(str(rng.choice(FRAMES))), rng.choice([1, 2, 4])
        try:
            srs = Srs(
                c_srs=rng.integers(64),
                b_srs=rng.integers(4),
                b_hop=rng.choice([0, 0, 0, 1, 2]),
                n_rrc=rng.integers(68),
                comb=rng.choice([2, 4, 8]),
                p_f=p_f,
                k_f=rng.integers(p_f),
                start_rb_hopping=p_f > 1 and rng.random() < 0.7,
                repetition=rng.choice([1, 2, 4]),
                period_ms=frame.duration_ms(30) * rng.choice([1, 1, 2]),
            )
            room = Places.of_srs(frame, 1, srs).most_users
        except InputError:
            continue
        if srs.k <= most_users:
            connected = rng.integers(srs.k, min(room, most_users), endpoint=True)
            cells.append(Allocation(srs, Places.of_srs(frame, connected, srs)))
    return cells
