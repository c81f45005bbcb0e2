"""A dialog's fields on tabs, each bound to the field of a `Request` that has its name."""

from typing import Any, Callable, Dict, List, NamedTuple, Optional, Sequence, Tuple

import pya

from ..request import Request
from . import widgets

_MARK = " •"


class _Field(NamedTuple):
    tab: int
    read: Callable[[], Any]


class Form:
    """Every tab but the first shows a dot while it holds a value that is not the default."""

    def __init__(self, dialog: pya.QDialog, saved: Request) -> None:
        self.tabs = widgets.named(pya.QTabWidget(dialog), "tabs")
        self._saved = saved
        self._fields: Dict[str, _Field] = {}
        self._titles: List[str] = []

    def tab(self, title: str) -> None:
        """Start a tab, which takes the fields that follow."""
        self.page = pya.QWidget(self.tabs)
        self._rows = pya.QFormLayout(self.page)
        self._rows.fieldGrowthPolicy = pya.QFormLayout.AllNonFixedFieldsGrow
        self.tabs.addTab(self.page, title)
        self._titles.append(title)

    def request(self) -> Request:
        return self._saved._replace(**{name: field.read() for name, field in self._fields.items()})

    def row(self, caption: str, widget: pya.QWidget, beside: Optional[pya.QWidget] = None) -> None:
        self._rows.addRow(caption, widget if beside is None else widgets.row(widget, beside))

    def choice(
        self,
        name: str,
        caption: str,
        choices: Sequence[Tuple[str, str]],
        tip: str = "",
        beside: Optional[pya.QWidget] = None,
    ) -> pya.QComboBox:
        box = widgets.named(pya.QComboBox(self.page), name, tip)
        widgets.fill(box, choices, getattr(self._saved, name))
        self.row(caption, box, beside)
        box.activated = lambda *_: self._mark()
        self._bind(name, lambda: widgets.chosen(box))
        return box

    def text(
        self, name: str, caption: str, tip: str, hint: str = "", beside: Optional[pya.QWidget] = None
    ) -> pya.QLineEdit:
        line = widgets.named(pya.QLineEdit(getattr(self._saved, name), self.page), name, tip)
        line.placeholderText = hint
        self.row(caption, line, beside)
        line.textChanged = lambda *_: self._mark()
        self._bind(name, lambda: line.text.strip())
        return line

    def number(
        self, name: str, caption: str, tip: str, unit: str, zero: str, top: float = 100_000
    ) -> pya.QDoubleSpinBox:
        """`zero` is what 0 reads as. A number without a unit is a refractive index."""
        box = widgets.named(pya.QDoubleSpinBox(self.page), name, tip)
        box.decimals, box.singleStep = (1, 5) if unit else (3, 0.05)
        box.setRange(0 if zero else 1, top)
        box.suffix, box.specialValueText = unit, zero
        box.value = getattr(self._saved, name)
        self.row(caption, box)
        box.valueChanged = lambda *_: self._mark()
        self._bind(name, lambda: float(box.value))
        return box

    def switch(self, name: str, text: str, tip: str) -> pya.QCheckBox:
        box = widgets.named(pya.QCheckBox(text, self.page), name, tip)
        box.checked = getattr(self._saved, name)
        self.row("", box)
        box.clicked = lambda *_: self._mark()
        self._bind(name, lambda: box.checked)
        return box

    def _bind(self, name: str, read: Callable[[], Any]) -> None:
        self._fields[name] = _Field(len(self._titles) - 1, read)
        self._mark()

    def _mark(self) -> None:
        changed = {
            field.tab for name, field in self._fields.items() if field.read() != getattr(Request(), name)
        }
        for tab, title in enumerate(self._titles[1:], 1):
            self.tabs.setTabText(tab, title + _MARK * (tab in changed))
