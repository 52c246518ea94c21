"""Resolves `policies`: names, plug-ins, labels and options."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

from iotsim.errors import InputError, suggest
from iotsim.importers.files import MAX_SCENARIO_BYTES, decode, read_bytes
from iotsim.policies.catalog import BUILT_IN, CHOICES, OPTIONS, SHARED, PolicySpec, canonical
from iotsim.policies.hosting import plugin as plugins
from iotsim.scenario.fields import pick, printable, show
from iotsim.scenario.resolve.reader import Reader


def read_policies(choices: list[Any], reader: Reader, round_ns: int) -> tuple[PolicySpec, ...]:
    policies: dict[str, PolicySpec] = {}
    for i, choice in enumerate(choices):
        options = dict(choice) if isinstance(choice, dict) else {"name": choice}
        policy = _read_policy(f"policies.{i}", options, reader, round_ns)
        if policy.label in policies:
            raise InputError(
                f"policies.{i}: two policies have the label {policy.label!r}. Give each its own, "
                f'as in {{ name = "{policy.name}", label = "{policy.label} 2" }}'
            )
        policies[policy.label] = policy
    return tuple(policies.values())


def _read_policy(key: str, options: dict[str, Any], reader: Reader, round_ns: int) -> PolicySpec:
    name, label = options.pop("name"), options.pop("label", None)
    plugin = None
    if isinstance(name, str) and name in BUILT_IN:
        takes = list(BUILT_IN[name].options)
    else:
        plugin, signature = _find_plugin(key, name, reader)
        name = plugin.class_name
        own = [p.name for p in signature.parameters.values() if p.kind != p.VAR_POSITIONAL][1:]
        open_ended = any(p.kind == p.VAR_KEYWORD for p in signature.parameters.values())
        passed = [k for k in options if k in own or (open_ended and k not in SHARED)]
        plugin = replace(plugin, options={k: options.pop(k) for k in passed})
        takes = [*own, *SHARED]
    for option in options:
        if option not in takes:
            known = suggest(option, takes) if takes else "It takes none, besides label"
            raise InputError(f"{key}.{option}: {name} has no such option. {known}")
    if plugin:
        try:
            signature.bind(None, **plugin.options)
        except TypeError as error:
            raise InputError(f"{key}: {name} cannot be made: {error}") from None
    if not isinstance(label, str | None):
        raise InputError(f"{key}.label = {show(label)}: must be text, in quotes")

    def chosen(option: str, word: str) -> bool:
        value = options.get(option, CHOICES[option][0])
        return word == reader.quantity(f"{key}.{option}", value, lambda v: pick(v, CHOICES[option]))

    def rounds(option: str, least: int) -> int | None:
        if option not in options:
            return None
        try:
            length = -(-reader.time(f"{key}.{option}", options[option]) // round_ns)
            if length < least:
                raise InputError(f"{key}.{option} = {show(options[option])}: must be above 0")
        except InputError as error:
            raise InputError(f"{error}. {option} takes {OPTIONS[option]}") from None
        return length

    return PolicySpec(
        name=name,
        label=reader.quantity(f"{key}.label", name if label is None else label, printable),
        plugin=plugin,
        unknown_horizon=chosen("horizon", "unknown"),
        estimated_rates=chosen("rates", "estimated"),
        window=rounds("window", 1) or 0,
        fair=chosen("solver", "fair"),
        explore=rounds("explore", 0),
    )


def _find_plugin(
    key: str, name: str | type, reader: Reader
) -> tuple[plugins.Plugin, inspect.Signature]:
    def inspected(plugin: plugins.Plugin) -> tuple[plugins.Plugin, inspect.Signature]:
        start = plugin.load().__init__
        return plugin, inspect.signature((lambda self: 0) if start is object.__init__ else start)

    if isinstance(name, type):
        try:
            found = reader.shelf.once(name, lambda: inspected(plugins.from_class(name)))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        reader.files[f"{key}: {name.__name__}"] = found[0].digest
        return found
    file, _, class_name = name.rpartition(":")
    if not file.lower().endswith(".py"):
        raise InputError(
            f"{key}: unknown policy {name!r}. {suggest(canonical(name), BUILT_IN)}; "
            'or your own, as "file.py:Class"'
        )

    def parse(path: Path) -> tuple[plugins.Plugin, inspect.Signature]:
        source = decode(read_bytes(path, MAX_SCENARIO_BYTES), path)
        return inspected(plugins.from_source(source, str(path), class_name.strip()))

    return reader.load(key, file, parse, class_name)
