"""The window that sums a result up, lists its changes, and applies it."""

from typing import Callable, List, Optional

import pya

from ..problem import Problem
from ..review import choices
from ..review.solution import Row
from . import widgets

_CURES = (
    (choices.KEEP_TOPOLOGY, "Widen Instead", "Solve this spot again, and remove, cut, fill or join nothing"),
    (choices.LEAST_CHANGE, "Least Change", "Solve this spot again, by whichever cure changes the least area"),
    (
        choices.KEEP_ORIGINAL,
        "Keep Original",
        "Put the source back here. Its violation stays, and is reported",
    ),
)
_COLOURS = {True: "#1b7f3b", False: "#c62828", None: "gray"}


class ReviewWindow(pya.QDialog):
    """Not modal. Closing it only hides it."""

    def __init__(
        self,
        point_at: Callable[[pya.DBox], pya.Marker],
        cure: Callable[[str, Row], None],
        save: Callable[[], None],
        apply: Callable[[], None],
    ) -> None:
        super().__init__(widgets.main_window())
        self.objectName = "opticlear_review"
        self.windowTitle = "OptiClear Review"
        self._point_at, self._cure = point_at, cure
        self._rows: List[Row] = []
        self._marker: Optional[pya.Marker] = None
        self._has_steps = True

        self._verdict = widgets.label(self, name="verdict")
        self._summary = widgets.label(self, name="summary")
        self._summary.textInteractionFlags = pya.Qt.TextSelectableByMouse
        self._list = widgets.named(pya.QTreeWidget(self), "changes")
        self._list.setHeaderLabels(["What", "How much", "Where, in µm"])
        self._list.rootIsDecorated = False
        self._list.uniformRowHeights = True
        self._list.itemSelectionChanged = self._list.itemClicked = lambda *_: self._point()
        self._cures = [self._cure_button(*entry) for entry in _CURES]
        self._save = widgets.button(self, "Save Choices...", save, "So that a batch run can repeat them")
        tip = "Write the result onto the source layer. One Undo takes it back"
        ending = [
            widgets.button(self, "Apply", apply, tip),
            widgets.button(self, "Close", lambda: self.reject()),
        ]

        column = pya.QVBoxLayout(self)
        column.addWidget(self._verdict)
        column.addWidget(self._summary)
        column.addWidget(self._list, 1)
        column.addWidget(widgets.row(widgets.label(self, "At this spot:"), *self._cures))
        column.addWidget(widgets.row(widgets.label(self), self._save, *ending))
        self.finished = lambda *_: self._drop_marker()
        self.resize(470, 560)
        frame = widgets.main_window().geometry
        self.move(frame.left, frame.top + 80)  # the list of layers, on the right, is needed for a review

    def present(self, text: str, clean: Optional[bool], rows: List[Row], has_steps: bool) -> None:
        """The first paragraph is the verdict. Without steps, there are no cures and nothing to save."""
        self._verdict.text, _, self._summary.text = text.partition("\n\n")
        self._verdict.styleSheet = f"font-weight: bold; color: {_COLOURS[clean]}"
        self._has_steps = self._save.enabled = has_steps
        if rows != self._rows:
            self._fill(rows)
        self._enable_cures()
        self.show()

    def select_near(self, box: pya.DBox) -> None:
        """Go to what has become of a change."""
        near = [k for k, row in enumerate(self._rows) if row.has_cures and row.box.touches(box)]
        if near:
            self._list.setCurrentItem(self._list.topLevelItem(near[0]))

    def _fill(self, rows: List[Row]) -> None:
        self._rows = []
        self._list.clear()
        bold = pya.QFont(self._list.font)
        bold.bold = True
        for row in rows:
            item = pya.QTreeWidgetItem(self._list)
            centre = row.box.center()
            amount = (
                "" if row.area_nm2 is None else f"{row.area_nm2:,.0f} nm²" if row.area_nm2 >= 1 else "< 1 nm²"
            )
            for column, words in enumerate([row.what, amount, f"{centre.x:.3f}, {centre.y:.3f}"]):
                item.setText(column, words)
            if row.notable:
                item.setFont(0, bold)
        self._rows = rows
        self._list.resizeColumnToContents(0)
        self._list.setColumnWidth(0, max(150, self._list.columnWidth(0) + 10))
        self._drop_marker()

    def _cure_button(self, action: str, caption: str, tip: str) -> pya.QPushButton:
        def cure() -> None:
            row = self._row()
            if row is not None:
                self._cure(action, row)

        return widgets.button(self, caption, cure, tip)

    def _row(self) -> Optional[Row]:
        items = self._list.selectedItems() if self._rows else []
        return self._rows[self._list.indexOfTopLevelItem(items[0])] if items else None

    def _enable_cures(self) -> None:
        row = self._row()
        for button in self._cures:
            button.enabled = row is not None and row.has_cures and self._has_steps

    def _point(self) -> None:
        row = self._row()
        self._drop_marker()
        self._enable_cures()
        if row is not None:
            try:
                self._marker = self._point_at(row.box)
            except Problem as problem:
                widgets.main_window().message(str(problem), 5000)

    def _drop_marker(self) -> None:
        if self._marker is not None and not self._marker._destroyed():
            self._marker._destroy()
        self._marker = None
