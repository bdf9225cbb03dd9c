"""The methods that every result shares."""

from __future__ import annotations

from abc import ABC, abstractmethod
from os import PathLike
from typing import TYPE_CHECKING, Any

from pyomo_alp.reporting.views import View

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Shown(ABC):
    """A result that can be drawn and saved. Plotly loads only when it is needed."""

    @abstractmethod
    def _view(self) -> View: ...

    def plot(self, kind: str | None = None, **settings: Any) -> Figure:
        """The main picture as a Plotly figure, or the one that `kind` names."""
        from pyomo_alp.reporting.plots import draw

        return draw(self._view(), kind, **settings)

    def to_html(self, path: str | PathLike[str], **settings: Any) -> None:
        """Write one page that works offline."""
        from pyomo_alp.reporting.output import save

        save(self._view(), path, "html", **settings)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .csv, .json, .xlsx or .html file."""
        from pyomo_alp.reporting.output import save

        save(self._view(), path)
