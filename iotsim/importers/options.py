"""The scenario keys that control how a table is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from iotsim.errors import InputError, suggest
from iotsim.importers.header_matching import Role


@dataclass(frozen=True)
class TableOptions:
    """The user's settings for reading one table.

    `key` is the dotted name of the scenario section that holds them, for use in messages. `columns`
    maps a role to its header, or to "" for an optional column that is not to be used.
    """

    key: str
    columns: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def setting(self, name: str, value: str) -> str:
        """Return a key and its value as they would be written in a scenario, for a message."""
        return f'{self.key}.{name} = "{value}"'

    @property
    def windows_guess(self) -> str:
        """The note for a file whose encoding was guessed to be Windows-1252."""
        return f"read as Windows-1252. If ids look wrong, set {self.key}.encoding."

    def check(self, roles: Sequence[Role]) -> None:
        """Raise `InputError` for an unknown role in `columns`, or an invalid decimal mark."""
        offered = [role.name for role in roles if not (role.internal or role.hint)]
        for name in self.columns:
            if name not in offered:
                raise InputError(
                    f"{self.key}.columns.{name}: no such role. {suggest(name, offered)}"
                )
        if self.decimal not in (None, ".", ","):
            raise InputError(f'{self.key}.decimal must be "." or ",", not {self.decimal!r}.')
