"""Runs inside KLayout, and does there what the tests send it: one JSON line in, one out."""

import json
import os
import time
import traceback

import pya

window = pya.Application.instance().main_window()
_requests, _replies = map(int, os.environ["ROBOT_PIPES"].split())
_timers = []


def later(action):
    """An action that opens a modal dialog does not return, so it gets a timer of its own."""
    timer = pya.QTimer()
    timer.singleShot = True
    timer.timeout = action
    timer.start(0)
    _timers.append(timer)


def idle():
    """Whether every click has been made, and OptiClear has nothing left to do."""
    from opticlear_klayout.ui import menu

    return not any(timer.isActive() for timer in _timers) and not menu._runner().busy


def trigger(title):
    later(lambda: _menu_entry(title).trigger())


def _menu_entry(title):
    """Use it at once: KLayout replaces its entries whenever a file of the package changes."""
    menu = window.menu()
    return {menu.action(path).title: menu.action(path) for path in menu.items("tools_menu.opticlear")}[title]


def windows():
    return {w.objectName: w for w in pya.QApplication.topLevelWidgets() if w.visible and w.objectName}


def foreign_question():
    """The title of a modal window that is not ours, or None."""
    widget = pya.QApplication.activeModalWidget()
    return None if widget is None or widget.objectName.startswith("opticlear_") else widget.windowTitle


def _descendants(widget):
    for child in widget.children():
        if child.inherits("QWidget"):
            yield child
            yield from _descendants(child)


def field(dialog, name):
    return next(w for w in _descendants(windows()[dialog]) if w.objectName == name)


def text(dialog):
    labels = (w for w in _descendants(windows()[dialog]) if w.inherits("QLabel"))
    return "\n".join(label.text for label in labels if label.visible)


def read(dialog, name):
    widget = field(dialog, name)
    if widget.inherits("QComboBox"):
        return widget.itemData(widget.currentIndex)
    return getattr(widget, _property(widget))


def enter(dialog, values):
    for name, value in values.items():
        widget = field(dialog, name)
        if widget.inherits("QComboBox"):
            widget.currentIndex = [widget.itemData(i) for i in range(widget.count)].index(value)
        else:
            setattr(widget, _property(widget), value)


def _property(widget):
    if widget.inherits("QAbstractButton"):
        return "checked"
    return "text" if widget.inherits("QLineEdit") else "value"


def click(dialog, caption):
    buttons = (w for w in _descendants(windows()[dialog]) if w.inherits("QPushButton"))
    button = next(b for b in buttons if b.text.replace("&", "") == caption)
    later(lambda: button.click())


def rows():
    tree = field("opticlear_review", "changes")
    return [[tree.topLevelItem(k).text(column) for column in range(3)] for k in range(tree.topLevelItemCount)]


def choose_row(what):
    """Click the first row of the review that says this."""
    tree = field("opticlear_review", "changes")
    tree.setCurrentItem(tree.topLevelItem([row[0] for row in rows()].index(what)))


def pick(path):
    """Answer the file dialog that is open, and tell whether there was one."""
    dialog = pya.QApplication.activeModalWidget()
    if dialog is None or not dialog.inherits("QFileDialog"):
        return False
    next(w for w in _descendants(dialog) if w.objectName == "fileNameEdit").text = path
    later(lambda: dialog.accept())
    return True


def dismiss():
    """Cancel our windows, and tell whether there were none."""
    ours = [widget for name, widget in windows().items() if name.startswith("opticlear_")]
    for widget in ours:
        widget.close()
    return not ours


def screenshot(path, name):
    """Save a picture of a window, or of the whole screen, once all is drawn."""
    _poll.stop()
    for _ in range(50):
        pya.QApplication.processEvents()
        time.sleep(0.02)
    _poll.start()
    picture = windows()[name].grab() if name else pya.QApplication.primaryScreen().grabWindow(0)
    assert picture.save(path)


def view():
    return window.current_view()


def cell():
    return view().active_cellview().cell


def layout():
    return cell().layout()


def draw(layer, *box):
    view().transaction("Draw")
    cell().shapes(layout().layer(*layer)).insert(pya.Box(*box))
    view().commit()


def save(path):
    options = pya.SaveLayoutOptions()
    options.gds2_write_timestamps = False
    layout().write(path, options)


def layer_list():
    """Whether each entry is visible, by layer."""
    return {f"{n.source_layer}/{n.source_datatype}": n.visible_(True) for n in view().each_layer()}


def markers():
    """The values of each marker, by the path of its category."""
    found = {}
    for database in map(view().rdb, range(view().num_rdbs())):
        for item in database.each_item():
            path = database.category_by_id(item.category_id()).path()
            found.setdefault(path, []).append([str(value) for value in item.each_value()])
    return found


def _serve():
    tip = pya.QApplication.activeModalWidget()
    if tip is not None and tip.objectName == "TipDialog":  # KLayout's own, in a new home
        tip.reject()
        return
    try:
        line = os.read(_requests, 1 << 16)
    except BlockingIOError:
        return
    if not line:
        os._exit(0)
    try:
        *statements, last = json.loads(line).split("\n")
        exec("\n".join(statements), globals())
        reply = {"value": eval(last, globals())}
    except Exception:
        reply = {"error": traceback.format_exc()}
    os.write(_replies, json.dumps(reply, default=str).encode() + b"\n")


os.set_blocking(_requests, False)
_poll = pya.QTimer()
_poll.timeout = _serve
_poll.start(10)
