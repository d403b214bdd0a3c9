"""What the served page and the report have in common."""

from pathlib import Path

STATIC = Path(__file__).with_name("static")

# Each adds where its own script and style may come from. Trusted types rule out building HTML from text.
POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
