"""Prints the CPU milliseconds in which Sionna 2 draws one UMa user. It runs in Sionna's Python.

The arguments are how many users are drawn at once, and the elements in a port. Sionna has no ports,
so it draws every element. A user is dropped into one sector, which is less work than attaching it
to the best of 57.
"""

import statistics
import sys
import time

import torch
from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, UMa

if __name__ == "__main__":
    torch.set_num_threads(1)
    users, elements, carrier_hz = int(sys.argv[1]), int(sys.argv[2]), 3.5e9
    base = PanelArray(2 * elements, 4, "dual", "cross", "38.901", carrier_hz)
    terminal = PanelArray(1, 1, "single", "V", "omni", carrier_hz)
    model = UMa(carrier_hz, "low", terminal, base, "uplink")
    frequencies_hz, seconds = 240e3 * torch.arange(408.0), []
    for _ in range(5 + 32 // users):
        start_s = time.process_time()
        model.set_topology(*gen_single_sector_topology(users, 1, "uma"))
        gains, delays_s = model(10, 100.0)
        at_ports = gains.unflatten(2, (16, elements)).sum(dim=3)
        channels = cir_to_ofdm_channel(frequencies_hz, at_ports, delays_s)
        seconds.append(time.process_time() - start_s)
    assert channels.numel() == users * 16 * 10 * 408
    print(1e3 * statistics.median(seconds[2:]) / users)
