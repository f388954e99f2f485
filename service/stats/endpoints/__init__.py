"""What is measured on patients: how it is summarised, weighed and drawn. Each kind is an `Endpoint` in its own file."""
