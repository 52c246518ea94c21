"""Resolves [channels] and [radio]."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

from iotsim.errors import InputError
from iotsim.lorawan import eu868
from iotsim.radio.lora import Modem
from iotsim.radio.propagation import PRESETS, PathLoss
from iotsim.scenario import schema, units
from iotsim.scenario.resolve.reader import FILE_KEYS, Reader
from iotsim.scenario.resolve.uplink_logs import Logs
from iotsim.world import spec


@dataclass(frozen=True)
class Channels:
    qualities: tuple[spec.Steps | spec.Bursty, ...]
    labels: tuple[str, ...]
    traced_hz: tuple[int, ...] | None = None  # the frequencies that a trace names


def read_channels(table: schema.Channels, reader: Reader, logs: Logs) -> Channels:
    if table.trace is not None:
        from iotsim.importers.quality import read_quality

        if table.quality:
            raise InputError("channels: give quality or trace, not both")
        trace = reader.table("channels.trace", table.trace, table, read_quality)
        if len(trace.steps) > schema.MOST_CHANNELS:
            raise InputError(
                f"channels.trace: {len(trace.steps):,} channels; "
                f"the limit is {schema.MOST_CHANNELS:,} channels"
            )
        offset_ns = logs.offset_ns("channels.trace", trace.date)
        shifted = tuple(_shifted(steps, offset_ns) for steps in trace.steps)
        return Channels(shifted, trace.labels, trace.frequencies_hz)
    reader.unused("channels", table, FILE_KEYS, "without channels.trace")
    if not table.quality:
        raise InputError("channels.quality: this key, or channels.trace, is required")
    qualities = [_quality(f"channels.quality.{k}", q, reader) for k, q in enumerate(table.quality)]
    return Channels(tuple(qualities), tuple(map(str, range(len(qualities)))))


def _shifted(steps: tuple[tuple[int, float], ...], offset_ns: int) -> spec.Steps:
    """Move the steps in time. The run begins with the quality then in force, or else the first."""
    if not offset_ns:
        return spec.Steps(steps)
    now = max(0, bisect_right(steps, -offset_ns, key=lambda step: step[0]) - 1)
    later = ((time_ns + offset_ns, quality) for time_ns, quality in steps[now + 1 :])
    return spec.Steps(((0, steps[now][1]), *later))


def _quality(
    key: str, given: float | schema.Steps | schema.Bursty, reader: Reader
) -> spec.Steps | spec.Bursty:
    if isinstance(given, schema.Bursty):
        good_ns = reader.time(f"{key}.mean_good", given.mean_good)
        bad_ns = reader.time(f"{key}.mean_bad", given.mean_bad)
        return spec.Bursty(given.good, given.bad, good_ns, bad_ns)
    if not isinstance(given, schema.Steps):
        return spec.Steps(((0, given),))
    times = [reader.time(f"{key}.at", time) for time in given.at]
    if times[:1] != [0]:
        times.insert(0, 0)
    if len(times) != len(given.quality):
        raise InputError(
            f"{key}: at needs {len(times)} qualities here, not {len(given.quality)}: "
            "one for the start, and one for each later time"
        )
    if any(earlier >= later for earlier, later in pairwise(times)):
        raise InputError(f"{key}.at = {given.at}: the times must increase")
    return spec.Steps(tuple(zip(times, given.quality, strict=True)))


def read_lora(top: schema.Top, read: Channels, reader: Reader) -> spec.LoRa | None:
    radio, channels = top.radio, len(read.labels)
    if radio.kind == "ideal":
        lora_keys = "region bandwidth coding_rate frame_overhead capture path_loss"
        reader.unused("radio", radio, lora_keys, "with the ideal radio")
        reader.unused("channels", top.channels, "frequencies", "with the ideal radio")
        return None
    reader.unused("radio", radio, "airtime", "with LoRa, where it follows from payload and sf")
    modem = Modem(units.frequency_hz(radio.bandwidth), int(radio.coding_rate[-1]) - 4)
    loss = radio.path_loss
    path_loss = (
        PRESETS[loss]
        if isinstance(loss, str)
        else PathLoss(loss.loss_db, units.distance_m(loss.at), loss.exponent, loss.shadowing_db)
    )
    frequencies = _frequencies(top.channels, read, modem, reader)
    if radio.region == "none":
        bands = [eu868.UNREGULATED] * (channels + 1)
    elif len(frequencies) < channels:
        raise InputError(
            f"channels.frequencies: EU868 has {len(frequencies)} usual channels; "
            f"list a frequency for each of these {channels}"
        )
    else:
        source = "channels.frequencies.{}" if top.channels.frequencies else "channels.trace"
        every = enumerate([*frequencies, eu868.RX2_HZ])
        bands = [_band(source.format(k), hertz) for k, hertz in every]
    return spec.LoRa(
        modem, radio.frame_overhead, radio.capture, path_loss, tuple(bands[:-1]), bands[-1]
    )


def _frequencies(table: schema.Channels, read: Channels, modem: Modem, reader: Reader) -> list[int]:
    channels, traced = len(read.labels), list(read.traced_hz or ())
    given = [units.frequency_hz(text) for text in table.frequencies or ()]
    if given and len(given) != channels:
        raise InputError(f"channels.frequencies: {len(given)} frequencies for {channels} channels")
    if given != traced and set(given) & set(traced):
        raise InputError(
            "channels.frequencies: channels.trace has other frequencies, or has them in another "
            "order. Leave this key out to use the file's"
        )
    frequencies = given or traced or list(eu868.CHANNELS_HZ[:channels])
    key = "channels.trace" if traced and not given else "channels.frequencies"
    if len(set(frequencies)) < len(frequencies):
        raise InputError(f"{key}: two channels have the same frequency")
    if any(high - low < modem.bandwidth_hz for low, high in pairwise(sorted(frequencies))):
        reader.notes.append(
            f"{key}: some frequencies are closer than radio.bandwidth, "
            "but the model lets only packets on one channel interfere"
        )
    return frequencies


def _band(key: str, hertz: int) -> eu868.Band:
    if band := eu868.band_of(hertz):
        return band
    bands = ", ".join(f"{b.low_hz / 1e6:g}-{b.high_hz / 1e6:g}" for b in eu868.BANDS)
    raise InputError(
        f"{key}: {hertz / 1e6:g} MHz is outside the EU868 band "
        f'({bands} MHz). Set radio.region = "none" to allow it'
    )
