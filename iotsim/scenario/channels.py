"""Resolves [channels] and [radio]."""

from itertools import pairwise

from iotsim.errors import InputError
from iotsim.radio import eu868
from iotsim.radio.lora import Modem
from iotsim.radio.propagation import PRESETS, PathLoss
from iotsim.scenario import schema, spec, units
from iotsim.scenario.reader import FILE_KEYS, Reader

Qualities = tuple[spec.Steps | spec.Bursty, ...]


def read_channels(table: schema.Channels, reader: Reader) -> tuple[Qualities, tuple[str, ...]]:
    """Each channel's quality and label."""
    if table.trace is not None:
        from iotsim.scenario.importers.quality import read_quality

        if table.quality:
            raise InputError("channels: give quality or trace, not both")
        trace = reader.table("channels.trace", table.trace, table, read_quality)
        if len(trace.steps) > schema.MOST_CHANNELS:
            raise InputError(
                f"channels.trace: {len(trace.steps):,} channels; "
                f"the limit is {schema.MOST_CHANNELS:,} channels"
            )
        return tuple(map(spec.Steps, trace.steps)), trace.labels
    reader.unused("channels", table, FILE_KEYS, "without channels.trace")
    if not table.quality:
        raise InputError("channels.quality: this key, or channels.trace, is required")
    qualities = [_quality(f"channels.quality.{k}", q, reader) for k, q in enumerate(table.quality)]
    return tuple(qualities), tuple(map(str, range(len(qualities))))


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


def read_lora(top: schema.Top, channels: int, reader: Reader) -> spec.LoRa | None:
    radio = top.radio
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
    frequencies = _frequencies(top.channels, channels, modem, reader)
    if radio.region == "none":
        bands = [eu868.UNREGULATED] * (channels + 1)
    elif len(frequencies) < channels:
        raise InputError(
            f"channels.frequencies: EU868 has {len(frequencies)} usual channels; "
            f"list a frequency for each of these {channels}"
        )
    else:
        bands = [_band(k, hertz) for k, hertz in enumerate([*frequencies, eu868.RX2_HZ])]
    return spec.LoRa(
        modem, radio.frame_overhead, radio.capture, path_loss, tuple(bands[:-1]), bands[-1]
    )


def _frequencies(table: schema.Channels, channels: int, modem: Modem, reader: Reader) -> list[int]:
    given = [units.frequency_hz(text) for text in table.frequencies or ()]
    if given and len(given) != channels:
        raise InputError(f"channels.frequencies: {len(given)} frequencies for {channels} channels")
    if len(set(given)) < len(given):
        raise InputError("channels.frequencies: two channels have the same frequency")
    frequencies = given or list(eu868.CHANNELS_HZ[:channels])
    if any(high - low < modem.bandwidth_hz for low, high in pairwise(sorted(frequencies))):
        reader.notes.append(
            "channels.frequencies: some are closer than radio.bandwidth, "
            "but the model lets only packets on one channel interfere"
        )
    return frequencies


def _band(channel: int, hertz: int) -> eu868.Band:
    if band := eu868.band_of(hertz):
        return band
    bands = ", ".join(f"{b.low_hz / 1e6:g}-{b.high_hz / 1e6:g}" for b in eu868.BANDS)
    raise InputError(
        f"channels.frequencies.{channel}: {hertz / 1e6:g} MHz is outside the EU868 band "
        f'({bands} MHz). Set radio.region = "none" to allow it'
    )
