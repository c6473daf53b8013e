"""The commands, a file each. They import the library late, so that --help stays quick."""
