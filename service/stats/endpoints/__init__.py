"""What is measured on patients: how it is summarised, weighed and drawn."""
