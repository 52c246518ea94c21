"""An example of writing a server policy. Run it with: python own_server_policy.py [RUNS]"""

import sys
from collections import defaultdict, deque
from statistics import median

import iotsim


class MedianAdr(iotsim.ServerPolicy):
    """The fastest spreading factor that a device's median SNR reaches, with a margin."""

    sets = frozenset({"sf"})

    def __init__(self, margin_db=10):
        self.margin_db = margin_db
        self.snrs_db = defaultdict(lambda: deque(maxlen=20))

    def on_uplink(self, uplink):
        snrs_db = self.snrs_db[uplink.device]
        snrs_db.append(uplink.snr_db)
        if len(snrs_db) < 5:
            return None
        network = self.network
        for sf in [sf for sf in network.spreading_factors if network.carries(sf, uplink.payload)]:
            # Speeding up needs 1 dB more than staying, or a borderline device would never settle.
            margin_db = self.margin_db + (sf < uplink.settings.sf)
            if median(snrs_db) >= network.required_snr_db(sf) + margin_db:
                break
        return iotsim.Settings(sf=sf)


scenario = iotsim.Scenario(
    name="own-server-policy",
    duration="12 h",
    runs=3,
    policies=[MedianAdr, "adr", "adr-plus", {"name": "random", "label": "no ADR"}],
    regret="off",
    channels={"quality": [1] * 8},
    devices=[
        {
            "count": 100,
            "sf": 12,
            "traffic": {"kind": "poisson", "interval": "10 min"},
            "placement": {"kind": "disc", "radius": "3 km"},
        }
    ],
    radio={"profile": "chirpstack", "fading": "rayleigh"},
)

if __name__ == "__main__":
    results = iotsim.run(scenario, out=True, runs=int(sys.argv[1]) if sys.argv[1:] else None)
    columns = ["policy", "delivery_ratio_mean", "energy_per_delivery_j_mean"]
    print(results.summary[columns].round(3).to_string(index=False))
    print(f"Report: {results.folder / 'report.html'}")
