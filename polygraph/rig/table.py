"""A table of results, as aligned text, Markdown and CSV."""

import csv
import io
from dataclasses import dataclass, field

Cell = str | float | None


def cell_text(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, int) or abs(cell) >= 1000:
        return f"{cell:,.0f}"
    return f"{cell:.1f}" if abs(cell) >= 10 else f"{cell:.2f}"


@dataclass
class Table:
    columns: list[str]
    rows: list[list[Cell]] = field(default_factory=list)

    def _numeric(self, column: int) -> bool:
        return any(isinstance(row[column], (int, float)) for row in self.rows)

    def _aligned(self) -> list[list[str]]:
        lines = [self.columns, *([cell_text(cell) for cell in row] for row in self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*lines)]
        return [[text.rjust(widths[i]) if self._numeric(i) else text.ljust(widths[i])
                 for i, text in enumerate(line)] for line in lines]

    def text(self) -> str:
        return "".join(f"  {'  '.join(line).rstrip()}\n" for line in self._aligned())

    def markdown(self) -> str:
        head, *body = self._aligned()
        rule = ["-" * (len(text) - 1) + (":" if self._numeric(i) else "-")
                for i, text in enumerate(head)]
        return "".join("| " + " | ".join(text.replace("|", "\\|") for text in line) + " |\n"
                       for line in (head, rule, *body))

    def csv(self) -> str:
        out = io.StringIO()
        rows = ([round(cell, 4) if isinstance(cell, float) else cell for cell in row]
                for row in self.rows)
        csv.writer(out, lineterminator="\n").writerows([self.columns, *rows])
        return out.getvalue()
