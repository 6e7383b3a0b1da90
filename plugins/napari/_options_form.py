# mypy: allow-subclassing-any
"""A form for some keys of the spec, drawn from the options that their plugins declare."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from html import escape

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QFileDialog,
    QGridLayout,
    QLabel,
    QLineEdit,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ._controls import LABELS_PX, Choice, button, line
from ._options import Options, Row

_INDENT = 14


class OptionsForm(QWidget):
    """`titles` gives the keys, and what to call those whose own name will not do."""

    def __init__(
        self, options: Options, titles: Mapping[str, str], changed: Callable[[], None]
    ) -> None:
        super().__init__()
        self._options, self._titles, self._changed = options, titles, changed
        self._unfolded: set[str] = set()
        self._body = QWidget()
        #: By key, the widget that is typed into or chosen from.
        self.editors: dict[str, QWidget] = {}
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.redraw()

    def redraw(self) -> None:
        self._body.hide()
        self._body.deleteLater()
        self._body, self.editors = QWidget(), {}
        grid = QGridLayout(self._body)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(4)
        grid.setColumnMinimumWidth(0, LABELS_PX)
        grid.setColumnStretch(1, 1)
        self._add(grid, self._options.rows(list(self._titles)), None, 0)
        self._layout.addWidget(self._body)

    def unfold(self, key: str) -> None:
        self._unfolded ^= {key}
        self.redraw()

    def _add(self, grid: QGridLayout, rows: Sequence[Row], parent: Row | None, depth: int) -> None:
        for index, row in enumerate(rows):
            label = QLabel(
                self._titles.get(row.key) or (row.text if row.kind == "item" else row.label)
            )
            if depth:
                label.setIndent(depth * _INDENT)
            parts = self._editor(row, parent, index)
            self.editors[row.key] = parts[0]
            unfolded = row.kind == "list" or row.key in self._unfolded
            if row.children and row.kind != "list":
                parts.append(self._arrow(row.key, unfolded))
            for part in (label, parts[0]):
                part.setToolTip(f"<p>{escape(row.help)}</p>")  # Only rich text is wrapped.
            at = grid.rowCount()
            grid.addWidget(label, at, 0)
            grid.addWidget(line(*parts), at, 1)
            if unfolded:
                self._add(grid, row.children, row, depth + 1)

    def _editor(self, row: Row, parent: Row | None, index: int) -> list[QWidget]:
        options = self._options
        if row.kind == "item":
            assert parent
            remove = partial(self._apply, options.remove, parent, index)
            return [button("Remove", "", remove)]
        if row.kind == "list":
            present = {child.text for child in row.children}
            box = Choice({"Add…": "", **{k: v for k, v in row.choices.items() if k not in present}})
            box.activated.connect(lambda n: self._added(row, box.itemText(n)) if n else None)
            return [box]
        if row.kind == "choice":
            first = row.default or "automatic"
            box = Choice({first: "", **row.choices}, row.text or first, row.open)
            box.currentTextChanged.connect(lambda text: self._chosen(row, text, first))
            return [box]
        field = QLineEdit(row.text)
        field.setPlaceholderText(row.default)
        field.textChanged.connect(partial(self._typed, row))
        if row.kind == "text":
            return [field]
        return [field, button("…", "Choose the file.", partial(self._browse, field, row))]

    def _arrow(self, key: str, unfolded: bool) -> QToolButton:
        arrow = QToolButton()
        arrow.setArrowType(Qt.ArrowType.DownArrow if unfolded else Qt.ArrowType.RightArrow)
        arrow.setToolTip("Show or hide its options.")
        arrow.clicked.connect(lambda: self.unfold(key))
        return arrow

    def _added(self, row: Row, name: str) -> None:
        self._unfolded.add(f"{row.key}.{name}")
        self._apply(self._options.add, row, name)

    def _typed(self, row: Row, text: str) -> None:
        self._options.set(row, text)
        self._changed()

    def _chosen(self, row: Row, text: str, first: str) -> None:
        text = "" if text == first else text
        if row.open and text and text not in row.choices:  # A number is being typed.
            self._typed(row, text)
        else:
            self._unfolded.add(row.key)
            self._apply(self._options.set, row, text)

    def _apply(self, change: Callable[..., None], row: Row, value: str | int) -> None:
        change(row, value)
        self._changed()
        QTimer.singleShot(0, self.redraw)  # The widget that asked is still at work.

    def _browse(self, field: QLineEdit, row: Row) -> None:
        if row.kind == "files":
            text = ",".join(QFileDialog.getOpenFileNames(self, row.help)[0])
        else:
            text = QFileDialog.getOpenFileName(self, row.help)[0]
        if text:
            field.setText(text)
