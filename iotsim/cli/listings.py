"""What `iotsim scenarios` and `iotsim policies` print."""

from iotsim.cli.terminal import say, table
from iotsim.errors import InputError, suggest
from iotsim.policies.catalog import BUILT_IN, OPTIONS, canonical
from iotsim.scenario.loading import bundled, read_keys


def show_scenarios(name: str | None) -> None:
    ready = bundled()
    if name is None:
        rows = ([key, read_keys(path)["description"]] for key, path in ready.items())
        table(["scenario", "what it shows"], rows, text_columns=2)
        say("\nRun one with: iotsim run NAME. Copy one with: iotsim scenarios NAME > mine.toml")
    elif canonical(name) in ready:
        print(ready[canonical(name)].read_text("utf-8"), end="")
    else:
        raise InputError(f"no bundled scenario is named {name!r}. {suggest(name, ready)}")


def show_policies() -> None:
    rows = ([name, entry.summary, ", ".join(entry.options)] for name, entry in BUILT_IN.items())
    table(["policy", "rule", "options"], rows, text_columns=3)
    say()
    table(["option", "takes"], OPTIONS.items(), text_columns=2)
    say('\nGive options as { name = "ucb", window = "1 h", label = "forgetful" }.')
    say('Name your own policy as "file.py:Class".')
