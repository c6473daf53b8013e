"""How any file is opened and written, and the layout of our own files."""
