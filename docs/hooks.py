"""MkDocs hook: write the table of options from their declarations."""

from pyomo_alp.options import DECLARED


def options_table() -> str:
    lines = ["| Option | Default | Meaning |", "|---|---|---|"]
    for name, declared in DECLARED.items():
        meaning = declared.metadata["description"].replace("|", "&#124;")
        lines.append(f"| `{name}` | `{declared.default!r}` | {meaning} |")
    return "\n".join(lines)


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("<!-- options -->", options_table())
