"""The part of a problem that its loss may read."""

from __future__ import annotations

from typing import Any, Protocol

from isomodels._families.base import Family
from isomodels._shapes.base import Cone
from isomodels._types import Floats

Cones = tuple[Cone[Any], ...]


class Rows(Protocol):
    """A problem's rows and cones. `Problem` says what each of these is."""

    @property
    def y(self) -> Floats: ...
    @property
    def weight(self) -> Floats: ...
    @property
    def offset(self) -> Floats: ...
    @property
    def family(self) -> Family: ...
    @property
    def cones(self) -> Cones: ...
    @property
    def anchors(self) -> tuple[Floats, ...] | None: ...
    @property
    def penalised(self) -> tuple[bool, ...]: ...
