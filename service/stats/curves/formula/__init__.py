"""A user's own curve. The text is data: it is parsed against a closed grammar, and never executed."""
