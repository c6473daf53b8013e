"""Reading and writing files, ours and other tools'."""
