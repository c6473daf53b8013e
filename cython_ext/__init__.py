"""Compiled kernels. They are private: the library validates what it hands them."""
