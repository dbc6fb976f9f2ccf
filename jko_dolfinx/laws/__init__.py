"""A model's laws, as graphs and as compiled code."""
