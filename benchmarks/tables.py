"""Printing figures as Markdown."""


def print_table(title: str | None, rows: dict[str, dict[str, float]]) -> None:
    columns = list(dict.fromkeys(name for row in rows.values() for name in row))
    lines = [["", *columns], ["---"] * (len(columns) + 1)]
    for name, row in rows.items():
        lines.append([name, *(f"{row[key]:.{3 if row[key] < 1 else 2}f}" if key in row else "" for key in columns)])
    print(title, "", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)
