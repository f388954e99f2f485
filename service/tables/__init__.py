"""CSV, Excel and SAS transport files to arms. Nothing here touches the disk or the log."""
