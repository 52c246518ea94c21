"""Random LoRaWANs, each drawn from a seed, as the cases of a sweep over `gauntlet`.

From 5 to 2,000 devices, 50 to 500 messages each, and a load of 0.001 to 0.3 of each channel's time,
all even on a log scale; 3 to 16 channels; one to four gateways. A load is cut to what the duty
cycle lets the devices offer. Seeds below 1,000 are for tuning, and the rest for reports.
"""

import math

import numpy as np

KINDS = ("alike", "graded", "jammed", "changing", "bursty")
TRAFFIC = ("poisson", "periodic", "bernoulli", "alarm")
_FADING = ("rayleigh", {"kind": "rician", "k_db": 6}, {"kind": "normal", "sigma_db": 4})
_AIRTIME_S = {False: 0.1, True: 1.8}  # a typical frame's at the start, by `fading`
_DUTY = 0.01
_PLAN_KHZ = [868_100, 868_300, 868_500, *range(867_900, 865_400, -200)]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _qualities(rng: np.random.Generator, kind: str, channels: int, duration_s: int) -> list:
    good = round(rng.uniform(0.8, 1), 3)
    if kind == "graded":
        return rng.permutation(np.linspace(good, rng.uniform(0.2, 0.7), channels)).round(3).tolist()
    qualities: list = [good] * channels
    harmed = 0 if kind == "alike" else rng.integers(1, channels // 2 + 1)
    for k in rng.choice(channels, harmed, replace=False):
        bad = round(rng.uniform(0, 0.4), 3)
        if kind == "jammed":
            qualities[k] = bad
        elif kind == "changing":
            at = ["0 s", *(f"{t:.0f} s" for t in np.sort(rng.uniform(0.05, 0.95, 2)) * duration_s)]
            steps = [good, bad, good] if rng.random() < 0.5 else [bad, good, bad]
            qualities[k] = {"kind": "steps", "at": at, "quality": steps}
        else:
            spell_s = _log_uniform(rng, 0.003, 0.1) * duration_s
            spells = {"mean_good": f"{2 * spell_s:.0f} s", "mean_bad": f"{spell_s:.0f} s"}
            qualities[k] = {"kind": "bursty", "good": good, "bad": bad, **spells}
    return qualities


def network(seed: int, fading: bool = False) -> dict:
    """With `fading`, links fade and devices start at SF12, under ChirpStack's profile."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    devices, messages = round(_log_uniform(rng, 5, 2000)), _log_uniform(rng, 50, 500)
    channels, gateways = int(rng.integers(3, 17)), int(rng.integers(1, 5))
    busy = min(_DUTY, _log_uniform(rng, 0.001, 0.3) * channels / devices)
    gap_s, traffic = _AIRTIME_S[fading] / busy, TRAFFIC[rng.integers(len(TRAFFIC))]
    duration_s = round(messages * gap_s)
    timing = {"p": 1 / gap_s} if traffic == "bernoulli" else {"interval": f"{gap_s:.3f} s"}
    if traffic == "alarm":  # each wakes a fifth of the devices, within a quarter of the interval
        timing = {"interval": f"{gap_s / 5:.3f} s", "share": 0.2, "spread": f"{gap_s / 20:.3f} s"}
    ring_m = 2000 * (gateways > 1)
    radius_m = ring_m / 2 + (rng.uniform(2000, 5000) if fading else rng.uniform(3000, 6000))
    angles = np.arange(gateways) * math.tau / gateways
    group = {
        "count": devices,
        "traffic": {"kind": traffic, **timing},
        "placement": {"kind": "disc", "radius": f"{radius_m:.0f} m"},
    }
    case = {
        "label": f"{seed}: {devices} devices, {channels} {kind}, {traffic}",
        "seed": seed,
        "duration": f"{duration_s} s",
        "control.updates": f"{gap_s / 2:.3f} s",
        "channels.quality": _qualities(rng, kind, channels, duration_s),
        "channels.frequencies": [f"{khz} kHz" for khz in _PLAN_KHZ[:channels]],
        "gateways": [
            {"position": [f"{ring_m * math.cos(a):.0f} m", f"{ring_m * math.sin(a):.0f} m"]}
            for a in angles
        ],
        "devices": [group],
    }
    if fading:
        group["sf"] = 12
        case |= {"radio.profile": "chirpstack", "radio.fading": _FADING[rng.integers(3)]}
    return case


def packets(case: dict) -> float:
    """About how many messages one run has."""
    gap_s = 2 * float(case["control.updates"].split()[0])
    return case["devices"][0]["count"] * float(case["duration"].split()[0]) / gap_s
