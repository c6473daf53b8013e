"""The public interface for Python. Import its names from `wfstfeat`.

Each job has a module of its own, so that using one job does not import the others.
"""
