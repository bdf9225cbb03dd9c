"""The offline page: its template, styles and scripts, and what fills them in."""
