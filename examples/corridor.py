"""Generate corridor.k7.gz. Nothing in it was measured.

Sixteen radios stand along a corridor. A link's margin falls with distance, differs by channel and
wanders in time. Two Wi-Fi networks, one at each end, come and go on two channels each.
"""

import gzip
import itertools
import json
import math
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

RADIOS, CHANNELS, SNAPSHOTS, PACKETS = 16, range(11, 17), 12, 100
START, STEP = datetime(2026, 1, 1, 9), timedelta(minutes=15)


def lines():
    rng = Random(0)
    places_m = [(4 * n + rng.uniform(-1, 1), rng.uniform(0, 4)) for n in range(RADIOS)]
    cells = list(itertools.product(itertools.permutations(range(RADIOS), 2), CHANNELS))
    fading_db = {cell: rng.gauss(0, 4) for cell in cells}
    dates = [(START + n * STEP).isoformat() + ".0" for n in range(SNAPSHOTS + 1)]
    head = {"location": "generated", "node_count": RADIOS, "channels": list(CHANNELS)}
    yield json.dumps(head | {"start_date": dates[0], "stop_date": dates[-1]})
    yield "datetime,src,dst,channel,mean_rssi,pdr,tx_count"
    for date in dates[:-1]:
        wifi = [(end, band) for end, band in ((0, (11, 12)), (60, (14, 15))) if rng.random() < 0.4]
        for cell in cells:
            (src, dst), channel = cell
            fading_db[cell] = 0.95 * fading_db[cell] + rng.gauss(0, 1.25)
            loss_db = 30 * math.log10(math.dist(places_m[src], places_m[dst]))
            pdr = 1 / (1 + math.exp(-(29 - loss_db + fading_db[cell]) / 2.5))
            if any(channel in band and abs(places_m[dst][0] - end) < 30 for end, band in wifi):
                pdr *= 0.4
            if loss_db < 40:
                received = sum(rng.random() < pdr for _ in range(PACKETS))
                yield f"{date},{src},{dst},{channel},,{received / PACKETS},{PACKETS}"


if __name__ == "__main__":
    text = "".join(f"{line}\n" for line in lines())
    Path(__file__).with_suffix(".k7.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
