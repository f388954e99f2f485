"""Every warning: `catalogue` has its code, and a file for each subject says when it holds and what it says."""
