"""Expression graphs into C, and C into cached, typed functions."""
