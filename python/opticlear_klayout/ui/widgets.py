"""Message boxes and form parts. All text is shown as plain text, since it holds names and paths."""

import contextlib
from typing import Any, Callable, Iterator, Optional, Sequence, Tuple

import pya

TITLE = "OptiClear"

_SUMMARY = "opticlear_summary"
_BROWSER = "MarkerBrowserDialog"
_FLAG_WIDTH = 24


def main_window() -> pya.MainWindow:
    return pya.Application.instance().main_window()


def message_box(name: str, icon: Any, text: str, details: str = "", parent: Any = None) -> pya.QMessageBox:
    box = pya.QMessageBox(parent or main_window())
    box.objectName = name
    box.windowTitle = TITLE
    box.icon = icon
    box.textFormat = pya.Qt.PlainText
    box.textInteractionFlags = pya.Qt.TextSelectableByMouse
    box.text = text
    if details:
        box.detailedText = details
    return box


def choose(name: str, text: str, answers: Sequence[str], no: str, details: str = "") -> Optional[str]:
    """Show a warning, and return the answer. Enter and Escape both choose `no`, which is None."""
    with disposed(message_box(name, pya.QMessageBox.Warning, text, details)) as box:
        for answer in answers:
            box.addButton(answer, pya.QMessageBox.AcceptRole).objectName = answer
        refusal = box.addButton(no, pya.QMessageBox.RejectRole)
        box.setDefaultButton(refusal)
        box.setEscapeButton(refusal)
        box.exec_()
        clicked = box.clickedButton()
        return clicked.objectName if clicked is not None and clicked.objectName in answers else None


def ask(name: str, text: str, yes: str, no: str, details: str = "") -> bool:
    return choose(name, text, [yes], no, details) == yes


def tell(text: str, details: str = "") -> None:
    choose("opticlear_problem", text, [], "Close", details)


def inform(name: str, text: str) -> None:
    with disposed(message_box(name, pya.QMessageBox.Information, text)) as box:
        box.exec_()


def show_summary(text: str, clean: bool) -> None:
    """Not modal. It belongs to the marker browser, since raising the main window would bury that."""
    icon = pya.QMessageBox.Information if clean else pya.QMessageBox.Warning
    browser = next(_open_windows(_BROWSER), None)
    if browser is not None:
        browser.activateWindow()  # if it was open before, it is now behind the main window
    box = message_box(_SUMMARY, icon, text, parent=browser)
    box.addButton(pya.QMessageBox.Close)
    box.setAttribute(pya.Qt.WA_DeleteOnClose)
    box.modal = False
    box.show()


def show_marker_texts() -> None:
    """The marker browser starts with three wide columns of flags, which push each row's text out of sight."""
    for browser in _open_windows(_BROWSER):
        rows = browser.findChild("markers_list")
        if rows is not None:
            for column in range(3):
                rows.setColumnWidth(column, _FLAG_WIDTH)


def close_summary() -> None:
    for box in _open_windows(_SUMMARY):
        box.close()


def _open_windows(name: str) -> Iterator[pya.QWidget]:
    return (w for w in pya.QApplication.topLevelWidgets() if w.objectName == name and w.visible)


@contextlib.contextmanager
def disposed(widget: Any) -> Iterator[Any]:
    """Delete a window afterwards. Its parent would keep it until KLayout exits."""
    try:
        yield widget
    finally:
        widget.hide()
        widget.deleteLater()


def label(parent: pya.QWidget, text: str = "", name: str = "") -> pya.QLabel:
    widget = named(pya.QLabel(parent), name)
    widget.textFormat = pya.Qt.PlainText
    widget.wordWrap = True
    widget.text = text
    return widget


def named(widget: Any, name: str, tip: str = "") -> Any:
    widget.objectName = name
    widget.toolTip = tip
    return widget


def row(*widgets: pya.QWidget) -> pya.QWidget:
    """Widgets side by side. The first takes the spare room.

    It is a widget with a parent, because pya frees a bare layout that a form has been given.
    """
    holder = pya.QWidget(widgets[0].parentWidget())
    layout = pya.QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for position, widget in enumerate(widgets):
        layout.addWidget(widget, 0 if position else 1)
    return holder


def button(parent: pya.QWidget, text: str, action: Callable[[], None], tip: str = "") -> pya.QPushButton:
    widget = pya.QPushButton(text, parent)
    widget.toolTip = tip
    widget.autoDefault = False
    widget.clicked = lambda *_: action()
    return widget


def buttons(dialog: pya.QDialog, accept: str, on_accept: Callable[[], None]) -> pya.QDialogButtonBox:
    box = pya.QDialogButtonBox(dialog)
    box.addButton(accept, pya.QDialogButtonBox.AcceptRole).default = True
    box.addButton(pya.QDialogButtonBox.Cancel)
    box.accepted = on_accept
    box.rejected = lambda: dialog.reject()
    return box


def fill(combo: pya.QComboBox, choices: Sequence[Tuple[str, str]], *preferred: str) -> None:
    """List (value, text) pairs, and show the first preferred value that is among them."""
    combo.clear()
    for value, text in choices:
        combo.addItem(text, value)
    values = [value for value, _ in choices]
    combo.currentIndex = next((values.index(value) for value in preferred if value in values), 0)


def chosen(combo: pya.QComboBox) -> str:
    return combo.itemData(combo.currentIndex) or ""


def pick_file(parent: pya.QWidget, title: str, kinds: str = "All files (*)") -> str:
    """The file as the user reached it, with links not followed, or nothing."""
    with disposed(pya.QFileDialog(parent, title, "", kinds)) as dialog:
        dialog.fileMode = pya.QFileDialog.ExistingFile
        dialog.setOption(pya.QFileDialog.DontResolveSymlinks, True)
        return dialog.selectedFiles()[0] if dialog.exec_() else ""


def pick_new_file(parent: pya.QWidget, title: str, proposal: str, kinds: str) -> str:
    """Where to save, or nothing. Qt asks before a file is replaced."""
    with disposed(pya.QFileDialog(parent, title, "", kinds)) as dialog:
        dialog.acceptMode = pya.QFileDialog.AcceptSave
        dialog.defaultSuffix = proposal.rpartition(".")[2]
        dialog.selectFile(proposal)
        return dialog.selectedFiles()[0] if dialog.exec_() else ""
