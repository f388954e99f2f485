"""`midcourse validate`: recompute known answers on this installation, and write a report."""
