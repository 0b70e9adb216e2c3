"""What all results share: access by name, printing, and older pickles."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldpde._problem.variables.bounds import default_names
from ldpde._results.tables import Table, counted


def promise(smallest_basin: float) -> str:
    """What the run can vouch for, in words, with the share rounded up."""
    if not 0 < smallest_basin < 1:
        return ""
    digit = 10.0 ** (math.floor(math.log10(smallest_basin)) - 1)
    percent = 100 * digit * math.ceil(smallest_basin / digit)
    return f"An answer whose basin covers {percent:g}% of the box is missed with a chance under 5%."


@dataclass(eq=False, repr=False)
class Record:
    """Fields that read as attributes or by name, as those of SciPy's results do.

    A subclass has the fields x, success, message, stop_reason, nfev and n_failed, and `_tables`.
    """

    def keys(self) -> list[str]:
        """The names of the fields."""
        return [field.name for field in fields(self) if not field.name.startswith("_")]

    def items(self) -> list[tuple[str, Any]]:
        """The name and the value of each field."""
        return [(name, self[name]) for name in self]

    def get(self, name: str, default: Any = None) -> Any:
        """The value of a field, or `default` if there is none of that name."""
        return vars(self).get(name, default)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __contains__(self, name: object) -> bool:
        return name in vars(self)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.keys())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        """To NumPy it is one object, as a dict is, and no sequence of its names."""
        holder = np.empty((), dtype=object)
        holder[()] = self
        return holder

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name, value in self._added_fields().items():
            vars(self).setdefault(name, value)

    def __repr__(self) -> str:
        return "\n\n".join(["\n".join(self._summary()), *map(Table.as_text, self._tables())])

    def _repr_html_(self) -> str:
        from html import escape

        summary = f"<p>{'<br>'.join(map(escape, self._summary()))}</p>"
        return "\n".join(["<div>", summary, *map(Table.as_html, self._tables()), "</div>"])

    def _added_fields(self) -> dict[str, Any]:
        """Values for the fields that the pickles of older releases lack."""
        return {"names": default_names(len(self["x"]))}

    def _summary(self) -> list[str]:
        spent = counted(self["nfev"], "evaluation", "evaluations")
        failed = f", of which {self['n_failed']:,} failed" if self["n_failed"] else ""
        state = f"success: {self['success']} ({self['stop_reason']}), after {spent}{failed}"
        return [state, self["message"], *filter(None, [promise(self.get("smallest_basin", 1))])]

    def _tables(self) -> list[Table]:
        return []


# So that pandas makes a row of each. It cannot inherit from Mapping, since `values` is a field.
Mapping.register(Record)
