"""MkDocs hook: write the table of options from their declarations."""

from pyomo_alp.options import DECLARED


def options_table() -> str:
    lines = ["| Option | Default | Meaning |", "|---|---|---|"]
    for name, declared in DECLARED.items():
        meaning = declared.metadata["description"].replace("|", "&#124;")
        default = f"{declared.default:g}" if isinstance(declared.default, float) else repr(declared.default)
        lines.append(f"| `{name}` | `{default}` | {meaning} |")
    return "\n".join(lines)


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("<!-- options -->", options_table())
