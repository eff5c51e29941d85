"""`Parameter`: what a named team's hyperparameter may be, and the check of a user's values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dag_env.errors import UsageError, real_number, unknown_name_error, whole_number
from dag_env.inputs import canonical_keys


class Parameter(NamedTuple):
    """A hyperparameter of a named team.

    Attributes:
        default: Its value if none is given. A whole number is stored with the default's type.
        least: The smallest value allowed.
        most: The largest value allowed.
        is_whole: Whether it takes only whole numbers, which may then be written as in `100k`.
        multiple_of: The name of a parameter that must divide it. Its default is rounded up to fit.
    """

    default: float
    least: int = 0
    most: float = 1e6
    is_whole: bool = False
    multiple_of: str | None = None

    @classmethod
    def whole(cls, default: int) -> "Parameter":
        """Return a parameter that takes whole numbers from 1."""
        return cls(default, 1, 10**12, is_whole=True)

    def checked(self, what: str, value: Any) -> float:
        """Return a value as it is stored, or raise. `what` names the parameter in the message."""
        if self.is_whole:
            return type(self.default)(whole_number(what, value, self.least, int(self.most)))
        return real_number(what, value, self.least, self.most)


def checked_values(
    team: str, parameters: Mapping[str, Parameter], given: Mapping[str, Any]
) -> dict[str, float]:
    """Return the value of each of a team's parameters: the given one, checked, or the default."""
    values = {name: own.default for name, own in parameters.items()}
    given = canonical_keys(given, parameters)
    for name, value in given.items():
        if name not in parameters:
            raise unknown_name_error(f"{team} parameter", name, parameters)
        values[name] = parameters[name].checked(f"The {team} parameter {name}", value)
    for name, own in parameters.items():
        if own.multiple_of and (shortfall := -values[name] % values[own.multiple_of]):
            if name in given:
                raise UsageError(
                    f"The {team} parameter {name} must be a multiple of {own.multiple_of}, which "
                    f"is {values[own.multiple_of]}."
                )
            values[name] += shortfall
    return values


def whole_names(parameters: Mapping[str, Parameter]) -> list[str]:
    """Return the names of the parameters that take only whole numbers."""
    return [name for name, own in parameters.items() if own.is_whole]
