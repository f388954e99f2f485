"""`midcourse serve`: the embedded Valkey and the child processes."""
