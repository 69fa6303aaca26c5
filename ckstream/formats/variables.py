"""The variables that text kernels have assigned, with checked access."""

from collections.abc import Iterable

import numpy as np

from ckstream.arrays import Floats
from ckstream.errors import CkstreamError
from ckstream.formats.text_kernel import Assignment


class Variables:
    """Each getter raises an error that names the variable where it is absent or misshapen."""

    def __init__(self) -> None:
        self._values: dict[str, list[float | str]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def assign(self, assignments: Iterable[Assignment]) -> None:
        for name, appends, values, line in assignments:
            earlier = self._values.get(name) if appends else None
            if earlier is None:
                self._values[name] = list(values)
            elif isinstance(earlier[0], str) == isinstance(values[0], str):
                earlier += values
            else:
                raise CkstreamError(
                    f"line {line}: += would mix strings and numbers in {name}",
                    "SPICE(TYPEMISMATCH)",
                )

    def names(self, prefix: str) -> list[str]:
        return [name for name in self._values if name.startswith(prefix)]

    def first_of(self, *names: str) -> str:
        """The first name that is assigned; failing that the first, for the getter's error."""
        return next((name for name in names if name in self._values), names[0])

    def is_text(self, name: str) -> bool:
        return name in self._values and isinstance(self._values[name][0], str)

    def numbers(self, name: str, count: int | None = None) -> Floats:
        return np.array(self._get(name, count, text=False), np.float64)

    def number(self, name: str) -> float:
        return float(self._get(name, 1, text=False)[0])

    def integer(self, name: str) -> int:
        return round(self.number(name))

    def strings(self, name: str, count: int | None = None) -> list[str]:
        return [str(value) for value in self._get(name, count, text=True)]

    def string(self, name: str) -> str:
        return self.strings(name, 1)[0]

    def _get(self, name: str, count: int | None, *, text: bool) -> list[float | str]:
        values = self._values.get(name)
        if values is None:
            raise CkstreamError(
                f"no loaded kernel assigns {name}; load the one that does",
                "SPICE(KERNELVARNOTFOUND)",
            )
        if isinstance(values[0], str) != text:
            wanted = "quoted strings" if text else "numbers"
            raise CkstreamError(f"{name} must hold {wanted}", "SPICE(BADVARIABLETYPE)")
        if count is not None and len(values) != count:
            raise CkstreamError(
                f"{name} has {len(values)} values, and must have {count}", "SPICE(BADVARIABLESIZE)"
            )
        return values
