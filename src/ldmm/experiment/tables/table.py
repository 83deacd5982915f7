"""A table, apart from any notation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    text: str
    bold: bool = False
    italic: bool = False
    span: int = 1  # columns; a CSV file repeats the text in each
    in_csv: str | None = None  # if a program needs other text than a reader

    def styled(self, text: str, bold: str, italic: str) -> str:
        """Return `text` within the notation's marks, in which @ stands for it."""
        return (bold if self.bold else italic if self.italic else "@").replace("@", text)


@dataclass(frozen=True)
class Table:
    caption: str
    columns: list[tuple[str, str]]  # the group's heading, which may be empty, and the column's
    rows: list[list[Cell]]
    leads: int = 1  # the columns that name a row, which are set to the left
    for_programs: "Table | None" = None  # what the CSV holds, if it is laid out otherwise

    @property
    def headings(self) -> list[str]:
        return [f"{group} {name}".strip() for group, name in self.columns]

    @property
    def width(self) -> int:
        """Return about how many characters a line takes in print."""
        lines = [[cell.text for cell in row] for row in self.rows if len(row) == len(self.columns)]
        by_group: dict[str, int] = {}
        for number, (group, name) in enumerate(self.columns):
            widest = max(map(len, [name, *(line[number] for line in lines)]))
            by_group[group] = by_group.get(group, 0) + widest + 2
        return sum(max(width, len(group) + 2) for group, width in by_group.items())
