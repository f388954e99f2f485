"""Data files to arms. Nothing here touches the disk or the log. `importing.py` has the steps in order."""
