"""What stands in a saved sweep for a user's own object, which no file can hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcc_ray.common.errors import InputError
from mcc_ray.sweep import values


@dataclass(frozen=True)
class Absent:
    """An estimator or a channel that has to be given again before its sweep can run.

    Attributes:
        own: What the results call it.
        defined_in: The file that held its class, if that is known.
    """

    own: str
    defined_in: str = ""

    @classmethod
    def from_table(cls, key: str, table: Mapping[str, Any]) -> "Absent":
        """Return the one that a table under this key of a sweep describes."""
        absent = values.built(key, cls, table)
        return cls(values.checked_name(f"{key}: own", absent.own), str(absent.defined_in))

    def refusal(self, key: str) -> InputError:
        """Return the error for running a sweep that has it under this key."""
        origin = f" It came from {self.defined_in}." if self.defined_in else ""
        return InputError(
            f"{key}: {self.own} is your own code or data, which was not saved with the sweep."
            f"{origin} Run the sweep's own file, or give it again in Python, as in "
            f"dataclasses.replace(result.sweep, {key}=...)."
        )
